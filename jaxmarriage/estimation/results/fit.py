"""The result of an estimation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import EstimationError, Model, listing, registry, save
from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.model.display import notebook_html
from jaxmarriage.core.transforms.sharding import using
from jaxmarriage.estimation.criteria import inference
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.inference import ChiSquared, Geometry
from jaxmarriage.estimation.criteria.noise import FirstStage
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results import prediction, tables, verification
from jaxmarriage.estimation.search.tempering import Chains

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates with their standard errors, on the parameters' own scale.

    A standard error is infinite for a parameter that the data do not identify. It is NaN where
    there is none: at a bound, or when the targets have no covariance. `notes` says why.

    Attributes:
        problem: The `Problem` or `Likelihood` that was minimised.
        x: The estimates, in the order of `names`.
        objective: gᵀWg, or minus twice the log-likelihood, from a cold solve at `x`.
        converged: Whether the search ended at a minimum. If not, `message` says why.
        out_of_time: Whether it stopped because its `time_budget` ran out.
        evaluations: The solves and derivatives that the search asked for.
        rejected: The trial points that had no valid solution.
        history: The objective at each improvement.
        notes: What a reader of the estimates should know.
        moments: The model's value of each target.
        jacobian: Of those moments in the parameters.
        moment_covariance: Of the gaps, with any simulation noise and first-stage error.
        smooth: Whether exact derivatives agreed with finite differences.
    """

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
        return self._moment_parts()[0].targets

    @property
    def estimates(self) -> "pd.Series":
        return tables.series(self.x, self.names, "estimate")

    @property
    def standard_errors(self) -> "pd.Series":
        return tables.series(self._errors(), self.names, "standard_error")

    @property
    def covariance(self) -> "pd.DataFrame":
        """The estimates' covariance, by name."""
        errors = self._errors()
        known = np.isfinite(errors)
        matrix = np.where(
            np.outer(known, known), np.nan if self.variance is None else self.variance, np.nan
        )
        np.fill_diagonal(matrix, errors**2)
        return tables.frame(matrix, self.names, self.names)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """Parameters that can change, alone or with others, without changing the fit."""
        return self._named(self.geometry.unidentified(np.eye(len(self.x))))

    @property
    def at_bounds(self) -> tuple[str, ...]:
        return self._named(self.geometry.held)

    @property
    def log_likelihood(self) -> float:
        if isinstance(self.problem, Problem):
            raise EstimationError("A fit by moments has no likelihood. See fit.objective.")
        return -self.objective / 2

    @property
    def j_test(self) -> ChiSquared | None:
        """The test of the over-identifying restrictions; None without a covariance or any."""
        if self.moment_covariance is None:
            return None
        problem, moments, jacobian = self._moment_parts()
        gaps = moments - problem.targets.values
        return inference.overidentification(
            gaps, jacobian, self.moment_covariance, self.geometry.basis
        )

    @property
    def sensitivity(self) -> "pd.DataFrame":
        """The change in each estimate for a unit change in each data moment.

        See Andrews, Gentzkow and Shapiro, *Measuring the Sensitivity of Parameter Estimates to
        Estimation Moments*. Rows of unidentified parameters are NaN.
        """
        problem, _, jacobian = self._moment_parts()
        response = self.geometry.response(problem.loss.weight_root, jacobian)
        response[self.geometry.unidentified(np.eye(len(self.x)))] = np.nan
        return tables.frame(response, self.names, problem.targets.names)

    @property
    def chains(self) -> Chains:
        """The draws of parallel tempering."""
        return self._detail("chains", "tempering")

    @property
    def starts(self) -> "pd.DataFrame":
        """Where each local search of a multistart ended, the best first."""
        ends = self._detail("starts", "multistart")
        return tables.frame(ends, range(len(ends)), ("objective", *self.names), "search")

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
        lacking = [self.names[i] for i in rows if not np.isfinite(self._errors()[i])]
        if lacking or self.variance is None:
            raise EstimationError(
                f"{listing(lacking)} has no standard error to test with. {' '.join(self.notes)}"
            )
        gaps = self.x[rows] - np.array([value for _, value in values.items()], dtype=float)
        return inference.chi_squared(gaps, self.variance[np.ix_(rows, rows)])

    def predict(
        self,
        function: Callable[[Any], Any],
        *,
        level: float = 0.95,
        method: str = "delta",
        draws: "int | pd.DataFrame" = 100,
        damping: float = 0.1,
        seed: int = 0,
        scale_free: bool = False,
        batched: bool = True,
        memory_budget: float | None = None,
        devices: Devices = None,
    ) -> "pd.DataFrame":
        """Any function of the estimated model, such as a counterfactual, with an interval.

        Args:
            function: Maps a model to a number, an array, a dict of them, a solution or a sweep.
            level: The interval's coverage.
            method: "delta" for the delta method. "draws" takes percentiles over draws from the
                estimates' normal distribution. "weak" takes them over draws along the weak
                directions, as in Shi's Appendix F; that is a robustness band, not a confidence
                interval, and it needs no covariance.
            draws: The number of draws, or a table from `draws()`, which then sets the method.
            damping: Scales the weak draws (Shi's γ).
            seed: Seeds the draws.
            scale_free: See `draws()`.
            batched: Compile `function` over all the draws. If False, call it on one draw after
                another, which compiles nothing new and needs the memory of one call.
            memory_budget: Bytes for one chunk of draws or of Jacobian columns, on each device.
            devices: Share the draws or columns among these, named as for `Model.solve`.

        Returns:
            The columns `estimate`, `standard_error`, `lower` and `upper`, indexed by name.
        """
        given: Any = draws
        if hasattr(given, "columns"):
            points = prediction.given_draws(self, given)
        elif method != "delta":
            points = prediction.draw(self, method, given, damping, seed, scale_free, None)
        else:
            points = None
        with using(devices):
            return prediction.predict(self, function, level, points, batched, memory_budget)

    def draws(
        self,
        method: str = "draws",
        *,
        draws: int = 100,
        damping: float = 0.1,
        seed: int = 0,
        scale_free: bool = False,
        hessian: "pd.DataFrame | None" = None,
        hold_bounds: bool = False,
    ) -> "pd.DataFrame":
        """The parameters that `predict` draws: a row for each draw, and a column for each name.

        `fit.model.replace(dict(row))` is a draw's model, unless `free` tied parameters; then use
        `fit.problem.model_at(row)`.

        Args:
            method: "draws" or "weak", as for `predict`.
            draws: The number of draws.
            damping: Scales the weak draws (Shi's γ).
            seed: Seeds the draws.
            scale_free: Find the weak directions after scaling the Hessian to a unit diagonal, so
                that the parameters' units do not matter. The paper does not.
            hessian: For the weak directions, such as `diagnosis.hessian(exact=True)`. By default,
                the Gauss–Newton one.
            hold_bounds: For weak draws, keep parameters that are at a bound there, and shorten a
                draw that would cross one. Otherwise draws are clipped, which spoils their fit.
        """
        options = (draws, damping, seed, scale_free, hessian, hold_bounds)
        points = prediction.draw(self, method, *options)
        return tables.frame(points, range(draws), prediction.joint_names(self), "draw")

    def check(
        self, *, guesses: int = 5, refined: Model | None = None, seed: int = 0
    ) -> verification.Check:
        """Re-solve on finer grids and from random guesses, to see what the numerics contribute.

        Args:
            guesses: The number of random starts of the solver.
            refined: The finer model. By default, `fit.model.refined()`.
            seed: Seeds the guesses.
        """
        return verification.check(self, guesses, refined, seed)

    def summary(self) -> str:
        """The estimates, the fit, the J test and the notes, as text."""
        return tables.summary(self)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """The columns `estimate`, `standard_error`, `lower` and `upper`, by parameter."""
        return tables.intervals(self.names, self.x, self._errors(), level, "parameter")

    def moment_frame(self) -> "pd.DataFrame":
        """Each target's `data`, `standard_error`, `model`, `gap`, and `z`: the gap in errors."""
        problem, moments, _ = self._moment_parts()
        return tables.moment_frame(problem.targets, moments)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write `to_frame()` as CSV, or return the text."""
        from jaxmarriage.data.writing import write_csv

        return write_csv(self.to_frame(), path)

    def to_latex(self, path: str | PathLike[str] | None = None, **options: Any) -> str:
        """The estimates and standard errors as a LaTeX table, also written to any `path`."""
        return tables.latex(self, path, **options)

    def plot(self, **options: Any) -> "Figure":
        """Draw the fit: `kind="moments"`, `"gaps"` or `"estimates"`, for any `moments=[...]`."""
        return registry.plotter("fit", "plot_fit")(self, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit with its model and data, for `jm.load`."""
        save(self, path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str | None:
        return notebook_html(self)

    def _joint_variance(self) -> Matrix | None:
        """The covariance of the estimates, followed by any first-stage parameters."""
        if self.first_stage is None or self.variance is None:
            return self.variance
        problem, _, jacobian = self._moment_parts()
        _, earlier, slopes = self.first_stage
        cross = -self.geometry.response(problem.loss.weight_root, jacobian) @ slopes @ earlier
        return np.block([[self.variance, cross], [cross.T, earlier]])

    def _errors(self, gradients: Matrix | None = None) -> Vector:
        """Standard errors of the parameters, or of what has gradients in the joint vector."""
        count = len(self.x)
        slopes = np.eye(count) if gradients is None else gradients
        variance = self.variance if gradients is None else self._joint_variance()
        errors = np.full(len(slopes), np.nan)
        if variance is not None:
            errors = np.sqrt(np.maximum(np.sum(slopes @ variance * slopes, axis=1), 0))
            errors[self.geometry.unidentified(slopes[:, :count])] = np.inf
        # What depends only on parameters at their bounds has no error of zero, but none at all.
        loose = np.append(~self.geometry.held, np.ones(slopes.shape[1] - count, bool))
        errors[slopes.any(axis=1) & ~slopes[:, loose].any(axis=1)] = np.nan
        return errors

    def _named(self, chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(self.names[i] for i in np.flatnonzero(chosen))

    def _moment_parts(self) -> tuple[Problem, Vector, Matrix]:
        if not isinstance(self.problem, Problem) or self.moments is None or self.jacobian is None:
            raise EstimationError("This needs a fit by moments, and the fit is by likelihood.")
        return self.problem, self.moments, self.jacobian

    def _detail(self, name: str, optimiser: str) -> Any:
        if name not in self.details:
            raise AttributeError(f'The fit has no {name}. Estimate with optimiser="{optimiser}".')
        return self.details[name]
