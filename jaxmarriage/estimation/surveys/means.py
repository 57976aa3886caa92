"""Weighted means by group, and the moments that are built like them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.surveys import columns
from jaxmarriage.estimation.surveys.columns import Codes, Numbers
from jaxmarriage.estimation.surveys.design import Design, Influence

if TYPE_CHECKING:
    import pandas as pd


class Statistic(NamedTuple):
    """Some moments as a function of the rows' weights.

    Attributes:
        names: Each moment's.
        values: The moments at any weights; NaN where no weight falls.
        influence: Their derivatives in the logarithm of each row's weight.
        members: The rows that each moment rests on, and for each entry that moment.
    """

    names: list[str]
    values: Callable[[Numbers], Vector]
    influence: Callable[[Numbers], Influence]
    members: tuple[Codes, Codes]


def ratios(names: list[str], rows: Codes, cells: Codes, top: Vector, bottom: Vector) -> Statistic:
    """Each cell's weighted sum of `top` over that of `bottom`. A row may have several entries."""

    def sums(weights: Numbers, terms: Vector) -> Vector:
        return np.bincount(cells, weights[rows] * terms, len(names))

    def values(weights: Numbers) -> Vector:
        total = sums(weights, bottom)
        return sums(weights, top) / np.where(total != 0, total, np.nan)

    def influence(weights: Numbers) -> Influence:
        gaps, total = top - np.nan_to_num(values(weights))[cells] * bottom, sums(weights, bottom)
        gaps = np.where(np.abs(gaps) > 1e-12 * np.abs(top), gaps, 0.0)
        return Influence(rows, cells, weights[rows] * gaps / np.where(total > 0, total, 1.0)[cells])

    return Statistic(names, values, influence, (rows[bottom > 0], cells[bottom > 0]))


def means(frame: "pd.DataFrame", names: Sequence[str], by: Sequence[str]) -> list[Statistic]:
    """The mean of each column in each group, without its blanks."""
    (group, selectors), rows = columns.groups(frame, by), np.arange(len(frame))
    found = []
    for name in names:
        values, cells = (
            columns.numbers(frame, name),
            [columns.cell_name(name, x) for x in selectors],
        )
        found.append(ratios(cells, rows, group, np.nan_to_num(values), 1.0 * ~np.isnan(values)))
    return found


def measure(
    parts: Sequence[Statistic], design: Design, draws: int | None = None, seed: int = 0
) -> tuple[list[str], Vector, Matrix, Vector, int]:
    """The names, values, joint covariance and degrees of freedom, and the rows that were used.

    Moments on which no weight falls are left out.
    """

    def values(weights: Numbers) -> Vector:
        return np.concatenate([part.values(weights) for part in parts])

    centre, weights = values(design.weights), design.weights
    seen = ~np.isnan(centre)
    number, count = np.cumsum(seen) - 1, int(seen.sum())
    starts = np.cumsum([0, *(len(part.names) for part in parts)])

    def joined(tables: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
        shifted = [
            (rows, cells + at, *rest)
            for (rows, cells, *rest), at in zip(tables, starts, strict=False)
        ]
        rows, cells, *rest = (np.concatenate(x) for x in zip(*shifted, strict=True))
        return [x[seen[cells]] for x in (rows, number[cells], *rest)]

    if draws is None and design.replicates is None:
        influence = Influence(*joined([part.influence(weights) for part in parts]))
        covariance = design.linearised(influence, count)
    else:
        covariance = design.resampled(lambda w: values(w)[seen], centre[seen], draws or 0, seed)
    rows, cells = joined([part.members for part in parts])
    rows, cells = rows[weights[rows] > 0], cells[weights[rows] > 0]
    names = np.array([name for part in parts for name in part.names])[seen].tolist()
    return names, centre[seen], covariance, design.freedom(rows, cells, count), len(np.unique(rows))
