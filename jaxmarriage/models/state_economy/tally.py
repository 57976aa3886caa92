"""The totals that moments, prices and welfare need from one cohort in one year."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.distribution import Flows
from jaxmarriage.models.state_economy.environment import Year
from jaxmarriage.models.state_economy.grids import SINGLE_TYPES, Grids
from jaxmarriage.models.state_economy.household import cash_and_ceiling
from jaxmarriage.models.state_economy.values import Policy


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


class Subtotals(NamedTuple):
    """A year's sums over assets or cash, by type. The rest of `Tally` is left until afterwards."""

    single: Float[Array, "... quantity single"]
    couple: Float[Array, "... quantity couple"]
    household: Float[Array, "... quantity household"]


def subtotal(
    grids: Grids, year: Year, policy: Policy, flows: Flows, split: Float[Array, ""]
) -> Subtotals:
    """Sum one year's mass over assets and cash. `split` is the wife's share on divorce."""
    assets, choices = year.ceiling * grids.assets[:, None], policy.choices
    shares = 2 * jnp.where(np.arange(SINGLE_TYPES) < SINGLE_TYPES // 2, 1 - split, split)
    single = [
        flows.single[0],
        flows.single[1] + flows.parted,
        assets * (flows.single[0] + flows.single[1] + shares * flows.parted),
        (flows.start.single[0] + flows.start.single[1]) * policy.values.single,
    ]
    couple = [
        flows.couple,
        flows.wed,
        flows.start.couple * policy.parting,
        2 * assets * flows.couple,
        *(flows.start.couple * value for value in policy.values.married),
    ]
    cash, top = cash_and_ceiling(year)
    by_cash = [cash, top * choices.saving, choices.saving > 1 - 1e-9, choices.utility]
    ones = jnp.ones(len(assets))
    return Subtotals(
        ones @ jnp.stack(single),
        jnp.concatenate([ones @ jnp.stack(couple), flows.working]),
        jnp.stack([flows.spending * x for x in by_cash]) @ np.ones(cash.shape[-1]),
    )


def tally(subtotals: Subtotals) -> Tally:
    """Sum the subtotals of every age over children and match quality."""

    def by_group(table: Array) -> Array:
        return table.reshape(*table.shape[:2], 2, 2, -1).sum(-1).swapaxes(0, 1)

    def by_person(single: Array, his: Array, hers: Array) -> Array:
        return single + jnp.stack([his.sum(-1), hers.sum(-2)], axis=-2)

    def by_household(single: Array, couple: Array) -> Array:
        return jnp.stack([single.sum((-2, -1)), couple.sum((-2, -1))], axis=-1)

    never, divorced, single_assets, single_value = by_group(subtotals.single)
    couple = by_group(subtotals.couple)
    couples, weddings, divorces, couple_assets, his_value, her_value = couple[:6]
    alone = by_group(subtotals.household[..., :SINGLE_TYPES])
    paired = by_group(subtotals.household[..., SINGLE_TYPES:])
    cash, saved = (alone[:2] + paired[:2]).sum((-2, -1))
    return Tally(
        never,
        divorced,
        couples,
        weddings,
        divorces,
        couple[6:].sum(-2).swapaxes(0, 1),
        by_household(single_assets, couple_assets),
        cash,
        saved,
        by_household(alone[2], 2 * paired[2]),
        by_person(alone[3], paired[3], paired[3]),
        by_person(single_value, his_value, her_value),
    )
