"""The two-way fixed-effects event study on arrays, which serves both models and data.

The outcome is regressed on indicators for years since a state's reform, with state and year
effects, as in Wolfers (2006), *Did Unilateral Divorce Laws Raise Divorce Rates?*, and in Shi
(2026). `jm.event_study` applies it to a DataFrame.
"""

import functools
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmarriage.core import InputError, require_float64
from jaxmarriage.estimation.regressions.least_squares import LeastSquares, least_squares

BINS = (1, 4, 7, 10, 13)
"""Shi's bins: years 1–3, 4–6, 7–9, 10–12 and 13 or more, with the reform year as year 1."""


def checked_bins(bins: Sequence[int]) -> tuple[int, ...]:
    """The bins' first years as a tuple; raises `InputError` unless they are increasing integers."""
    edges = tuple(bins) if np.ndim(bins) == 1 else ()
    whole = all(isinstance(edge, Integral) for edge in edges)
    if not edges or not whole or any(first >= second for first, second in pairwise(edges)):
        raise InputError(
            f"bins = {bins!r} must be increasing whole numbers: the first year of each bin, "
            f"where the reform year is 1. An example is {BINS}."
        )
    return tuple(map(int, edges))


def bin_labels(bins: Sequence[int] = BINS) -> tuple[str, ...]:
    """Names of the bins, such as "1-3" and "13+"; a lead is spelt "-3 to -2"."""
    edges = checked_bins(bins)
    closed = (
        str(first) if first == after - 1 else f"{first}{'-' if first > 0 else ' to '}{after - 1}"
        for first, after in pairwise(edges)
    )
    return (*closed, f"{edges[-1]}+")


def event_study_arrays(
    outcome: Float[ArrayLike, "state year *outcome"],
    reform_year: Float[ArrayLike, " state"],
    years: Float[ArrayLike, " year"] | Sequence[int],
    *,
    weights: Float[ArrayLike, " state *year"] | None = None,
    observed: Bool[ArrayLike, "state year"] | None = None,
    bins: Sequence[int] = BINS,
    trend: int = 0,
    errors: str = "clustered",
    clusters: Int[ArrayLike, " state"] | None = None,
    count_nested: bool = False,
) -> LeastSquares:
    """Estimate the response to a reform. Every array may be traced.

    The coefficients are linear in the outcome, so their derivatives are exact. A bin that is empty
    or collinear with the fixed effects is NaN, and leaves the other bins' gradients alone.

    Args:
        outcome: By state and year. Further axes are separate outcomes.
        reform_year: Each state's first year under the reform; infinity for never.
        years: The year of each column.
        weights: By state, or by state and year. Weight zero removes a padded state or a cell.
        observed: False for missing cells. A NaN that is not marked as missing makes the outcome's
            coefficients NaN, so a failed model never passes for a smaller sample.
        bins: First year of each bin, counting the reform year as 1 and the year before it as 0.
            The last bin is open. Earlier years, and states that never reform, are the comparison.
        trend: Degree of each state's own polynomial in time.
        errors: "clustered", "robust" or "classical".
        clusters: Each state's cluster, from 0 to below the number of states. The default is itself.
        count_nested: Count the states' effects among the coefficients of a clustered error.

    Raises:
        InputError: If the shapes disagree, or `bins`, `trend` or `errors` is wrong.
    """
    require_float64()
    if not isinstance(trend, Integral) or trend < 0:
        raise InputError(f"trend = {trend!r} must be a degree: 0 (none), 1 (linear), 2, ...")
    panel, reform, dates = (jnp.asarray(x, dtype=float) for x in (outcome, reform_year, years))
    cells = (reform.size, dates.size)
    if reform.ndim != 1 or dates.ndim != 1 or panel.shape[:2] != cells or not panel.size:
        raise InputError(
            f"outcome has shape {panel.shape}, with reform_year {reform.shape} and years "
            f"{dates.shape}. Put states along its first axis and years along its second."
        )
    for name, value, shapes in (
        ("weights", weights, [cells[:1], cells]),
        ("observed", observed, [cells]),
        ("clusters", clusters, [cells[:1]]),
    ):
        if value is not None and jnp.asarray(value).shape not in shapes:
            wanted = " or ".join(map(str, shapes))
            raise InputError(f"{name} has shape {jnp.asarray(value).shape}. It must be {wanted}.")
    return _event_study(
        panel,
        reform,
        dates,
        np.ones(cells[0]) if weights is None else jnp.asarray(weights, dtype=float),
        np.ones(cells, bool) if observed is None else jnp.asarray(observed, dtype=bool),
        np.arange(cells[0]) if clusters is None else jnp.asarray(clusters),
        bins=checked_bins(bins),
        trend=int(trend),
        errors=errors,
        count_nested=bool(count_nested),
    )


@functools.partial(jax.jit, static_argnames=("bins", "trend", "errors", "count_nested"))
def _event_study(
    outcome: Float[Array, "state year *outcome"],
    reform_year: Float[Array, " state"],
    years: Float[Array, " year"],
    weights: Float[ArrayLike, " state *year"],
    observed: Bool[ArrayLike, "state year"],
    clusters: Int[ArrayLike, " state"],
    bins: tuple[int, ...],
    trend: int,
    errors: str,
    count_nested: bool,
) -> LeastSquares:
    weights = jnp.where(observed, jnp.reshape(weights, (len(outcome), -1)), 0.0)
    design, blocks = regressors(reform_year, years, bins, trend)
    return least_squares(
        design,
        outcome.reshape(len(design), *outcome.shape[2:]),
        weights.ravel(),
        errors=errors,
        clusters=jnp.repeat(clusters, len(years)),
        reported=len(bins),
        block_effects=blocks,
        # `fixest` counts every state's trend, although the years span one of each degree.
        nested=0 if count_nested else (weights > 0).any(axis=1).sum() - 1 - trend,
    )


def regressors(
    reform_year: Float[Array, " state"],
    years: Float[Array, " year"],
    bins: Sequence[int],
    trend: int,
) -> tuple[Float[Array, "row column"], Float[Array, "year effect"]]:
    """The bins and years for each state and year in turn, and each state's own terms."""
    states, periods = len(reform_year), len(years)
    since = (years - reform_year[:, None] + 1)[..., None]
    reached = since >= np.array(bins)
    indicators = reached & ~jnp.pad(reached[..., 1:], ((0, 0), (0, 0), (0, 1)))
    indicators = jnp.where(jnp.isnan(since), jnp.nan, indicators)
    year_effects = jnp.broadcast_to(jnp.eye(periods), (states, periods, periods))
    time = (years - years.mean()) / jnp.maximum(jnp.ptp(years), 1.0)
    design = jnp.concatenate([indicators, year_effects], axis=-1).reshape(states * periods, -1)
    return design, jnp.stack([time**power for power in range(trend + 1)], axis=-1)
