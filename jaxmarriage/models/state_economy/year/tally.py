"""The totals that moments, prices and welfare need from one cohort in one year."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.environment import Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import (
    FAMILIES,
    GROUPS,
    SINGLE_TYPES,
    Grids,
    total,
)
from jaxmarriage.models.state_economy.year.distribution import Flows, Homes, People, Spent, by_saver
from jaxmarriage.models.state_economy.year.household import Choices, Values, cash_and_ceiling
from jaxmarriage.numerics.grids.interpolation import materialise


class Tally(NamedTuple):
    """Totals over a cohort that has mass one of each sex, after the year's weddings and divorces.

    Attributes:
        never_married: The never married.
        divorced: The currently divorced.
        couples: Couples, by his education and hers.
        weddings: New couples, likewise.
        divorces: Ended marriages, likewise.
        working_wives: Wives at work, by their wage shock and education.
        assets: Assets of singles and of couples, before saving.
        cash: Cash on hand, which is assets plus earnings after tax.
        saved: Next year's assets.
        at_ceiling: Adults, single and married, who save all that the ceiling allows.
        utility: Utility from consumption.
        value: Lifetime value at the start of the year.
        began_single: The never married, and then the divorced, at the start of the year.
        began_married: Couples at the start of the year.
        mothers: Wives with a child, and then those of them at work, by education.
        womens_units: Women's efficiency units, where their shocks alone do not give them.

    The three before the last are None in a solution that was saved without them.
    """

    never_married: Float[Array, "... sex education"]
    divorced: Float[Array, "... sex education"]
    couples: Float[Array, "... education education"]
    weddings: Float[Array, "... education education"]
    divorces: Float[Array, "... education education"]
    working_wives: Float[Array, "... shock education"]
    assets: Float[Array, "... household"]
    cash: Float[Array, "..."]
    saved: Float[Array, "..."]
    at_ceiling: Float[Array, "... household"]
    utility: Float[Array, "... sex education"]
    value: Float[Array, "... sex education"]
    began_single: Float[Array, "... status sex education"] | None = None
    began_married: Float[Array, "... education education"] | None = None
    mothers: Float[Array, "... 2 education"] | None = None
    womens_units: Float[Array, "... education"] | None = None


class Subtotals(NamedTuple):
    """A year's sums over assets or cash. The rest of `Tally` is left until afterwards.

    Attributes:
        single: By status and type: their number, their assets, and the sums of `by_cash`.
        couple: The same, and then working wives by their shock.
        events: Weddings and divorces.
    """

    single: Float[Array, "... quantity status_and_type"]
    couple: Float[Array, "... quantity type"]
    events: Float[Array, "... quantity type"]

    def grouped(self) -> "Subtotals":
        """With couples summed over match quality."""
        return Subtotals(self.single, *(_by_group(x, FAMILIES) for x in self[1:]))


def holdings(grids: Grids, tastes: Tastes, year: Year) -> tuple[Array, Array, Array]:
    """The assets at each node of each part of `Homes`, by node and type."""
    assets = year.ceiling * grids.assets[:, None]
    return assets, assets * jnp.repeat(tastes.settlement, SINGLE_TYPES // 2), 2 * assets


def by_cash(year: Year, saving: Array, utility: Array) -> list[Float[Array, "household cash"]]:
    """Cash, next year's assets, whether they are at the ceiling, and utility."""
    cash, top = cash_and_ceiling(year)
    return [cash, top * saving, (saving > 1 - 1e-9) * 1.0, utility]


def household_sums(
    grids: Grids, tastes: Tastes, year: Year, choices: Choices, homes: Homes, spent: Spent
) -> tuple[Array, Array]:
    """The first two fields of `Subtotals`."""
    (never, divorced), parted, couple = homes
    own, kept, pooled = holdings(grids, tastes, year)
    single = [never, divorced + parted, own * never, own * divorced + kept * parted]
    stocks = jnp.ones(len(own)) @ jnp.hstack(materialise([*single, couple, pooled * couple]))
    single, couple = (x.reshape(2, -1) for x in jnp.split(stocks, [4 * SINGLE_TYPES]))
    quantities = materialise([by_saver(x) for x in by_cash(year, choices.saving, choices.utility)])
    sums = jnp.stack([x * spent.spending for x in quantities]) @ np.ones(grids.sizes.cash)
    alone, paired = jnp.split(sums, [2 * SINGLE_TYPES], axis=1)
    return jnp.concatenate([single, alone]), jnp.concatenate([couple, paired, spent.working])


def subtotal(grids: Grids, tastes: Tastes, year: Year, choices: Choices, flows: Flows) -> Subtotals:
    """Sum one year's mass over assets and cash."""
    events = jnp.stack([jnp.ones(len(x)) @ x for x in (flows.matches.wed, flows.matches.ended)])
    return Subtotals(
        *household_sums(grids, tastes, year, choices, flows.matches.homes, flows.spent), events
    )


def tally(subtotals: Subtotals, people: People, values: Values) -> Tally:
    """The totals of every age, from its subtotals, and its people and values at the start."""

    def by_education(table: Array) -> Array:
        return _by_group(table).reshape(*table.shape[:2], 2, 2).swapaxes(0, 1)

    def by_person(single: Array, his: Array, hers: Array) -> Array:
        return single + jnp.stack([his.sum(-1), hers.sum(-2)], axis=-2)

    def by_household(single: Array, couple: Array) -> Array:
        return jnp.stack([single.sum((-2, -1)), couple.sum((-2, -1))], axis=-1)

    never, divorced = map(by_education, jnp.split(subtotals.single, 2, axis=-1))
    single_assets, alone = never[1] + divorced[1], never[2:] + divorced[2:]
    couple, (weddings, divorces) = map(by_education, subtotals[1:])
    (couples, couple_assets), paired, working = couple[:2], couple[2:6], couple[6:]
    ones = jnp.ones(people.couple.shape[1])
    single_value = by_education(ones @ (people.single * values.single[:, None])).sum(0)
    spouses_values = by_education(ones @ (people.couple[:, None] * values.married))
    cash, saved = (alone[:2] + paired[:2]).sum((-2, -1))
    with_child = by_education(subtotals.couple[..., 1::2]).sum(-2)
    return Tally(
        never[0],
        divorced[0],
        couples,
        weddings,
        divorces,
        working.sum(-2).swapaxes(0, 1),
        by_household(single_assets, couple_assets),
        cash,
        saved,
        by_household(alone[2], 2 * paired[2]),
        by_person(alone[3], paired[3], paired[3]),
        by_person(single_value, *spouses_values),
        by_education(ones @ people.single).swapaxes(0, 1),
        by_education(ones @ people.couple[:, None])[0],
        jnp.stack([with_child[0], with_child[6:].sum(0)], axis=1),
    )


def _by_group(table: Float[Array, "... type"], groups: int = GROUPS) -> Float[Array, "... group"]:
    return total(jnp.unstack(table.reshape(*table.shape[:-1], groups, -1), axis=-1))
