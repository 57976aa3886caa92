"""Wives' work under a normal taste shock, averaged over both wage shocks (Shi, equation 2)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.budget import Budget
from jaxmarriage.models.state_economy.inputs.environment import Tastes
from jaxmarriage.models.state_economy.inputs.grids import Grids, expect, total
from jaxmarriage.numerics.grids.interpolation import materialise
from jaxmarriage.numerics.special.normal_tail import normal_tail

Table = Float[Array, "couple cash"]
Working = Float[Array, "shock shock asset couple"]
"""By the wife's wage shock, and then the husband's."""
States = Float[Array, "asset couple"]


def options(grids: Grids, budget: Budget, table: Table) -> list[Float[Array, "shock asset couple"]]:
    """A table at each of her options: to stay home, and to work at each of her shocks."""
    shape = (-1, grids.sizes.wages, grids.sizes.assets, len(table))
    return list(jnp.unstack(budget.read(table).reshape(shape)))


def gain_from_work(tastes: Tastes, joint: list[Array]) -> Working:
    """In standard deviations of the taste shock, given the `options` of the couple's value."""
    gain = jnp.stack([x - joint[0] for x in joint[1:]])
    return (gain - tastes.wife_work_cost) * (1 / tastes.work_spread)


def widening(tastes: Tastes, gap: list[Array]) -> Working:
    """What her work adds to his value less hers, given the `options` of that gap."""
    return jnp.stack([x - gap[0] for x in gap[1:]]) + tastes.work_cost


def shares(
    grids: Grids, home: Working, couples: States | float = 1.0
) -> Float[Array, "option shock asset couple"]:
    """Couples split by her options and his shocks."""
    weights = grids.shock_weights
    by_his = weights[:, None, None] * couples
    working = weights[:, None, None, None] * (1 - home) * by_his
    return jnp.concatenate(materialise([(expect(weights, home) * by_his)[None], working]))


def choose(
    grids: Grids, tastes: Tastes, budget: Budget, joint: Table, gap: Table
) -> tuple[States, States, Working]:
    """Expected `joint` and `gap` with the wife's costs of work, and the chance that she stays home.

    Spouses consume alike, so the weighted sum of their values and his less hers carry both.
    """
    weights = grids.shock_weights
    joints, gaps = (options(grids, budget, table) for table in (joint, gap))
    home, option = normal_tail(gain_from_work(tastes, joints))
    joint = joints[0] + tastes.work_spread * expect(weights, option)
    gap = gaps[0] + expect(weights, (1 - home) * widening(tastes, gaps))
    return expect(weights, joint), expect(weights, gap), home


def earn(
    grids: Grids, budget: Budget, home: Working, couples: States
) -> tuple[Table, Float[Array, "shock couple"]]:
    """Couples by cash on hand, and working wives by their shock."""
    mass = materialise(shares(grids, home, couples))
    return budget.spread(mass), jnp.ones(len(couples)) @ total(jnp.unstack(mass[1:], axis=1))
