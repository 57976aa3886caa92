"""Local searches from the best of many quasi-random points."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search.gauss_newton import GaussNewton
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.quasi_newton import QuasiNewton
from jaxmarriage.estimation.search.search import Search


@dataclass(frozen=True)
class Multistart(Optimiser):
    """Try Sobol points, then search locally from the model's start and from the best of them.

    `fit.starts` lists where each search ended. Several devices share the Sobol points, and then
    the Jacobian's columns in each local search.

    Attributes:
        starts: The number of local searches.
        draws: The number of points to try first.
        spread: Where a parameter has no bound, points reach this many times its size.
        local: The local optimiser. By default it is the problem's usual one.
        seed: Scrambles the points.
    """

    name: ClassVar[str] = "multistart"
    starts: int = 8
    draws: int = 64
    spread: float = 2.0
    local: Optimiser | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.starts <= self.draws + 1:
            raise InputError(
                f"starts = {self.starts} must be from 1 to draws + 1 = {self.draws + 1}."
            )

    @property
    def uses_derivatives(self) -> bool:
        return self.local is None or self.local.uses_derivatives

    def minimise(self, search: Search, start: Vector) -> Outcome:
        local = self.local or default_optimiser(search.problem)
        points = scatter(search.problem.free, start, self.draws, self.spread, self.seed)
        values = np.array([search.problem.loss(outputs) for outputs in search.outputs_at(points)])
        chosen = [points[i] for i in np.argsort(values)[: self.starts - 1] if values[i] < math.inf]
        outcomes, ends = [], []
        for x in (start, *chosen):
            outcomes.append(local.minimise(search, x))
            ends.append([search.objective(outcomes[-1].x), *outcomes[-1].x])
        best = outcomes[int(np.argmin([end[0] for end in ends]))]
        return replace(best, details={"starts": np.array(sorted(ends))})


def default_optimiser(problem: Criterion) -> Optimiser:
    """Gauss–Newton for moments, and quasi-Newton for a likelihood."""
    return GaussNewton() if isinstance(problem, Problem) else QuasiNewton()


def scatter(free: Free, centre: Vector, count: int, spread: float, seed: int) -> Matrix:
    """Sobol points that fill the bounds, or a box around `centre` where there are none."""
    import scipy.stats

    reach = spread * free.scale(centre)
    lower = np.where(np.isfinite(free.lower), free.lower, centre - reach)
    upper = np.where(np.isfinite(free.upper), free.upper, centre + reach)
    sequence = scipy.stats.qmc.Sobol(len(centre), seed=seed)  # pyright: ignore[reportCallIssue]
    return lower + (upper - lower) * sequence.random_base2(max(count - 1, 1).bit_length())[:count]
