"""Meetings, marriage and divorce: the first stage of a year (Shi, sections 3.6, 3.7 and 3.10).

Singles meet on a coarser grid of assets. A meeting type is (meeting node, education, child).
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.environment import Search, Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import Grids, total
from jaxmarriage.numerics.grids.interpolation import materialise, take
from jaxmarriage.numerics.special.normal_tail import normal_tail

Pool = Float[Array, "meeting single"]
"""The singles at the start of a year, by meeting node and type, each weighted by keenness."""

Gains = list[Float[Array, "match pair"]]

_TINY = 1e-100


def by_sex(table: Float[Array, "meeting single"]) -> Float[Array, "sex type"]:
    """Arrange a table by sex and meeting type."""
    return table.reshape(-1, 2, 4).swapaxes(0, 1).reshape(2, -1)


def by_node(table: Float[Array, "sex type"]) -> Float[Array, "meeting single"]:
    """The inverse of `by_sex`."""
    return table.reshape(2, -1, 4).swapaxes(0, 1).reshape(-1, 8)


def meeting_rates(
    tastes: Tastes, search: Search, pool: Pool
) -> Float[Array, "education education"]:
    """Meetings per unit mass of men and of women, by his education and hers (eqs. 4 and 5).

    The pairs' educations follow the 2×2 table that has the singles' shares as margins and the
    odds ratio (φ/(1 − φ))². Each cell over the product of its margins is a root of a quadratic.
    These are the rates of the never married. The logistic is the chance for the keener divorced.
    """
    mass = pool.reshape(-1, 2, 2, 2).sum((0, 3)) + _TINY
    totals = mass.sum(1)
    men, women = (mass[0] / totals[0])[:, None], mass[1] / totals[1]
    odds = jnp.where(np.eye(2, dtype=bool), tastes.odds_ratio, 1 / tastes.odds_ratio)
    linear = 1 + (men + women) * (odds - 1)
    affinity = 2 * odds / (linear + jnp.sqrt(linear**2 - 4 * odds * (odds - 1) * men * women))
    singles = totals.mean()
    meeting = jax.nn.sigmoid(search.intercept + tastes.meeting_slope * singles)
    return (
        meeting
        / (singles * tastes.keenness[1])
        * affinity
        * search.presence[:, None]
        * search.presence
    )


def partners(rates: Float[Array, "education education"], pool: Pool) -> tuple[Array, Array]:
    """Meeting rates by the man's and the woman's type, and the pool by sex and type."""
    education = np.tile([0, 0, 1, 1], len(pool)) == 1
    by_her = jnp.where(education, rates[:, 1:], rates[:, :1])
    return jnp.where(education[:, None], by_her[1], by_her[0]), by_sex(pool)


def wedding_shares(tastes: Tastes, threshold: Float[Array, " pair"]) -> Float[Array, "match pair"]:
    """The chance that a pair marries and starts at each match node.

    The density of quality is linear between nodes. It is integrated exactly above `threshold`,
    which counts nodes from the lowest, and split linearly between neighbours.
    """
    density = tastes.match_density[:, None]
    node = np.arange(len(density))[:, None]
    above, below = (node < node[-1]) * 1.0, (node > 0) * 1.0
    higher, lower = jnp.roll(density, -1, axis=0), jnp.roll(density, 1, axis=0)
    # How much of the cell above each node, and of the cell below it, lies over the threshold.
    up, down = (jnp.clip(node + shift - threshold, 0.0, 1.0) for shift in (1, 0))
    from_above = up**2 * (higher / 2 + (density - higher) / 3 * up)
    from_below = down * (density + down * (lower / 2 - density - (lower - density) / 3 * down))
    return materialise(above * from_above + below * from_below)


def marriage_gains(
    grids: Grids, single: Float[Array, "asset single"], married: Float[Array, "sex asset couple"]
) -> Gains:
    """What the man and the woman of each pair would gain by marrying, at each match node."""
    nodes, alone = grids.sizes.match, by_sex(grids.to_meeting.read(single))
    cells = jnp.asarray(grids.pair_state * nodes + np.arange(nodes, dtype=np.int32)[:, None])
    types = np.indices((alone.shape[1],) * 2, np.int32).reshape(2, -1)
    return [
        materialise(take(grids.to_pooled.read(married[sex]).ravel(), cells) - own)
        for sex, own in enumerate(
            materialise([take(alone[sex], jnp.asarray(types[sex])) for sex in (0, 1)])
        )
    ]


def lowest_quality(gains: Gains) -> Float[Array, " pair"]:
    """The quality above which both partners gain, in nodes from the lowest (section 3.6)."""

    def indifference(gain: Array) -> Array:
        cells = itertools.pairwise(jnp.unstack(gain))
        return total(jnp.clip(-x / jnp.maximum(y - x, 1e-12), 0.0, 1.0) for x, y in cells)

    return materialise(jnp.maximum(*map(indifference, gains)))


def expected_gains(shares: Float[Array, "match pair"], gains: Gains) -> list[Float[Array, " pair"]]:
    """What the man and the woman expect of their meeting."""
    return materialise([total(jnp.unstack(shares * gain)) for gain in gains])


def per_single(
    grids: Grids,
    rates: Float[Array, "education education"],
    pool: Pool,
    his: Float[Array, " pair"],
    hers: Float[Array, " pair"],
) -> Float[Array, "asset single"]:
    """What a man and a woman get from a meeting, summed over the partners they may meet."""
    rates, (men, women) = partners(rates, pool)
    his, hers = (rates * x.reshape(rates.shape) for x in (his, hers))
    return grids.meeting_shares.read(by_node(jnp.stack([his @ women, men @ hers])))


def outside_options(grids: Grids, divorced: Float[Array, "asset single"]) -> Array:
    """Each spouse's value just after a divorce, by sex, assets and couple type."""
    rows = divorced.shape[1] * np.arange(len(divorced), dtype=np.int32)[:, None]
    return take(divorced.ravel(), jnp.asarray(rows + grids.ex_spouses[:, None]))


def divorce(
    grids: Grids,
    tastes: Tastes,
    year: Year,
    divorced: Float[Array, "asset single"],
    married: Float[Array, "sex asset couple"],
) -> tuple[Float[Array, "sex asset couple"], Float[Array, "asset couple"]]:
    """Spouses' values V before the shared taste shock, and the chance of divorce (§3.7).

    Under mutual consent the spouse who gains more from staying decides; otherwise the other.
    """
    outside = outside_options(grids, divorced)
    staying = materialise(married - outside + tastes.divorce_cost[:, None])
    decisive = jnp.where(year.unilateral, jnp.minimum(*staying), jnp.maximum(*staying))
    score = decisive * (1 / tastes.divorce_spread)
    parting, option = normal_tail(score)
    taste = tastes.divorce_spread * (option - (1 - parting) * score)
    return married - parting * staying + taste, parting
