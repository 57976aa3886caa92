"""The simplex search, which needs no derivative."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search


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
        for _ in range(self.restarts + 1):
            before = search.objective(x)
            inward = np.where(x + self.spread * scale <= free.upper, 1.0, -1.0)
            simplex = x / scale + np.vstack([0 * x, np.diag(self.spread * inward)])
            with np.errstate(invalid="ignore"):
                result = scipy.optimize.minimize(
                    lambda z: search.objective(np.clip(z * scale, free.lower, free.upper)),
                    simplex[0],
                    method="Nelder-Mead",
                    bounds=np.column_stack([free.lower, free.upper]) / scale[:, None],
                    options={"initial_simplex": simplex, "xatol": self.tolerance, "fatol": np.inf}
                    | {"adaptive": len(x) > 4, "maxfev": 10**9, "maxiter": 10**9},
                )
            x = np.clip(result.x * scale, free.lower, free.upper)
            if before - result.fun <= 1e-6 * abs(before):
                break
        return Outcome(x)
