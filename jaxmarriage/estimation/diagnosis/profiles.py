"""The objective and the moments along each parameter, with the others fixed or re-optimised."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search.optimiser import Optimiser
from jaxmarriage.estimation.search.search import OutOfBudget, Search

if TYPE_CHECKING:
    import pandas as pd


def slices(search: Search, x: Vector, grids: dict[int, Vector]) -> "pd.DataFrame":
    """Move one parameter at a time (Shi, Appendix F1), solving each point from `x`'s solution."""
    import pandas as pd

    problem, centre = search.problem, search.outputs(x)
    places = [(entry, value) for entry, grid in grids.items() for value in grid]
    moved = [(entry, value) for entry, value in places if value != x[entry]]
    found = dict.fromkeys(moved, np.full_like(centre, np.nan))
    points = [np.where(np.arange(len(x)) == entry, value, x) for entry, value in moved]
    with contextlib.suppress(OutOfBudget):
        found.update(zip(moved, search.outputs_at(points), strict=True))
    rows = []
    for entry, value in places:
        outputs = found.get((entry, value), centre)
        row = [problem.names[entry], value, float(problem.loss(outputs))]
        if isinstance(problem, Problem):
            row += [float(np.sum((problem.loss.weight_root @ (outputs - centre)) ** 2)), *outputs]
        rows.append(row)
    moments = ("distance", *problem.targets.names) if isinstance(problem, Problem) else ()
    own = ("parameter", "value", "objective", *moments[:1])
    labels = [*own, *(f"{name} (moment)" if name in own else name for name in moments[1:])]
    return pd.DataFrame(rows, columns=pd.Index(labels))


def profiles(
    search: Search, fit: Fit, grids: dict[int, Vector], optimiser: Optimiser
) -> "pd.DataFrame":
    """Fix one parameter and re-estimate the rest, walking out from the estimate on each side.

    The deadline of `search` is for all the points, and its limit on evaluations is for each.
    """
    import pandas as pd

    rows, x = [], fit.x
    search.outputs(x)
    guess = search.guess
    for entry, grid in grids.items():
        for side in (np.sort(grid[grid < x[entry]])[::-1], np.sort(grid[grid >= x[entry]])):
            search.guess = guess
            rows += _walk(search, fit, entry, side, optimiser)
    own = ("parameter", "value", "objective", "finished")
    labels = [*own, *(f"{name} (parameter)" if name in own else name for name in fit.names)]
    rows.sort(key=lambda row: (fit.names.index(row[0]), row[1]))
    return pd.DataFrame(rows, columns=pd.Index(labels))


def _walk(
    whole: Search, fit: Fit, entry: int, values: Iterable[float], optimiser: Optimiser
) -> list[Sequence[Any]]:
    rows, x, others = [], fit.x, np.arange(len(fit.x)) != entry
    valley = _valley(fit, others)
    for value in values:
        point, objective, finished = np.where(others, x, value), math.inf, False
        if value == fit.x[entry] and fit.converged:
            objective, finished = fit.objective, True
        elif not whole.is_out_of_time():
            search = _Pinned(whole, point, others)
            with contextlib.suppress(OutOfBudget):
                search.objective(point[others])
                ahead = point[others] + (value - x[entry]) * valley
                search.objective(np.clip(ahead, *search.problem.bounds))
                if search.best_objective < math.inf:
                    finished = not (
                        others.any() and optimiser.minimise(search, search.best).failure
                    )
            whole.longest = search.longest
            point[others], objective = search.best, search.best_objective
        if objective < math.inf:
            x = point
        shown = objective if objective < math.inf else np.nan
        rows.append([fit.names[entry], value, shown, finished, *point])
    return rows


def _valley(fit: Fit, others: np.ndarray) -> Vector:
    """How the others move with the pinned parameter, to first order and leaving out the weak."""
    factor, lengths = fit.information_root, fit.geometry.lengths
    loose = (factor / lengths * ~fit.geometry.held)[:, others]
    return -np.linalg.lstsq(loose, factor[:, ~others], rcond=1e-3)[0][:, 0] / lengths[others]


class _Pinned(Search):
    """A search in some entries that runs the whole problem's programs, and so compiles none."""

    def __init__(self, whole: Search, point: Vector, moving: np.ndarray) -> None:
        super().__init__(
            whole.problem.pinned(point, moving),
            deadline=whole.deadline,
            max_evaluations=whole.max_evaluations,
            memory_budget=whole.memory_budget,
        )
        self.whole, self.point, self.moving = whole, point.copy(), moving
        self.longest = whole.longest

    def solve(self, x: Vector, cold: bool = False) -> Vector:
        return self.whole.solve(self._filled(x), cold)

    def differentiate(self, x: Vector) -> Matrix:
        return self.whole.differentiate(self._filled(x))[:, self.moving]

    def _gradient(self, x: Vector) -> Vector:
        return self.whole._gradient(self._filled(x))[self.moving]

    def _score_root(self, x: Vector) -> Matrix:
        return self.whole._score_root(self._filled(x))[:, self.moving]

    def _solve_together(self, points: Sequence[Vector]) -> list[Vector]:
        return self.whole._solve_together([self._filled(x) for x in points])

    def _filled(self, x: Vector) -> Vector:
        point = self.point.copy()
        point[self.moving] = x
        return point
