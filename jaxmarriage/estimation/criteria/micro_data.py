"""Sampling error of moments that are computed from micro data."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import DataError, InputError, suggest
from jaxmarriage.core.model.names import label_text

if TYPE_CHECKING:
    import pandas as pd

Weights = Float[np.ndarray, " row"]
Clusters = Int[np.ndarray, " row"]


def design(
    frame: "pd.DataFrame", weight: str | None, cluster: str | None
) -> tuple[Weights, Clusters]:
    """Each row's checked weight, and its cluster numbered from zero."""
    weights = np.ones(len(frame)) if weight is None else _numbers(frame, weight)
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise DataError(
            f"{weight} is {weights[i]} in row {frame.index[i]}. Give a weight of 0 or more."
        )
    clusters = np.arange(len(frame)) if cluster is None else _codes(frame, cluster)[0]
    if len(frame) == 0 or clusters.max() < 1:
        raise DataError("A covariance needs at least two rows or clusters. Give more data.")
    return weights, clusters


def bootstrap(
    statistic: Callable[[Weights], np.ndarray],
    weights: Weights,
    clusters: Clusters,
    draws: int,
    seed: int,
) -> Float[np.ndarray, "draw moment"]:
    """The statistic on resamples of whole clusters, each expressed as new weights."""
    if draws < 2:
        raise InputError(f"draws = {draws!r} is too few for a covariance. Use a few hundred.")
    random, count = np.random.default_rng(seed), int(clusters.max()) + 1
    repeats = (
        np.bincount(random.integers(count, size=count), minlength=count) for _ in range(draws)
    )
    results = np.array([statistic(weights * times[clusters]) for times in repeats])
    if np.all(np.ptp(np.nan_to_num(results), axis=0) == 0):
        raise InputError(
            "The statistic is the same in every resample. Make it use its second argument, the "
            "weights, since resampling changes nothing else."
        )
    return results


def means(
    frame: "pd.DataFrame",
    columns: Sequence[str],
    by: Sequence[str],
    weights: Weights,
    clusters: Clusters,
) -> tuple[dict[str, float], Float[np.ndarray, "moment moment"]]:
    """Weighted means by group, and the covariance of their influence functions by cluster."""
    import scipy.sparse

    coded = [_codes(frame, name) for name in by]
    keys = np.column_stack([np.zeros(len(frame), int), *(codes for codes, _ in coded)])
    cells, group = np.unique(keys, axis=0, return_inverse=True)
    selectors = [
        ",".join(f"{n}={label_text(c[1][i])}" for n, c, i in zip(by, coded, cell[1:], strict=True))
        for cell in cells
    ]
    count, found, influences = int(clusters.max()) + 1, {}, []
    for column in columns:
        values = _numbers(frame, column)
        mass, values = (
            np.where(np.isnan(values), 0.0, weights),
            np.where(np.isnan(values), 0.0, values),
        )
        total = np.bincount(group, mass)
        seen, total = total > 0, np.where(total > 0, total, 1.0)
        mean = np.bincount(group, mass * values) / total
        members = scipy.sparse.csc_array((mass, (clusters, group)), shape=(count, len(cells)))
        for i in np.flatnonzero(seen & (members.count_nonzero(axis=0) < 2))[:1]:
            raise DataError(
                f"{column}[{selectors[i]}] comes from a single row or cluster, so its error is "
                "unknown. Pool it with other groups, or cluster more finely."
            )
        gaps = values - mean[group]
        influence = mass * np.where(np.abs(gaps) > 1e-12 * np.abs(values), gaps, 0.0) / total[group]
        table = scipy.sparse.csc_array((influence, (clusters, group)), shape=(count, len(cells)))
        influences.append(table[:, seen])
        found |= {
            f"{column}[{selectors[i]}]" if by else column: mean[i] for i in np.flatnonzero(seen)
        }
    stacked = scipy.sparse.csc_array(scipy.sparse.hstack(influences))
    return found, (stacked.T @ stacked).toarray() * count / (count - 1)


def _column(frame: "pd.DataFrame", name: str) -> "pd.Series":
    if name not in frame.columns:
        raise DataError(
            f"The data have no column {name!r}. {suggest(name, map(str, frame.columns))}"
        )
    return frame.loc[:, name]


def _numbers(frame: "pd.DataFrame", name: str) -> Float[np.ndarray, " row"]:
    column = _column(frame, name)
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The column {name!r} is not numeric ({error}). Recode it.") from None


def _codes(frame: "pd.DataFrame", name: str) -> tuple[Clusters, list]:
    codes, labels = _column(frame, name).factorize(sort=True)
    for i in np.flatnonzero(codes < 0)[:1]:
        raise DataError(f"{name} is blank in row {frame.index[i]}. Fill it, or drop the row.")
    return codes, list(labels)
