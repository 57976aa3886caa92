"""A sample's design, and the covariance that it implies for any weighted statistic."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import DataError, InputError, listing, suggest
from jaxmarriage.data.options import DataWarning
from jaxmarriage.estimation.matrices import Matrix, Vector, require_room
from jaxmarriage.estimation.surveys import columns
from jaxmarriage.estimation.surveys.columns import Codes, Names, Numbers

if TYPE_CHECKING:
    import pandas as pd

_LONELY = ("error", "centre", "certain")
_METHODS: dict[str, Callable[[int], float]] = {
    "sdr": lambda count: 4 / count,
    "brr": lambda count: 1 / count,
    "bootstrap": lambda count: 1 / count,
    "jackknife": lambda count: (count - 1) / count,
}


class Influence(NamedTuple):
    """How far each row moves each moment that it is part of, as a sparse table's entries."""

    rows: Int[np.ndarray, " entry"]
    moments: Int[np.ndarray, " entry"]
    values: Float[np.ndarray, " entry"]

    @classmethod
    def of(cls, table: Matrix) -> "Influence":
        """From a table of rows by moments."""
        rows, moments = np.indices(table.shape).reshape(2, -1)
        return cls(rows, moments, table.ravel())


@dataclass(frozen=True, eq=False)
class Design:
    """How rows were sampled.

    Attributes:
        weights: Each row's.
        ways: Each row's cluster, in one way or in two.
        strata: The stratum of each cluster, or None.
        lonely: What a stratum with one cluster adds to a variance.
        replicates: Replicate weights, or None.
        factor: Multiplies the sum of the replicates' squared deviations.
    """

    weights: Numbers
    ways: tuple[Codes, ...]
    strata: Int[np.ndarray, " cluster"] | None = None
    lonely: str = "error"
    replicates: Float[np.ndarray, "replicate row"] | None = None
    factor: float = 1.0

    def linearised(self, influence: Influence, count: int) -> Matrix:
        """The covariance of `count` moments, from the sums of their influence by cluster."""
        import scipy.sparse

        require_room(count)

        def one_way(clusters: Codes, least: int) -> Matrix:
            places = (clusters[influence.rows], influence.moments)
            sums = scipy.sparse.csc_array((influence.values, places), (clusters.max() + 1, count))
            if self.strata is None:
                return (sums.T @ sums).toarray() * least / (least - 1)
            sizes = np.bincount(self.strata)
            scale = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), self.lonely == "centre")
            members = (self.strata, np.arange(len(self.strata)))
            totals: Any = scipy.sparse.csr_array((np.ones(len(self.strata)), members)) @ sums
            between = totals.T @ totals.multiply((scale / sizes * (sizes > 1))[:, None])
            return (sums.T @ sums.multiply(scale[self.strata, None]) - between).toarray()

        least = min(int(way.max()) + 1 for way in self.ways)
        return self._over_ways(lambda clusters: one_way(clusters, least))

    def resampled(
        self, statistic: Callable[[Numbers], Vector], centre: Vector, draws: int, seed: int
    ) -> Matrix:
        """The covariance over the replicates, or else over a bootstrap of clusters within strata.

        The variance of a moment that is undefined in some resample is NaN.
        """
        require_room(len(centre))
        if self.replicates is None and draws < 2:
            raise InputError(f"draws = {draws!r} is too few for a covariance. Use a few hundred.")
        undefined = np.zeros(len(centre), bool)

        def one_way(clusters: Codes) -> Matrix:
            own = (
                self._redrawn(clusters, draws, seed) if self.replicates is None else self.replicates
            )
            results = np.array([statistic(weights) for weights in own])
            undefined[~np.isfinite(results).all(axis=0)] = True
            results = np.where(undefined, 0.0, results)
            if self.replicates is None:
                return np.atleast_2d(np.cov(results, rowvar=False))
            gaps = results - np.where(undefined, 0.0, centre)
            return self.factor * gaps.T @ gaps

        covariance = self._over_ways(one_way)
        covariance[undefined, undefined] = np.nan
        return covariance

    def freedom(self, rows: Codes, moments: Codes, count: int, effective: bool = True) -> Vector:
        """The degrees of freedom of each moment's variance, given the rows that it rests on.

        A few large clusters are worth fewer equal ones. The `effective` number is that of Carter,
        Schnepel and Steigerwald, *Asymptotic Behavior of a t-Test Robust to Cluster Heterogeneity*,
        for a variance that grows with size to the power 1.5: between rows that are independent and
        rows that share one shock.
        """
        import scipy.sparse

        def mass(codes: Codes) -> Any:
            entries = (self.weights[rows] / self.weights.max(), (moments, codes[rows]))
            return scipy.sparse.csr_array(entries, (count, codes.max() + 1))

        def spare_clusters(codes: Codes) -> Vector:
            table = mass(codes)
            whole = (table > 0).sum(axis=1) - 1.0
            even = table.power(1.5).sum(axis=1) ** 2 / np.maximum(
                table.power(3).sum(axis=1), 1e-300
            )
            return np.minimum(whole, np.maximum(even.round(9) - 1, 1)) if effective else whole

        found = np.min([spare_clusters(way) for way in self.ways], axis=0)
        if self.strata is not None:
            spare = np.maximum(np.bincount(self.strata) - 1, self.lonely == "centre")
            found = np.minimum(found, (mass(self.strata[self.ways[0]]) > 0) @ spare)
        return found if self.replicates is None else np.minimum(found, len(self.replicates) - 1)

    def _over_ways(self, covariance: Callable[[Codes], Matrix]) -> Matrix:
        """As in Cameron, Gelbach and Miller, *Robust Inference with Multiway Clustering*."""
        if len(self.ways) == 1:
            return covariance(self.ways[0])
        first, second = map(covariance, self.ways)
        total = first + second - covariance(columns.combined(len(self.weights), *self.ways))
        if not np.isfinite(total).all() or np.linalg.eigvalsh(total)[0] >= 0:
            return total
        # The difference has come out indefinite. Its negative part goes, on a scale free of units.
        scale = np.sqrt(np.diag(first + second))
        scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
        values, vectors = np.linalg.eigh(total / scale)
        total = (vectors * np.maximum(values, 0)) @ vectors.T * scale
        # A variance that this leaves below both one-way variances' least would be overconfident.
        least = np.minimum(np.diag(first), np.diag(second))
        return total + np.diag(np.maximum(least - np.diag(total), 0))

    def _redrawn(self, clusters: Codes, draws: int, seed: int) -> Iterator[Numbers]:
        random, count = np.random.default_rng(seed), int(clusters.max()) + 1
        if self.strata is None:
            for _ in range(draws):
                times = np.bincount(random.integers(count, size=count), minlength=count)
                yield self.weights * times[clusters]
            return
        # Rao and Wu, *Resampling Inference with Complex Survey Data*: n − 1 draws from each n.
        sizes, order = np.bincount(self.strata), np.argsort(self.strata, kind="stable")
        first, choices = (np.repeat(x, sizes - 1) for x in (np.cumsum(sizes) - sizes, sizes))
        size = sizes[self.strata]
        for _ in range(draws):
            times = np.bincount(order[first + random.integers(choices)], minlength=count)
            alone = 2 * random.integers(2, size=count) if self.lonely == "centre" else 1
            times = np.where(size > 1, times * size / np.maximum(size - 1, 1), alone)
            yield self.weights * times[clusters]


