"""Saving, and what households are worth: the second stage of a year (Shi, equations 1 and 2)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.environment import Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import (
    GROUPS,
    SINGLE_TYPES,
    Grids,
    expect,
    locate_assets,
    total,
)
from jaxmarriage.models.state_economy.year import work
from jaxmarriage.numerics.grids.interpolation import Bracket, materialise, take
from jaxmarriage.numerics.grids.ironing import ironed_saving
from jaxmarriage.numerics.special import elementary

Spouses = Float[Array, "couple sex_and_asset"]

_LOGARITHMIC = 1e-5
"""Within this distance of one, risk aversion takes a series around log utility."""


class Values(NamedTuple):
    """Lifetime values of singles, and of each spouse."""

    single: Float[Array, "asset single"]
    married: Float[Array, "sex asset couple"]


class Outlook(NamedTuple):
    """Next year's expected values, by what a household saves.

    Attributes:
        own: What it maximises: a single's value, or the weighted sum of the spouses'.
        gap: The husband's value less the wife's.
    """

    own: Float[Array, "household asset"]
    gap: Float[Array, "couple asset"]


class Tables(NamedTuple):
    """Saving by cash on hand, and what comes of it; singles' types come first.

    Attributes:
        saving: Next year's assets as a share of the ceiling.
        utility: Each adult's utility from consumption.
        value: What the household maximises.
        gap: The husband's value less the wife's.
    """

    saving: Float[Array, "household cash"]
    utility: Float[Array, "household cash"]
    value: Float[Array, "household cash"]
    gap: Float[Array, "couple cash"]


class Choices(NamedTuple):
    """What households do once they know their wage shocks.

    Attributes:
        saving: As in `Tables`.
        utility: Likewise.
        home: The chance that a wife stays home, by her shock, her husband's, and their assets.
    """

    saving: Float[Array, "household cash"]
    utility: Float[Array, "household cash"]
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


def expected_values(year: Year, married: Float[Array, "sex asset couple"]) -> Spouses:
    """Average spouses' values V next year over births and changes in match quality."""
    return mix(year.transition, married.reshape(-1, married.shape[-1]).T)


def look_ahead(tastes: Tastes, single: Float[Array, "asset single"], spouses: Spouses) -> Outlook:
    """The outlook, from next year's values of singles and the `expected_values` of spouses."""
    weight, (his, hers) = tastes.husband_weight, jnp.split(spouses, 2, axis=1)
    return Outlook(jnp.concatenate([single.T, weight * his + (1 - weight) * hers]), his - hers)


def save(grids: Grids, tastes: Tastes, year: Year, outlook: Outlook) -> Tables:
    """The best saving at each level of cash on hand."""
    continuation = materialise(tastes.discount_factor * outlook.own)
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
    value, gap = materialise(
        (value, tastes.discount_factor * couple_place.at_finite(materialise(outlook.gap)))
    )
    return Tables(saving, flow, value, gap)


def decide(
    grids: Grids, tastes: Tastes, year: Year, tables: Tables
) -> tuple[Float[Array, "origin asset single"], Float[Array, "sex asset couple"], Choices]:
    """Values Ṽ before wage shocks.

    Returns:
        The values of singles (those already single, then those just divorced, by the couple's
        assets), the values of spouses, and the choices behind them.
    """
    weight, (saving, flow, value, gap) = tastes.husband_weight, tables
    single = year.singles.read(value[:SINGLE_TYPES])
    single = expect(grids.shock_weights, single.reshape(-1, 2, len(grids.assets), SINGLE_TYPES))
    joint, gap, home = work.choose(grids, tastes, year.couples, value[SINGLE_TYPES:], gap)
    joint, gap = materialise(
        (joint + year.quality - weight * tastes.work_cost, gap - tastes.work_cost)
    )
    married = materialise(jnp.stack([joint + (1 - weight) * gap, joint - weight * gap]))
    return materialise(single - tastes.single_work_cost), married, Choices(saving, flow, home)


def _curved(assets: np.ndarray, values: Float[Array, "household asset"], place: Bracket) -> Array:
    """Interpolate with a parabola in each cell, since chords would understate concave values."""
    widths = np.diff(assets)
    second = jnp.diff(jnp.diff(values) * (1 / widths)) * (1 / (widths[1:] + widths[:-1]))
    second = jnp.pad(second, ((0, 0), (1, 1)), mode="edge")
    bend = materialise((second[:, 1:] + second[:, :-1]) * (widths**2 / 2))
    return place.at_finite(values) - place.weight * (1 - place.weight) * take(bend, place.below)
