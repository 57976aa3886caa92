"""The numbers of a fit, and the inference that follows from them with no further solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import EstimationError, Model, listing
from jaxmarriage.estimation.criteria import inference
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.inference import ChiSquared, Geometry
from jaxmarriage.estimation.criteria.noise import FirstStage
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.small_samples import SmallSample
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results import tables

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """The base of `Fit`, which describes these fields and adds the verbs."""

    problem: Criterion
    x: Vector
    objective: float
    converged: bool
    message: str
    optimiser: str
    evaluations: int
    rejected: int
    history: Vector
    smooth: bool
    information_root: Matrix
    geometry: Geometry
    variance: Matrix | None
    notes: tuple[str, ...] = ()
    moments: Vector | None = None
    jacobian: Matrix | None = None
    moment_covariance: Matrix | None = None
    first_stage: FirstStage | None = None
    hessian: Matrix | None = None
    details: dict[str, Any] = field(default_factory=dict)
    out_of_time: bool = field(default=False, metadata={"formerly": False})

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return self.problem.names

    @property
    def model(self) -> Any:
        """The model at the estimates, of the class that was given."""
        return self.problem.model_at(self.x)

    @property
    def targets(self) -> Targets:
        """The data moments, under the model's names."""
        return moment_parts(self)[0].targets

    @property
    def estimates(self) -> "pd.Series":
        return tables.series(self.x, self.names, "estimate")

    @property
    def standard_errors(self) -> "pd.Series":
        return tables.series(errors_of(self), self.names, "standard_error")

    @property
    def covariance(self) -> "pd.DataFrame":
        """The estimates' covariance, by name."""
        errors = errors_of(self)
        known = np.isfinite(errors)
        matrix = np.where(
            np.outer(known, known), np.nan if self.variance is None else self.variance, np.nan
        )
        np.fill_diagonal(matrix, errors**2)
        return tables.frame(matrix, self.names, self.names)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """Parameters that can change, alone or with others, without changing the fit."""
        return named(self, self.geometry.unidentified(np.eye(len(self.x))))

    @property
    def at_bounds(self) -> tuple[str, ...]:
        return named(self, self.geometry.held)

    @property
    def log_likelihood(self) -> float:
        if isinstance(self.problem, Problem):
            raise EstimationError("A fit by moments has no likelihood. See fit.objective.")
        return -self.objective / 2

    @property
    def j_test(self) -> ChiSquared | None:
        """The test of the over-identifying restrictions.

        It is None unless the search converged, with moments to spare and a covariance that has
        enough degrees of freedom to be inverted.
        """
        small = small_sample(self)
        if self.moment_covariance is None or not self.converged or (small and not small.testable):
            return None
        problem, moments, jacobian = moment_parts(self)
        given = jacobian, self.moment_covariance, self.geometry, problem.loss.weight_root
        freedom = small.freedom if small else np.inf
        return inference.overidentification(moments - problem.targets.values, *given, freedom)

    @property
    def degrees_of_freedom(self) -> "pd.Series":
        """Of the t distribution behind each interval; infinite if the covariance is known."""
        return tables.series(freedom_of(self), self.names, "degrees_of_freedom")

    @property
    def sensitivity(self) -> "pd.DataFrame":
        """The change in each estimate for a unit change in each data moment.

        See Andrews, Gentzkow and Shapiro, *Measuring the Sensitivity of Parameter Estimates to
        Estimation Moments*. Rows of unidentified parameters are NaN.
        """
        problem, _, jacobian = moment_parts(self)
        response = self.geometry.response(problem.loss.weight_root, jacobian)
        response[self.geometry.unidentified(np.eye(len(self.x)))] = np.nan
        return tables.frame(response, self.names, problem.targets.names)

    def wald_test(self, values: Mapping[str, float] | Model) -> ChiSquared:
        """Test jointly that parameters equal the given values, or those of a model."""
        if isinstance(values, Model):
            found = values.parameters()
            slots = [
                (n, c, e)
                for n, cells, entries in self.problem.free.slots
                for c, e in zip(cells, entries, strict=True)
            ]
            values = {self.names[e]: np.asarray(found[n].value).flat[c] for n, c, e in slots}
        rows = [self.problem.free.position(name) for name, _ in values.items()]
        lacking = [self.names[i] for i in rows if not np.isfinite(errors_of(self)[i])]
        if lacking or self.variance is None:
            raise EstimationError(
                f"{listing(lacking)} has no standard error to test with. {' '.join(self.notes)}"
            )
        gaps = self.x[rows] - np.array([value for _, value in values.items()], dtype=float)
        freedom = freedom_of(self)[rows].min()
        if freedom < len(rows):
            raise EstimationError(
                f"{len(rows)} restrictions exceed {freedom:.3g} degrees of freedom. Test fewer."
            )
        return inference.chi_squared(gaps, self.variance[np.ix_(rows, rows)], freedom)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """The columns `estimate`, `standard_error`, `lower` and `upper`, by parameter."""
        return tables.intervals(
            self.names, self.x, errors_of(self), freedom_of(self), level, "parameter"
        )

    def moment_frame(self) -> "pd.DataFrame":
        """Each target's `data`, `standard_error`, `model`, `gap`, and `z`: the gap in errors."""
        problem, moments, _ = moment_parts(self)
        return tables.moment_frame(problem.targets, moments)