def design_of(
    frame: "pd.DataFrame",
    weight: str | None = None,
    cluster: Names | None = None,
    strata: Names | None = None,
    lonely: str = "error",
    replicates: Names | None = None,
    replicate_method: str | float | None = None,
) -> Design:
    """Read a user's description of a design. `Targets.from_means` explains the arguments."""
    weights = np.ones(len(frame)) if weight is None else columns.numbers(frame, weight)
    for i in np.flatnonzero(~(weights >= 0))[:1]:
        raise DataError(
            f"{weight} is {weights[i]} in row {frame.index[i]}. Give a weight of 0 or more."
        )
    if lonely not in _LONELY:
        raise InputError(f"lonely = {lonely!r} is unknown. {suggest(lonely, _LONELY)}")
    ways, layers = columns.as_list(cluster), columns.as_list(strata)
    if len(ways) > 2 - bool(layers):
        raise InputError(
            f"cluster = {cluster!r} names too many columns. Give one, or without strata two, for "
            "two-way clusters. Clusters are always taken to be nested in the strata."
        )
    if len(frame) < 2:
        raise DataError("A covariance needs at least two rows or clusters. Give more data.")
    if replicates is not None or replicate_method is not None:
        if ways or layers or weight is None or replicates is None:
            raise InputError(
                "replicates= needs the full sample's weight, and takes the place of clusters and "
                "strata. Give both weights, and leave those out."
            )
        return _replicated(frame, weights, replicates, replicate_method)
    if layers:
        return _stratified(frame, weights, ways, layers, lonely)
    codes = tuple(columns.groups(frame, [name])[0] for name in ways) or (np.arange(len(frame)),)
    if min(way.max() for way in codes) < 1:
        raise DataError("A covariance needs at least two rows or clusters. Give more data.")
    return Design(weights, codes)


