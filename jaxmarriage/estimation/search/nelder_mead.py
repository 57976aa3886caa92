"""The simplex search, which needs no derivative."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search

_MOST_ESCAPES = 30


@dataclass(frozen=True)
class NelderMead(Optimiser):
    """SciPy's bounded simplex search, for moments that have no useful derivative.

    Attributes:
        tolerance: Stop when the simplex is this small, relative to the parameters.
        spread: The size of the first simplex, relative to the parameters.
        restarts: How many times to start a new simplex from a result that still improved.
    """

    name: ClassVar[str] = "nelder-mead"
    tolerance: float = 1e-8
    spread: float = 0.1
    restarts: int = 2

    @property
    def uses_derivatives(self) -> bool:
        return False

    def minimise(self, search: Search, start: Vector) -> Outcome:
        import scipy.optimize

        free, x = search.problem.free, np.array(start)
        scale = free.scale(x)
        runs = 0
        for _ in range(self.restarts + 1 + _MOST_ESCAPES):
            before = search.objective(x)
            inward = np.where(x + self.spread * scale <= free.upper, 1.0, -1.0)
            simplex = x / scale + np.vstack([0 * x, np.diag(self.spread * inward)])
            with np.errstate(invalid="ignore"):
                result = scipy.optimize.minimize(
                    lambda z, unit=scale: search.objective(
                        np.clip(z * unit, free.lower, free.upper)
                    ),
                    simplex[0],
                    method="Nelder-Mead",
                    bounds=np.column_stack([free.lower, free.upper]) / scale[:, None],
                    options={"initial_simplex": simplex, "xatol": self.tolerance, "fatol": np.inf}
                    | {"adaptive": len(x) > 4, "maxfev": 10**9, "maxiter": 10**9},
                )
            x = np.clip(result.x * scale, free.lower, free.upper)
            runs += 1
            if before - result.fun <= 1e-6 * abs(before) or runs > self.restarts:
                x, steps = _escape(search, x, float(result.fun), self.spread * scale)
                if not steps.any():
                    return Outcome(x)
                scale, runs = np.maximum(scale, steps / self.spread / 2), 0
        return Outcome(x, "its simplex kept shrinking onto plateaus")


def _escape(search: Search, x: Vector, value: float, first: Vector) -> tuple[Vector, Vector]:
    """Widen each parameter's step while the objective stays level, as indicators' does.

    Returns:
        The best point found, and the step that led each parameter there, which is zero if none did.
    """
    free, taken = search.problem.free, np.zeros(len(x))
    for i in range(len(x)):
        centre = x
        for side in (1, -1):
            for step in first[i] * 4.0 ** np.arange(1, 11):
                trial = np.clip(centre + side * step * np.eye(len(x))[i], free.lower, free.upper)
                found = search.objective(trial)
                if found < value - 1e-3 * abs(value):
                    x, value, taken[i] = trial, found, step
                if found > value + 0.05 * abs(value) or trial[i] in (free.lower[i], free.upper[i]):
                    break
    return x, taken