def errors_of(fit: Estimate, gradients: Matrix | None = None) -> Vector:
    """Standard errors of the parameters, or of what has gradients in the joint vector."""
    count = len(fit.x)
    slopes = np.eye(count) if gradients is None else gradients
    variance = fit.variance if gradients is None else joint_variance(fit)
    errors = np.full(len(slopes), np.nan)
    if variance is not None:
        errors = np.sqrt(np.maximum(np.sum(slopes @ variance * slopes, axis=1), 0))
        errors[fit.geometry.unidentified(slopes[:, :count])] = np.inf
    # What depends only on parameters at their bounds has no error of zero, but none at all.
    loose = np.append(~fit.geometry.held, np.ones(slopes.shape[1] - count, bool))
    errors[slopes.any(axis=1) & ~slopes[:, loose].any(axis=1)] = np.nan
    return errors


def small_sample(fit: Estimate) -> SmallSample | None:
    """What the noise in the targets' covariance does to the fit, if it has any."""
    problem = fit.problem
    if not isinstance(problem, Problem):
        return None
    rank = fit.geometry.seen.shape[1]
    return SmallSample.of(problem.targets, problem.loss.weight_root, problem.weights, rank)


def freedom_of(fit: Estimate, gradients: Matrix | None = None) -> Vector:
    """The degrees of freedom of the errors that `errors_of` gives."""
    slopes = np.eye(len(fit.x)) if gradients is None else gradients[:, : len(fit.x)]
    if small := small_sample(fit):
        problem, _, jacobian = moment_parts(fit)
        assert problem.targets.covariance is not None
        response = fit.geometry.response(problem.loss.weight_root, jacobian)
        return small.freedom_of(np.nan_to_num(slopes) @ response, problem.targets.covariance)
    clustered = getattr(fit.problem, "errors", None) == "clustered"
    return np.full(len(slopes), vars(fit.problem)["clusters"].max() if clustered else np.inf, float)


def joint_variance(fit: Estimate) -> Matrix | None:
    """The covariance of the estimates, followed by any first-stage parameters."""
    if fit.first_stage is None or fit.variance is None:
        return fit.variance
    problem, _, jacobian = moment_parts(fit)
    _, earlier, slopes = fit.first_stage
    cross = -fit.geometry.response(problem.loss.weight_root, jacobian) @ slopes @ earlier
    return np.block([[fit.variance, cross], [cross.T, earlier]])


def moment_parts(fit: Estimate) -> tuple[Problem, Vector, Matrix]:
    """The problem, the moments and their Jacobian, of a fit that has them."""
    if not isinstance(fit.problem, Problem) or fit.moments is None or fit.jacobian is None:
        raise EstimationError("This needs a fit by moments, and the fit is by likelihood.")
    return fit.problem, fit.moments, fit.jacobian


def named(fit: Estimate, chosen: np.ndarray) -> tuple[str, ...]:
    """The names of the chosen parameters."""
    return tuple(fit.names[i] for i in np.flatnonzero(chosen))
