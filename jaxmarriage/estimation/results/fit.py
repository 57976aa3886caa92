"""The result of an estimation."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from jaxmarriage.core import Model, registry
from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.model.result import Result
from jaxmarriage.core.transforms.sharding import using
from jaxmarriage.estimation.results import paper, prediction, summary, tables, verification
from jaxmarriage.estimation.results.estimate import Estimate
from jaxmarriage.estimation.search.tempering import Chains

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimate, Result):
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

    @property
    def chains(self) -> Chains:
        """The draws of parallel tempering."""
        return self._detail("chains", "tempering")

    @property
    def starts(self) -> "pd.DataFrame":
        """Where each local search of a multistart ended, the best first."""
        ends = self._detail("starts", "multistart")
        return tables.frame(ends, range(len(ends)), ("objective", *self.names), "search")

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
        return summary.summary(self)

    def to_csv(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write `to_frame()` as CSV, or return the text."""
        from jaxmarriage.data.writing import write_csv

        return write_csv(self.to_frame(), path)

    def to_latex(self, path: str | PathLike[str] | None = None, **options: Any) -> str:
        """The estimates as a LaTeX table, also written to any `path`. See `jm.latex_table`."""
        return paper.latex_table(self, path, **options)

    def plot(self, **options: Any) -> "Figure":
        """Draw the fit: `kind="moments"`, `"gaps"` or `"estimates"`, for any `moments=[...]`."""
        return registry.plotter("fit", "plot_fit")(self, **options)

    def __repr__(self) -> str:
        return self.summary()

    def _detail(self, name: str, optimiser: str) -> Any:
        if name not in self.details:
            raise AttributeError(f'The fit has no {name}. Estimate with optimiser="{optimiser}".')
        return self.details[name]
