"""The numbers of a diagnosis: ranks, Hessians, weak directions and the influence of moments."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import EstimationError, InputError, suggest
from jaxmarriage.estimation.criteria import noise
from jaxmarriage.estimation.criteria.inference import Geometry
from jaxmarriage.estimation.diagnosis.informativeness import MEASURES, informativeness
from jaxmarriage.estimation.matrices import Matrix
from jaxmarriage.estimation.results import curvature, tables
from jaxmarriage.estimation.results.curvature import WEAK_RATIO, Direction
from jaxmarriage.estimation.results.estimate import moment_parts, named
from jaxmarriage.estimation.results.fit import Fit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The base of `Diagnosis`, which describes these fields and adds searches and words."""

    fit: Fit
    exact_hessian: Matrix | None

    @property
    def names(self) -> tuple[str, ...]:
        return self.fit.names

    @property
    def rank(self) -> int:
        """The rank of the weighted Jacobian, or of a likelihood's scores."""
        return self._geometry.seen.shape[1]

    @property
    def identified(self) -> bool:
        return self.rank == len(self.names)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """Parameters that can change, alone or with others, without changing the fit."""
        return named(self.fit, self._geometry.unidentified(np.eye(len(self.names))))

    @property
    def at_bounds(self) -> tuple[str, ...]:
        return self.fit.at_bounds

    @property
    def sensitivity(self) -> "pd.DataFrame":
        """See `Fit.sensitivity`."""
        return self.fit.sensitivity

    @property
    def eigenvalues(self) -> "pd.DataFrame":
        """Of the Gauss–Newton and exact Hessians, raw and scale-free, from the smallest."""
        kinds = (False,) if self.exact_hessian is None else (False, True)
        columns = {
            ("exact" if exact else "gauss_newton") + ("_scale_free" if free else ""): self._hessian(
                exact, free
            )
            for exact in kinds
            for free in (False, True)
        }
        table = np.column_stack([np.linalg.eigvalsh(matrix) for matrix in columns.values()])
        return tables.frame(table, range(1, len(table) + 1), columns, "eigenvalue")

    def hessian(self, *, exact: bool = False, scale_free: bool = False) -> "pd.DataFrame":
        """The objective's Hessian: by default the Gauss–Newton one, 2GᵀWG."""
        return tables.frame(self._hessian(exact, scale_free), self.names, self.names)

    def weak_directions(
        self, *, ratio: float = WEAK_RATIO, exact: bool = False, scale_free: bool = True
    ) -> list[Direction]:
        """Directions whose curvature is under `ratio` of the largest, the weakest first.

        Shi's own rule is `exact=True, scale_free=False`, which depends on the parameters' units.
        """
        geometry = self._geometry
        lengths = geometry.lengths if scale_free else np.ones(len(self.names))
        ratio = max(ratio, geometry.tolerance**2) if scale_free else ratio
        shares, vectors = curvature.weak_part(self._hessian(exact, scale_free), ratio)
        flat = 0 if exact else min(geometry.flat.shape[1], len(shares))
        if flat:
            vectors[:, :flat] = curvature.sparse_basis(vectors[:, :flat])
        return [
            Direction.of(self.names, vectors[:, i], lengths, float(share), i < flat)
            for i, share in enumerate(shares)
        ]

    def informativeness(self, measure: str = "removal") -> "pd.DataFrame":
        """A measure of Honoré, Jørgensen and de Paula, by parameter and moment.

        Args:
            measure: The relative change in each estimate's variance: "removal" from dropping a
                moment, and per relative change in its variance ("noise") or its weight
                ("weighting"). "removal_fundamental" and "noise_fundamental" use optimal weights.
        """
        if measure not in MEASURES:
            raise InputError(f"measure = {measure!r} is unknown. {suggest(measure, MEASURES)}")
        fit = self.fit
        problem, _, jacobian = moment_parts(fit)
        if fit.moment_covariance is None:
            raise EstimationError("Informativeness needs the targets' covariance. Give them one.")
        scale, factor = problem.free.scale(fit.x), problem.loss.weight_root
        table = informativeness(
            measure, jacobian, fit.moment_covariance, factor, scale, fit.geometry.held
        )
        return tables.frame(table, self.names, problem.targets.names)

    def calibration_sensitivity(
        self, names: Any = None, *, elasticity: bool = False
    ) -> "pd.DataFrame":
        """How each estimate would move with each parameter that was held fixed.

        This is the approximation of Jørgensen, *Sensitivity to Calibrated Parameters*, which
        needs no re-estimation and is exact when the fit is.

        Args:
            names: The fixed parameters. By default, all that are single finite numbers.
            elasticity: Give percentage changes for a change of one percent.
        """
        fit = self.fit
        problem = moment_parts(fit)[0]
        if names is None:
            moved, found = {slot[0] for slot in problem.free.slots}, problem.model.parameters()
            names = [
                n
                for n, p in found.items()
                if n not in moved and p.value.ndim == 0 and np.isfinite(p.value)
            ]
        fixed, slopes = noise.calibrated_jacobian(problem, fit.x, names, fit.smooth)
        table = -self.sensitivity.to_numpy() @ slopes
        if elasticity:
            table = table * fixed.start / np.where(fit.x == 0, np.nan, fit.x)[:, None]
        return tables.frame(table, self.names, fixed.names)

    @functools.cached_property
    def _geometry(self) -> Geometry:
        """With no parameter held at a bound: a bound is not information from the data."""
        fit, own = self.fit, self.fit.geometry
        return Geometry.of(
            fit.information_root, fit.problem.free.scale(fit.x), None, own.level, own.tolerance
        )

    def _hessian(self, exact: bool, scale_free: bool) -> Matrix:
        factor, lengths = self.fit.information_root, self._geometry.lengths
        matrix = self.exact_hessian if exact else 2 * factor.T @ factor
        if matrix is None:
            raise EstimationError(
                "This diagnosis has no exact Hessian. Call jm.diagnose with exact=True."
            )
        return matrix / (2 * np.outer(lengths, lengths)) if scale_free else matrix
