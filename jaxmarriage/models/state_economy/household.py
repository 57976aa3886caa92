"""Saving, and what households are worth: the second stage of a year (Shi, equations 1 and 2)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy import work
from jaxmarriage.models.state_economy.environment import Tastes, Year
from jaxmarriage.models.state_economy.grids import (
    GROUPS,
    SINGLE_TYPES,
    Grids,
    expect,
    locate_assets,
    total,
)
from jaxmarriage.numerics import elementary
from jaxmarriage.numerics.interpolation import Bracket, materialise, take
from jaxmarriage.numerics.ironing import ironed_saving

_LOGARITHMIC = 1e-5
"""Within this distance of one, risk aversion takes a series around log utility."""


class Values(NamedTuple):
    """Lifetime values of singles, and of each spouse."""

    single: Float[Array, "asset single"]
    married: Float[Array, "sex asset couple"]


class Choices(NamedTuple):
    """What households do once they know their wage shocks.

    Attributes:
        saving: Next year's assets as a share of the ceiling; singles' types come first.
        utility: Each adult's utility from consumption.
        joint: The weighted sum of the spouses' values, on which the wife's work turns.
        home: The chance that a wife stays home, by her shock, her husband's, and their assets.
    """

    saving: Float[Array, "household cash"]
    utility: Float[Array, "household cash"]
    joint: Float[Array, "couple cash"]
    home: Float[Array, "shock shock asset couple"]


def mix(chances: Float[Array, "group to source"], table: Float[Array, "couple column"]) -> Array:
    """Multiply each group's rows of a table by that group's matrix."""
    table = materialise(table).reshape(GROUPS, chances.shape[-1], -1)
    mixed = total(chances[:, :, k, None] * table[:, None, k] for k in range(chances.shape[-1]))
    return materialise(mixed).reshape(-1, table.shape[-1])


def utility(consumption: Array, risk_aversion: Array) -> Array:
    """c^(1−σ)/(1−σ) of consumption per equivalent adult, or log c at σ = 1 (section 3.3)."""
    curvature, level = 1 - risk_aversion, materialise(elementary.log(consumption))
    near = jnp.abs(curvature) < _LOGARITHMIC
    power = jnp.exp(curvature * level) * (1 / jnp.where(near, 1.0, curvature))
    return jnp.where(near, level * (1 + curvature * level / 2), power)


def cash_and_ceiling(
    year: Year,
) -> tuple[Float[Array, "household cash"], Float[Array, "household 1"]]:
    """Each type's cash nodes, and the cost today of reaching next year's ceiling in assets."""
    couples = len(year.quality)
    cash = [
        jnp.repeat(year.singles.cash, SINGLE_TYPES // GROUPS, axis=0),
        jnp.repeat(year.couples.cash, couples // GROUPS, axis=0),
    ]
    adults = np.repeat([1.0, 2.0], [SINGLE_TYPES, couples])
    return jnp.concatenate(cash), year.next_ceiling * adults[:, None]


def decide(
    grids: Grids, tastes: Tastes, year: Year, following: Values
) -> tuple[Float[Array, "origin asset single"], Float[Array, "sex asset couple"], Choices]:
    """Values Ṽ before wage shocks, given next year's values V.

    Returns:
        The values of singles (those already single, then those just divorced, by the couple's
        assets), the values of spouses, and the choices behind them.
    """
    weight = tastes.husband_weight
    his, hers = following.married
    both = jnp.concatenate([weight * his + (1 - weight) * hers, his - hers])
    joint, gap = jnp.split(mix(year.transition, both.T), 2, axis=1)
    continuation = tastes.discount_factor * jnp.concatenate([following.single.T, joint])
    continuation = materialise(continuation)
    cash, top = cash_and_ceiling(year)
    top, scale = top / tastes.gross_return, tastes.scale[:, None]
    # In units of consumption per equivalent adult, every type has the same utility.
    saving = ironed_saving(
        grids.assets, top / scale, continuation, cash / scale, tastes.risk_aversion
    )
    flow = utility((cash - top * saving) / scale, tastes.risk_aversion)
    place = materialise(locate_assets(saving, len(grids.assets)))
    value = flow + _curved(grids.assets, continuation, place)
    couple_place = Bracket(*(part[SINGLE_TYPES:] for part in place))
    value, gap = materialise((value, tastes.discount_factor * couple_place.at(gap)))
    single = year.singles.read(value[:SINGLE_TYPES])
    single = expect(grids.shock_weights, single.reshape(-1, 2, len(grids.assets), SINGLE_TYPES))
    table = value[SINGLE_TYPES:]
    joint, gap, home = work.choose(grids.sizes, tastes, year.couples, table, gap)
    joint, gap = materialise(
        (joint + year.quality - weight * tastes.work_cost, gap - tastes.work_cost)
    )
    married = materialise(joint + jnp.stack([1 - weight, -weight])[:, None, None] * gap)
    choices = Choices(saving, flow, table, home)
    return materialise(single - tastes.single_work_cost), married, choices


def _curved(assets: np.ndarray, values: Float[Array, "household asset"], place: Bracket) -> Array:
    """Interpolate with a parabola in each cell, since chords would understate concave values."""
    widths = np.diff(assets)
    second = jnp.diff(jnp.diff(values) * (1 / widths)) * (1 / (widths[1:] + widths[:-1]))
    second = jnp.pad(second, ((0, 0), (1, 1)), mode="edge")
    bend = materialise((second[:, 1:] + second[:, :-1]) * (widths**2 / 2))
    return place.at(values) - place.weight * (1 - place.weight) * take(bend, place.below)
