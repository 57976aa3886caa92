"""Bounded L-BFGS, opened by scoring steps."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Vector, root
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search


@dataclass(frozen=True)
class QuasiNewton(Optimiser):
    """SciPy's bounded L-BFGS with exact gradients, rescaled and restarted until it gains nothing.

    Each round opens with scoring steps, as in Berndt, Hall, Hall and Hausman, while they work.

    Attributes:
        tolerance: Stop when a round changes the objective by this share.
    """

    name: ClassVar[str] = "quasi-newton"
    tolerance: float = 1e-13

    def minimise(self, search: Search, start: Vector) -> Outcome:
        x = np.array(start)
        while True:
            before = search.objective(x)
            x = _scoring(search, x)
            x = self._descend(search, x, np.sqrt(np.diag(information(search, x))))
            if before - search.objective(x) <= 1e3 * self.tolerance * abs(before):
                return Outcome(x)

    def _descend(self, search: Search, start: Vector, slope: Vector) -> Vector:
        import scipy.optimize

        free = search.problem.free
        size = free.scale(start)
        scale = np.where(slope * size > 1, 1 / np.maximum(slope, 1e-300), size)
        best = [search.objective(start), start]
        ceiling = best[0] + abs(best[0]) + 1

        def value_and_gradient(z: Vector) -> tuple[float, Vector]:
            x = np.clip(start + scale * z, free.lower, free.upper)
            value = search.objective(x)
            gradient = search.gradient(x) if value < math.inf else np.full_like(x, np.nan)
            if not np.isfinite(gradient).all():
                return ceiling, np.zeros_like(x)  # a wall, from which the line search backs away
            best[:] = min(best, [value, x], key=lambda pair: pair[0])
            return value, gradient * scale

        scipy.optimize.minimize(
            value_and_gradient,
            np.zeros_like(start),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([free.lower - start, free.upper - start]) / scale[:, None],
            options={"ftol": self.tolerance, "gtol": 0, "maxcor": 30, "maxiter": 100},
        )
        return best[1]


def information(search: Search, x: Vector) -> np.ndarray:
    """Half the objective's Hessian, approximately, from first derivatives alone."""
    problem = search.problem
    if isinstance(problem, Problem):
        factor = problem.loss.weight_root @ search.jacobian(x)
    else:
        factor = search.score_root(x)
    return np.nan_to_num(factor.T @ factor, nan=0, posinf=0, neginf=0)


def _scoring(search: Search, x: Vector, steps: int = 20) -> Vector:
    """Projected scoring steps, for as long as each gains at least half of what it predicts."""
    free = search.problem.free
    for _ in range(steps):
        value, slope, metric = search.objective(x), search.gradient(x) / 2, information(search, x)
        held = ((x <= free.lower) & (slope > 0)) | ((x >= free.upper) & (slope < 0))
        inverse_root = root(metric * np.outer(~held, ~held), inverse=True)
        move = -inverse_root.T @ (inverse_root @ slope)
        promised = -slope @ move
        if not promised > 1e-22 * abs(value):
            break
        trial = np.clip(x + move, free.lower, free.upper)
        # Near the minimum the gain is lost in rounding, but the gradient still shows the way.
        if not value - search.objective(trial) > 0.5 * promised - 1e-14 * abs(value):
            break
        x = trial
    return x
