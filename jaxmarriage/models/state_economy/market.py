"""Meetings, marriage and divorce: the first stage of a year (Shi, sections 3.6, 3.7 and 3.10).

Singles meet on a coarser grid of assets. A meeting type is (meeting node, education, child).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.models.state_economy.environment import Tastes
from jaxmarriage.models.state_economy.grids import Grids
from jaxmarriage.numerics.elementary import normal_cdf_and_density
from jaxmarriage.numerics.interpolation import materialise

Pool = Float[Array, "meeting single"]
"""The singles at the start of a year, by meeting node and type."""

_TINY = 1e-100


def by_sex(table: Float[Array, "meeting single"]) -> Float[Array, "sex type"]:
    """Arrange a table by sex and meeting type."""
    return table.reshape(-1, 2, 4).swapaxes(0, 1).reshape(2, -1)


def by_node(table: Float[Array, "sex type"]) -> Float[Array, "meeting single"]:
    """The inverse of `by_sex`."""
    return table.reshape(2, -1, 4).swapaxes(0, 1).reshape(-1, 8)


def meeting_rates(tastes: Tastes, pool: Pool) -> Float[Array, "education education"]:
    """Meetings per unit mass of men and of women, by his education and hers (eqs. 4 and 5).

    The pairs' educations follow the 2×2 table that has the singles' shares as margins and the
    odds ratio (φ/(1 − φ))². Each cell over the product of its margins is a root of a quadratic.
    """
    mass = pool.reshape(-1, 2, 2, 2).sum((0, 3)) + _TINY
    totals = mass.sum(1)
    men, women = (mass[0] / totals[0])[:, None], mass[1] / totals[1]
    odds = jnp.where(np.eye(2, dtype=bool), tastes.odds_ratio, 1 / tastes.odds_ratio)
    linear = 1 + (men + women) * (odds - 1)
    affinity = 2 * odds / (linear + jnp.sqrt(linear**2 - 4 * odds * (odds - 1) * men * women))
    singles = totals.mean()
    meeting = jax.nn.sigmoid(tastes.meeting_intercept + tastes.meeting_slope * singles)
    return meeting / singles * affinity


def partners(rates: Float[Array, "education education"], pool: Pool) -> tuple[Array, Array]:
    """Meeting rates by the man's and the woman's type, and the pool by sex and type."""
    education = np.tile([0, 0, 1, 1], len(pool)) == 1
    by_her = jnp.where(education, rates[:, 1:], rates[:, :1])
    return jnp.where(education[:, None], by_her[1], by_her[0]), by_sex(pool)


def wedding_shares(tastes: Tastes, threshold: Float[Array, "man woman"]) -> list[Array]:
    """The chance that a pair marries and starts at each match node.

    The density of quality is linear between nodes. It is integrated exactly above `threshold`,
    which counts nodes from the lowest, and split linearly between neighbours.
    """
    density = tastes.match_density
    shares = [jnp.zeros_like(threshold) for _ in range(len(density))]
    for node in range(len(density) - 1):
        length = jnp.clip(node + 1 - threshold, 0.0, 1.0)
        slope = density[node] - density[node + 1]
        lower = length**2 * (density[node + 1] / 2 + slope / 3 * length)
        shares[node] += lower
        shares[node + 1] += length * (density[node + 1] + slope / 2 * length) - lower
    return shares


def marry(
    grids: Grids,
    tastes: Tastes,
    single: Float[Array, "asset single"],
    married: Float[Array, "sex asset couple"],
    rates: Float[Array, "education education"],
    pool: Pool,
) -> tuple[Float[Array, "asset single"], Float[Array, "man woman"]]:
    """Singles' values V before meetings, and the quality above which a pair both gain (§3.6)."""
    nodes = grids.sizes.match
    pooled = (grids.to_pooled @ married).reshape(2, -1, nodes).swapaxes(1, 2)
    alone = by_sex(grids.to_meeting @ single)
    together = pooled.at[:, :, grids.pair_state].get(mode="promise_in_bounds")
    gains = materialise((together[0] - alone[0][:, None], together[1] - alone[1]))

    def indifference(gain: Array) -> Array:
        rises = [jnp.maximum(gain[k + 1] - gain[k], 1e-12) for k in range(nodes - 1)]
        return expect_sum([jnp.clip(-gain[k] / rise, 0.0, 1.0) for k, rise in enumerate(rises)])

    threshold = materialise(jnp.maximum(*map(indifference, gains)))
    shares = wedding_shares(tastes, threshold)
    rates, (men, women) = partners(rates, pool)
    his, hers = (rates * expect_sum([s * gain[k] for k, s in enumerate(shares)]) for gain in gains)
    return single + grids.meeting_shares @ by_node(jnp.stack([his @ women, men @ hers])), threshold


def expect_sum(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def outside_options(divorced: Float[Array, "asset single"], nodes: int) -> Array:
    """Each spouse's value just after a divorce, by sex, assets and couple type."""
    table = divorced.reshape(-1, 2, 2, 2, 1)
    shape = (len(table), 2, 2, 2, nodes)
    sides = (table[:, 0, :, None], table[:, 1, None])
    return jnp.stack([jnp.broadcast_to(side, shape).reshape(len(table), -1) for side in sides])


def divorce(
    tastes: Tastes,
    unilateral: Bool[Array, ""],
    divorced: Float[Array, "asset single"],
    married: Float[Array, "sex asset couple"],
) -> tuple[Float[Array, "sex asset couple"], Float[Array, "asset couple"]]:
    """Spouses' values V before the shared taste shock, and the chance of divorce (§3.7).

    Under mutual consent the spouse who gains more from staying decides; otherwise the other.
    """
    outside = outside_options(divorced, len(tastes.match_density))
    staying = materialise(married - outside + tastes.divorce_cost[:, None])
    decisive = jnp.where(unilateral, jnp.minimum(*staying), jnp.maximum(*staying))
    parting, density = normal_cdf_and_density(decisive * (-1 / tastes.divorce_spread))
    return married - parting * staying + tastes.divorce_spread * density, parting