def _stratified(
    frame: "pd.DataFrame", weights: Numbers, ways: list[str], layers: list[str], lonely: str
) -> Design:
    rows = np.arange(len(frame))
    codes = [columns.column(frame, name).factorize(sort=True)[0] for name in layers]
    own = columns.column(frame, ways[0]).factorize(sort=True)[0] if ways else rows
    blank = np.min(codes, axis=0) < 0
    for i in np.flatnonzero(blank != (own < 0))[:1]:
        raise DataError(
            f"Row {frame.index[i]} has a blank in {listing([*layers, *ways])}. Fill it, or drop "
            "the row. Only a row with neither a stratum nor a cluster is taken as sampled alone."
        )
    if blank.any():
        warnings.warn(
            f"{blank.sum():,} rows have neither a stratum nor a cluster, and are taken as sampled "
            "independently. If they were clustered, their errors are too small.",
            DataWarning,
            stacklevel=4,
        )
    stratum = columns.combined(len(frame), *codes)
    clusters = columns.combined(len(frame), stratum, np.where(blank, rows, own))
    strata = stratum[np.unique(clusters, return_index=True)[1]]
    alone = np.flatnonzero(np.bincount(strata) == 1)
    if alone.size and lonely == "error":
        row = int(np.argmax(stratum == alone[0]))
        which = ", ".join(f"{name} = {frame[name].iloc[row]}" for name in layers)
        raise DataError(
            f"{alone.size:,} strata have a single cluster, such as {which}, so their variance is "
            'unknown. Merge each with a like stratum, or pass lonely="centre", which errs towards '
            'large errors, or lonely="certain" if they were sampled with certainty. For part of a '
            "sample, keep all its rows and use by= or blanks."
        )
    return Design(weights, (clusters,), strata, lonely)


def _replicated(frame: "pd.DataFrame", weights: Numbers, given: Names, method: Any) -> Design:
    names = given
    if isinstance(given, str):
        names = [
            name for name in frame.columns if re.fullmatch(rf"{re.escape(given)}_?\d+", str(name))
        ]
    if len(names) < 2:
        raise InputError(
            f"replicates = {given!r} finds {len(names)} columns. List them, or give the stem of "
            'their names, as "REPWTP" is of REPWTP1, REPWTP2, ...'
        )
    table = np.array([columns.numbers(frame, name) for name in names])
    for at, i in np.argwhere(np.isnan(table))[:1]:
        raise DataError(f"{names[at]} is blank in row {frame.index[i]}. Fill it, or drop the row.")
    if isinstance(method, Real) and float(method) > 0:
        factor = float(method)
    elif method in _METHODS:
        factor = _METHODS[str(method)](len(names))
    else:
        raise InputError(
            f"replicate_method = {method!r} must be {listing(map(repr, _METHODS))}, or the number "
            "that multiplies the sum of squared deviations. The survey's guide says which; the ACS "
            'and the CPS use "sdr".'
        )
    if not 0.5 < table.sum(axis=1).mean() / weights.sum() < 2:
        raise DataError(
            f"{names[0]} sums to {table[0].sum():.4g}, and the weights to {weights.sum():.4g}. If "
            "the replicates are factors, multiply them by the weights."
        )
    return Design(weights, (np.arange(len(frame)),), replicates=table, factor=factor)
