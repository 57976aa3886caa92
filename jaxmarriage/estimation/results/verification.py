"""How much of an estimate is numerical error, and whether its equilibrium is the only one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from jaxmarriage.core import EstimationError, Model, Solution, compiled
from jaxmarriage.core.model.display import preformatted
from jaxmarriage.core.model.parameters import assign
from jaxmarriage.estimation.criteria import criterion
from jaxmarriage.estimation.criteria.problem import Problem, moment_layouts
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.results import tables
from jaxmarriage.estimation.results.estimate import Estimate, errors_of, moment_parts

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `fit.check()` found.

    Attributes:
        names: The free parameters.
        shifts: How far each estimate would move on the finer grids, to first order; None if the
            model has no grid.
        standard_errors: The fit's.
        guesses: The random starts of the solver that were tried.
        failed: How many of them did not converge.
        equilibria: A solution for each other equilibrium that they found.
    """

    names: tuple[str, ...]
    shifts: Vector | None
    standard_errors: Vector
    guesses: int
    failed: int
    equilibria: tuple[Solution, ...]

    def to_frame(self) -> "pd.DataFrame":
        """Each estimate's `numerical_error`, also `in_standard_errors`."""
        shifts = np.zeros(len(self.names)) if self.shifts is None else self.shifts
        table = np.column_stack([shifts, shifts / self.standard_errors])
        return tables.frame(table, self.names, ("numerical_error", "in_standard_errors"))

    def __repr__(self) -> str:
        grids = "The model has no grid to refine."
        if self.shifts is not None:
            grids = f"On finer grids the estimates would move by:\n{tables.text(self.to_frame())}"
            if np.any(np.abs(self.shifts) > 0.1 * self.standard_errors):
                grids += "\nThat is over a tenth of a standard error. Estimate on the finer grids."
        tried = f"{self.guesses} random guesses, of which {self.failed} did not converge"
        if self.equilibria:
            return f"{grids}\nANOTHER EQUILIBRIUM was found from {tried}; see `.equilibria`."
        if self.guesses:
            return f"{grids}\nNo other equilibrium was found from {tried}."
        return f"{grids}\nNo other start of the solver was tried: it takes no guess."

    def _repr_html_(self) -> str:
        return preformatted(repr(self))


def check(fit: Estimate, guesses: int, refined: Model | None, seed: int) -> Check:
    """See `Fit.check`."""
    model: Model = fit.model
    finer: Model = model.refined() if refined is None else refined
    shifts = None if eqx.tree_equal(model, finer) else _shifts(fit, finer)
    solution, random = model._attempt(), np.random.default_rng(seed)
    found, failed = [solution], 0
    guesses = guesses if any(map(eqx.is_inexact_array, jax.tree.leaves(solution.guess))) else 0
    for spread in np.geomspace(0.3, 3, guesses):
        other = model._attempt(
            jax.tree.map(lambda x, s=spread: _shaken(x, s, random), solution.guess)
        )
        failed += not other.converged
        if other.converged and not any(_same(other, known) for known in found):
            found.append(assign(other, {"model": model}))
    return Check(fit.names, shifts, errors_of(fit), guesses, failed, tuple(found[1:]))


def _shifts(fit: Estimate, refined: Model) -> Vector:
    problem = fit.problem
    outputs = assign(problem.outputs, {"model": refined})
    if isinstance(problem, Problem):
        _, moments, jacobian = moment_parts(fit)
        outputs = assign(
            outputs, {"places": tuple(problem.targets.locate(moment_layouts(refined))[1])}
        )
        change = np.asarray(compiled(criterion.evaluate, outputs, fit.x, None)[0]) - moments
        response = fit.geometry.response(problem.loss.weight_root, jacobian)
    else:
        fine, coarse = (
            compiled(criterion.gradient, o, problem.loss, fit.x, None)
            for o in (outputs, problem.outputs)
        )
        change = np.asarray(fine - coarse)
        response = fit.geometry.inverse(2 * fit.information_root.T @ fit.information_root)
    if response is None or not np.isfinite(change).all():
        refined.solve()
        raise EstimationError(
            "The finer model has no finite value at the estimate. Pass another `refined`."
        )
    return np.where(fit.geometry.unidentified(np.eye(len(fit.x))), np.nan, -response @ change)


def _shaken(leaf: Any, spread: float, random: np.random.Generator) -> Any:
    """A random guess. Half are only rescaled, which keeps signs that a solver may need."""
    if not eqx.is_inexact_array(leaf):
        return leaf
    value = np.asarray(leaf)
    shock = spread * (random.standard_normal() + 0.3 * random.standard_normal(value.shape))
    if random.random() < 0.5:
        return value * np.exp(shock)
    return value + shock * (np.mean(np.abs(value)) or 1.0)


def _same(first: Solution, second: Solution) -> bool:
    pairs = zip(first.named_moments.values(), second.named_moments.values(), strict=True)
    return all(np.allclose(a, b, rtol=1e-3, atol=1e-4, equal_nan=True) for a, b in pairs)
