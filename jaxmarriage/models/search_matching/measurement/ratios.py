"""Ratios of a panel's weighted totals, with their derivatives in the rows' weights."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmarriage.models.search_matching.measurement.panels import Codes, Mask, Numbers

Values = Float[np.ndarray, "..."]
ByRow = Any
"""A SciPy sparse array with a line for each cell of a table, and a column for each panel row."""


def total(rows: Mask, cell: Codes, size: int, scale: Any = 1.0) -> ByRow:
    """Return the matrix that takes the rows' weights to some rows' weight in each cell."""
    from scipy.sparse import csr_array

    used = np.flatnonzero(rows)
    entries = np.broadcast_to(scale, rows.shape)[used], (cell[used], used)
    return csr_array(entries, shape=(size, len(rows)))


def combine(amounts: Float[np.ndarray, "line cell"], cells: ByRow) -> ByRow:
    """Return linear combinations of the cells, without making them dense."""
    from scipy.sparse import csr_array

    return csr_array(amounts) @ cells


class Ratio(NamedTuple):
    """One table of totals over another, cell by cell. A cell with nobody in it is NaN."""

    top: ByRow
    bottom: ByRow
    shape: tuple[int, ...]

    @classmethod
    def shares(cls, cells: ByRow, shape: tuple[int, ...]) -> "Ratio":
        """Each cell over the sum of all."""
        return cls(cells, combine(np.ones((cells.shape[0],) * 2), cells), shape)

    def value(self, weight: Numbers) -> Values:
        bottom = self.bottom @ weight
        return (self.top @ weight / np.where(bottom > 0, bottom, np.nan)).reshape(self.shape)

    def slopes(self, weight: Numbers) -> ByRow:
        """The derivative of each cell in each row's weight, and zero for a cell that is NaN."""
        bottom, value = self.bottom @ weight, np.nan_to_num(self.value(weight)).ravel()
        gaps = self.top - combine(np.diag(value), self.bottom)
        return combine(np.diag(1 / np.where(bottom > 0, bottom, np.inf)), gaps)


class MeanRate(NamedTuple):
    """The mean of some groups' rates, weighted by the groups' shares."""

    shares: Ratio
    rates: Ratio

    @property
    def bottom(self) -> ByRow:
        """The rows in which any of the rates is observed."""
        return combine(np.ones((1, *self.rates.shape)), self.rates.bottom)

    def value(self, weight: Numbers) -> Values:
        shares = self.shares.value(weight)
        return shares @ np.where(shares > 0, self.rates.value(weight), 0.0)

    def slopes(self, weight: Numbers) -> ByRow:
        """As for a `Ratio`."""
        shares, rates = (np.nan_to_num(part.value(weight))[None] for part in self)
        within = combine(shares, self.rates.slopes(weight))
        return within + combine(rates, self.shares.slopes(weight))


Statistic = Ratio | MeanRate


def clustered_covariance(
    statistics: list[Statistic], weight: Numbers, clusters: Codes
) -> tuple[Float[np.ndarray, "cell cell"], Float[np.ndarray, " cell"]]:
    """Return the delta method's covariance of all cells, and how many clusters each rests on."""
    from scipy.sparse import vstack

    count = int(clusters.max()) + 1
    members = total(weight > 0, clusters, count, weight).T
    influence: ByRow = vstack([each.slopes(weight) @ members for each in statistics])
    support = np.concatenate([(each.bottom @ members > 0).sum(axis=1) for each in statistics])
    covariance = (influence @ influence.T).toarray() * count / max(count - 1, 1)
    varies = np.diag(covariance) > 1e-24  # All cells are rates, so anything less is rounding.
    return covariance * np.outer(varies, varies), support
