"""The objective and the moments along each parameter, with the others fixed or re-optimised."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.estimation.criterion import Criterion
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.optimisers import NelderMead, default_optimiser
from jaxmarriage.estimation.problem import Problem
from jaxmarriage.estimation.search import OutOfBudget, Search

if TYPE_CHECKING:
    import pandas as pd


def slices(problem: Criterion, x: Vector, grids: dict[int, Vector]) -> "pd.DataFrame":
    """Move one parameter at a time (Shi, Appendix F1)."""
    import pandas as pd

    search, rows = Search(problem), []
    centre = search.outputs(x)
    for entry, grid in grids.items():
        for value in grid:
            outputs = search.outputs(np.where(np.arange(len(x)) == entry, value, x))
            row = [problem.names[entry], value, float(problem.loss(outputs))]
            if isinstance(problem, Problem):
                row += [
                    float(np.sum((problem.loss.weight_root @ (outputs - centre)) ** 2)),
                    *outputs,
                ]
            rows.append(row)
    moments = ("distance", *problem.targets.names) if isinstance(problem, Problem) else ()
    own = ("parameter", "value", "objective", *moments[:1])
    labels = [*own, *(f"{name} (moment)" if name in own else name for name in moments[1:])]
    return pd.DataFrame(rows, columns=pd.Index(labels))


def profiles(
    problem: Criterion, x: Vector, grids: dict[int, Vector], smooth: bool
) -> "pd.DataFrame":
    """Fix one parameter and re-estimate the rest, walking out from the estimate on each side."""
    import pandas as pd

    rows = []
    for entry, grid in grids.items():
        for side in (np.sort(grid[grid < x[entry]])[::-1], np.sort(grid[grid >= x[entry]])):
            rows += _walk(problem, x, entry, side, smooth)
    own = ("parameter", "value", "objective", "finished")
    labels = [*own, *(f"{name} (parameter)" if name in own else name for name in problem.names)]
    rows.sort(key=lambda row: (problem.names.index(row[0]), row[1]))
    return pd.DataFrame(rows, columns=pd.Index(labels))


def _walk(
    problem: Criterion, x: Vector, entry: int, values: Iterable[float], smooth: bool
) -> list[Sequence[Any]]:
    rows, others = [], np.arange(len(x)) != entry
    for value in values:
        point = np.where(others, x, value)
        search = Search(problem.pinned(point, others), max_evaluations=2000 * len(x))
        finished = search.objective(point[others]) < math.inf
        if finished and others.any():
            optimiser = default_optimiser(problem) if smooth else NelderMead()
            try:
                finished = not optimiser.minimise(search, point[others]).failure
            except OutOfBudget:
                finished = False
            point[others] = search.best
            x = point
        objective = search.best_objective if search.best_objective < math.inf else np.nan
        rows.append([problem.names[entry], value, objective, finished, *point])
    return rows
