"""`jm.diagnose`: what the data pin down, by which moments, and what they do not."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxmarriage.core import EstimationError, InputError, Model, registry, save, suggest
from jaxmarriage.core.devices.choice import Devices, find_mesh
from jaxmarriage.core.model.display import notebook_html
from jaxmarriage.core.model.frames import cell_series
from jaxmarriage.core.transforms.sharding import using
from jaxmarriage.estimation.criteria import noise
from jaxmarriage.estimation.criteria.inference import Geometry
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.diagnosis import profiles, verdicts
from jaxmarriage.estimation.diagnosis.informativeness import MEASURES, informativeness
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.estimator import choose_optimiser
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results import curvature, tables
from jaxmarriage.estimation.results.conclusion import conclude
from jaxmarriage.estimation.results.curvature import WEAK_RATIO, Direction
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search.derivative_check import check_start, derivative_mismatch
from jaxmarriage.estimation.search.optimiser import Outcome
from jaxmarriage.estimation.search.search import Search, limits

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """Local identification at a point. Print it for the findings in words.

    "Scale-free" divides each parameter by its effect on the fit, so that the Gauss–Newton Hessian
    has a unit diagonal and nothing depends on units.

    Attributes:
        fit: The fit, or for a model without one, the same record at its current values.
        exact_hessian: The objective's exact Hessian, or None if it was not asked for.
    """

    fit: Fit
    exact_hessian: Matrix | None

    # What `diagnose` was given. They belong to a machine, so they are not saved.
    _devices: ClassVar[Devices] = None
    _memory_budget: ClassVar[float] = MEMORY_BUDGET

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
        return self.fit._named(self._geometry.unidentified(np.eye(len(self.names))))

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
        problem, _, jacobian = fit._moment_parts()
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
        problem = fit._moment_parts()[0]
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

    def slices(
        self,
        names: Sequence[str] | None = None,
        *,
        points: int = 11,
        width: float = 0.2,
        time_budget: float | None = None,
        devices: Devices = None,
    ) -> "pd.DataFrame":
        """The objective and every moment as one parameter moves and the rest stay.

        The column `distance` is Shi's: the objective if the point's own moments were the data.

        Args:
            names: The parameters to move. By default, all.
            points: The number of values of each.
            width: How far to move each way, as a share of the parameter's size.
            time_budget: Seconds, after which the remaining points are NaN.
            devices: Share the points among these. By default, those given to `diagnose`.
        """
        grids = self._grids(names, points, width * self.fit.problem.free.scale(self.fit.x))
        search = Search(self.fit.problem, **limits(time_budget, None))
        with using(self._devices if devices is None else devices):
            return profiles.slices(search, self.fit.x, grids)

    def profiles(
        self,
        names: Sequence[str] | None = None,
        *,
        points: int = 7,
        width: float = 3.0,
        optimiser: Any = None,
        max_evaluations: int | None = None,
        time_budget: float | None = None,
        devices: Devices = None,
    ) -> "pd.DataFrame":
        """The least objective as one parameter moves and the rest are re-estimated.

        Where `finished` is False the search stopped short, so the objective is an upper bound.

        Args:
            names: The parameters to move. By default, all.
            points: The number of values of each.
            width: How far to move each way, in standard errors; where there is none, or it is
                larger, in tenths of the parameter's size.
            optimiser: As for `estimate`, such as `GaussNewton(tolerance=1e-3, max_steps=2)`.
            max_evaluations: The most solves and derivatives for each value.
            time_budget: Seconds, after which the remaining values are NaN.
            devices: Share Jacobian columns among these. By default, those given to `diagnose`.
        """
        fit = self.fit
        unit = np.fmin(fit._errors(), 0.1 * fit.problem.free.scale(fit.x))
        grids = self._grids(names, points, width * unit)
        usual = None if fit.smooth else "nelder-mead"
        chosen = choose_optimiser(usual if optimiser is None else optimiser, fit.problem)
        allowed = limits(time_budget, max_evaluations)
        allowed.setdefault("max_evaluations", 2000 * len(fit.x))
        search = Search(fit.problem, memory_budget=self._memory_budget, **allowed)
        with using(self._devices if devices is None else devices):
            return profiles.profiles(search, fit, grids, chosen)

    def to_frame(self) -> "pd.DataFrame":
        """Each parameter's value, standard error, verdict, and the moments that move it most."""
        return verdicts.by_parameter(self)

    def summary(self) -> str:
        """The findings, in words."""
        return verdicts.summary(self)

    def plot(self, **options: Any) -> "Figure":
        """Draw the diagnosis: `kind="overview"`, `"slices"`, `"profiles"`, `"moments"` or `"grid"`.

        `table=` takes slices or profiles that are already computed.
        """
        return registry.plotter("diagnosis", "plot_diagnosis")(self, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the diagnosis with its fit, for `jm.load`."""
        save(self, path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str | None:
        return notebook_html(self)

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

    def _grids(self, names: Sequence[str] | None, points: int, reach: Vector) -> dict[int, Vector]:
        free, x = self.fit.problem.free, self.fit.x
        if points < 2 or not np.all(reach >= 0):
            raise InputError(f"points = {points} must be at least 2, and width must be positive.")
        entries = map(free.position, [names] if isinstance(names, str) else names or self.names)
        offsets = np.linspace(-1, 1, points)
        return {
            i: np.unique(np.clip(x[i] + reach[i] * offsets, free.lower[i], free.upper[i]))
            for i in entries
        }


def diagnose(
    subject: Fit | Model,
    targets: Any = None,
    free: Any = None,
    weights: Any = None,
    *,
    exact: bool = True,
    memory_budget: float = MEMORY_BUDGET,
    devices: Devices = None,
) -> Diagnosis:
    """Find what the data identify, at a fit or at a model's current values.

    Args:
        subject: A fit, or a model that need not be estimated and may be under-identified.
        targets: For a model: targets, or names of moments. By default, all that are defined.
        free: For a model: the parameters, as for `estimate`.
        weights: For a model: as for `Problem`.
        exact: Also compute the exact Hessian, which costs a compilation and one pass a parameter.
        memory_budget: Bytes for one chunk of a Jacobian's or Hessian's columns, on each device.
        devices: Share those columns, and any slices, among these, named as for `Model.solve`.
    """
    mesh = find_mesh(devices)
    if isinstance(subject, Fit):
        if not (targets is None and free is None and weights is None):
            raise InputError(
                "A fit has its own targets, free and weights. To change them, pass fit.model."
            )
        fit = subject
    elif isinstance(subject, Model):
        with using(mesh):
            fit = _unfitted(subject, targets, free, weights, memory_budget)
    else:
        raise InputError(f"jm.diagnose takes a fit or a model, not {subject!r}.")
    hessian = fit.hessian
    if hessian is None and exact and fit.smooth:
        with using(mesh):
            search = Search(fit.problem)
            search.solve(fit.x)
            hessian = np.asarray(fit.problem.hessian(fit.x, memory_budget, guess=search.guess))
    usable = hessian is not None and np.isfinite(hessian).all()
    diagnosis = Diagnosis(fit, hessian if usable else None)
    vars(diagnosis).update(_devices=mesh, _memory_budget=memory_budget)
    return diagnosis


def _unfitted(model: Model, targets: Any, free: Any, weights: Any, memory_budget: float) -> Fit:
    if targets is None or isinstance(targets, str | list | tuple):
        own = Targets(cell_series(model.moments(), model), missing="drop")
        targets = (
            own
            if targets is None
            else own.select(*([targets] if isinstance(targets, str) else targets))
        )
    if free is None:
        free = model.default_free() or list(model.parameters())
    search = Search(Problem.unchecked(model, targets, free, weights), memory_budget=memory_budget)
    check_start(search)
    start = search.problem.start
    smooth = not derivative_mismatch(search, start)
    return conclude(search, Outcome(start, "the model was not estimated"), "none", smooth, None)
