"""A cohort's forward pass: college, then the flows of mass at every age (Shi, section 3.9)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.environment import Search, Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import (
    GROUPS,
    SINGLE_TYPES,
    Grids,
    Stencil,
    locate_assets,
    total,
)
from jaxmarriage.models.state_economy.year import market, work
from jaxmarriage.models.state_economy.year.household import Choices, mix
from jaxmarriage.models.state_economy.year.values import Policy
from jaxmarriage.numerics.grids.interpolation import materialise
from jaxmarriage.numerics.special.normal_tail import normal_tail


class People(NamedTuple):
    """A cohort at the start of a year. Singles' status is never married, then divorced."""

    single: Float[Array, "status asset single"]
    couple: Float[Array, "asset couple"]


class Homes(NamedTuple):
    """A cohort after the year's weddings and divorces.

    Attributes:
        single: Those who stayed single.
        parted: The newly divorced, by the assets of the couple.
        couple: All couples.
    """

    single: Float[Array, "status asset single"]
    parted: Float[Array, "asset single"]
    couple: Float[Array, "asset couple"]


class Spent(NamedTuple):
    """A cohort after its wage shocks, work and saving.

    Attributes:
        working: Wives at work, by their wage shock.
        spending: Households by cash on hand: singles by status and type, and then couples.
        single: Singles by what they saved.
        couple: Couples likewise, before births and changes in match quality.
    """

    working: Float[Array, "shock couple"]
    spending: Float[Array, "saver cash"]
    single: Float[Array, "status single asset"]
    couple: Float[Array, "couple asset"]


class Matches(NamedTuple):
    """A year's weddings and divorces.

    Attributes:
        pool: Those who begin it single, on the meeting nodes.
        hazard: Their chance of marrying, if they never have.
        wed: The newly married.
        ended: The couples who divorce.
        homes: Everyone, after that.
    """

    pool: market.Pool
    hazard: Float[Array, "asset single"]
    wed: Float[Array, "asset couple"]
    ended: Float[Array, "asset couple"]
    homes: Homes


class Flows(NamedTuple):
    """Where a cohort's mass is during one year, and at its end."""

    matches: Matches
    spent: Spent


def initial_assets(
    nodes: Float[Array, " asset"], median: Array, log_sd: Array, cap: Array
) -> Float[Array, " asset"]:
    """Split a censored lognormal linearly between asset nodes, which keeps its mean exactly."""
    level = jnp.minimum(nodes[1:], cap)
    score = jnp.log(level / median) / log_sd
    capped_mean = median * jnp.exp(log_sd**2 / 2) * ndtr(score - log_sd) + level * ndtr(-score)
    above = jnp.diff(capped_mean, prepend=0.0) / jnp.diff(nodes)
    return -jnp.diff(above, prepend=1.0, append=0.0)


def college_gain(single: Float[Array, "asset single"]) -> Float[Array, "asset sex"]:
    """The value of college to a childless entrant, before its cost (eq. 7)."""
    childless = single.reshape(-1, 2, 2, 2)[..., 0]
    return childless[..., 1] - childless[..., 0]


def enter(
    tastes: Tastes, assets: Float[Array, " asset"], single: Float[Array, "asset single"]
) -> Float[Array, "status asset single"]:
    """Entrants, who attend college if its gain exceeds a normal cost (eq. 3)."""
    score = (college_gain(single) - tastes.college_cost_mean) / tastes.college_cost_sd
    shares = normal_tail(score[..., None] * np.array([1.0, -1.0]))[0]
    childless = (assets[:, None, None] * shares)[..., None] * np.array([1.0, 0.0])
    return childless.reshape(-1, SINGLE_TYPES) * np.array([1.0, 0.0])[:, None, None]


def _weddings(
    grids: Grids,
    tastes: Tastes,
    search: Search,
    pool: market.Pool,
    threshold: Float[Array, " pair"],
) -> tuple[Float[Array, "asset single"], Float[Array, "asset couple"]]:
    """Each single's chance of marrying, and the new couples. Both sexes count the same weddings."""
    rates = materialise(market.meeting_rates(tastes, search, pool))
    shares = market.wedding_shares(tastes, threshold)
    chance = total(jnp.unstack(shares))
    hazard = market.per_single(grids, rates, pool, chance, chance)
    rates, (men, women) = market.partners(rates, pool)
    meetings = materialise(rates * men[:, None] * women).ravel()
    states = len(pool) ** 2 * SINGLE_TYPES
    families = Stencil(grids.pair_state[None], meetings[None]).spread(shares.T, states)
    return hazard, grids.pooled_shares.spread(
        families.reshape(len(pool) ** 2, -1), grids.sizes.assets
    )


def match(
    grids: Grids, tastes: Tastes, search: Search, threshold: Array, parting: Array, people: People
) -> Matches:
    """Take a cohort through the year's weddings and divorces."""
    seekers = people.single * tastes.keenness[:, None, None]
    pool = grids.meeting_shares.spread(seekers[0] + seekers[1], grids.sizes.meetings)
    hazard, wed = _weddings(grids, tastes, search, pool, threshold)
    ended = people.couple * parting
    homes = Homes(
        people.single - seekers * hazard, ended @ grids.parting, people.couple - ended + wed
    )
    return Matches(pool, hazard, wed, ended, homes)


def by_saver(table: Float[Array, "household ..."]) -> Float[Array, "saver ..."]:
    """Repeat the singles' rows, since the never married and the divorced behave alike."""
    return jnp.concatenate([table[:SINGLE_TYPES], table])


def spend(grids: Grids, year: Year, choices: Choices, homes: Homes) -> Spent:
    """Take households through their wage shocks, work and saving."""
    weights, nodes = grids.shock_weights, grids.sizes.assets
    origins = jnp.stack([homes.single, jnp.stack([jnp.zeros_like(homes.parted), homes.parted])])
    origins = origins.reshape(2, 2, nodes, GROUPS, 2).transpose(0, 2, 3, 1, 4)
    single_cash = year.singles.spread(
        materialise(origins).reshape(2, nodes, -1) * weights[:, None, None, None]
    )
    single_cash = single_cash.reshape(GROUPS, 2, 2, -1).swapaxes(0, 1).reshape(2, SINGLE_TYPES, -1)
    couple_cash, working = work.earn(grids, year.couples, choices.home, homes.couple)

    spending = jnp.concatenate([*single_cash, couple_cash])
    saved = materialise(locate_assets(by_saver(choices.saving), nodes)).spread(spending, nodes)
    single, couple = jnp.split(saved, [2 * SINGLE_TYPES])
    return Spent(working, spending, single.reshape(2, SINGLE_TYPES, nodes), couple)


def advance(
    grids: Grids, tastes: Tastes, year: Year, policy: Policy, people: People
) -> tuple[People, Flows]:
    """Move a cohort through one year."""
    matches = match(grids, tastes, year.search, policy.threshold, policy.parting, people)
    spent = spend(grids, year, policy.choices, matches.homes)
    couple = mix(year.transition.swapaxes(1, 2), spent.couple).T
    return People(spent.single.swapaxes(1, 2), couple), Flows(matches, spent)
