"""The coefficients of a year's linear response to changes in values and in people.

Types of household are independent of each other, and so are pairs who meet and couples who may
divorce. Each has a small matrix of derivatives, and `response.py` puts them together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.derivatives import blocks
from jaxmarriage.models.state_economy.derivatives.blocks import Matrices
from jaxmarriage.models.state_economy.inputs.environment import Search, Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import GROUPS, Grids, total
from jaxmarriage.models.state_economy.year import distribution, household, market
from jaxmarriage.models.state_economy.year.distribution import Homes, People
from jaxmarriage.models.state_economy.year.household import Spouses, Values

Pairs = Float[Array, "... _meeting _meeting _education _education _child _child"]
"""Pairs who meet, by his node and hers, then his education and hers, then their children."""


class Meetings(NamedTuple):
    """The pool of singles, its meeting rates, and how they respond to it."""

    pool: market.Pool
    rates: Float[Array, "education education"]
    rates_by_pool: Float[Array, "education education meeting single"]


class Backward(NamedTuple):
    """What a step back needs.

    Attributes:
        single: From `blocks.value_blocks`.
        married: Likewise.
        by_married: A pair's threshold and both expected gains, in the spouses' values by child,
            match node and sex.
        by_single: The same in each partner's value when single.
        expected: His expected gain and hers.
        divorce: Each spouse's V and the chance of divorce, in each one's gain from staying.
        transition: Of births and match quality.
    """

    single: Matrices
    married: Matrices
    by_married: Float[Array, "pair_of_nodes_and_educations row column"]
    by_single: Pairs
    expected: Pairs
    divorce: Float[Array, "sex couple 3 asset"]
    transition: Float[Array, "group state state"]


class Forward(NamedTuple):
    """What a step forward needs.

    Attributes:
        single: From `blocks.mass_blocks`.
        couple: Likewise.
        weddings: New couples by child and match node, in thresholds and in meetings.
        chance: That a pair marries, and its slope in their threshold.
        hazard: That a never-married single marries.
        parting: That a couple divorces.
        people: The cohort at the start of the year.
        transition: The transpose of `Backward.transition`.
        keenness: As in `Tastes`.
    """

    single: tuple[Matrices, Matrices, Matrices]
    couple: tuple[Matrices, Matrices]
    weddings: Float[Array, "pair_of_nodes_and_educations row column"]
    chance: Pairs
    hazard: Float[Array, "single asset"]
    parting: Float[Array, "couple asset"]
    people: People
    transition: Float[Array, "group state state"]
    keenness: Float[Array, " status"]


class Slopes(NamedTuple):
    """All of a year's coefficients; a lane's have a leading axis of ages."""

    backward: Backward
    forward: Forward
    meetings: Meetings


class Stages(NamedTuple):
    """What each stage of a solved year starts from, in the order in which they are computed."""

    following: Values
    spouses: Spouses
    single: Float[Array, "origin asset single"]
    married: Float[Array, "sex asset couple"]
    parting: Float[Array, "asset couple"]
    people: People
    homes: Homes
    savers: Float[Array, "couple asset"]


def people_by_type(people: People) -> People:
    """With types before assets, as changes are held; a second call turns them back."""
    return People(*(x.swapaxes(-1, -2) for x in people))


def values_by_type(values: Values, back: bool = False) -> Values:
    """With types first, as changes are held, or turned `back`."""
    married = jnp.moveaxis(values.married, *((-3, -1) if back else (-1, -3)))
    return Values(values.single.swapaxes(-1, -2), married)


def year_slopes(
    grids: Grids, tastes: Tastes, year: Year, following: Values, pool: market.Pool, people: People
) -> tuple[Slopes, Stages]:
    """Linearise `values.solve_year` and `distribution.advance` at a solution."""
    spouses = household.expected_values(year, following.married)
    outlook = household.look_ahead(tastes, following.single, spouses)
    tables, rises = blocks.save_with_rises(grids, tastes, year, outlook)
    single, married, choices = household.decide(grids, tastes, year, tables)
    gains = market.marriage_gains(grids, single[0], married)
    threshold, pull = jax.vjp(market.lowest_quality, gains)
    parting, divorce = _divorce(grids, tastes, year, single[1], married)
    matches = distribution.match(grids, tastes, year.search, threshold, parting, people)
    homes, hazard = matches.homes, matches.hazard
    spent = distribution.spend(grids, year, choices, homes)
    margins = blocks.margins(grids, tastes, year, tables, choices.home)
    given = grids, tastes, year, tables, rises, margins
    masses = blocks.mass_blocks(*given, homes.couple, spent.spending)

    one, meetings = jnp.ones_like(threshold), _meetings(tastes, year.search, pool)
    shares = jax.jvp(lambda x: market.wedding_shares(tastes, x), (threshold,), (one,))
    proposals = _proposals(grids, gains, jnp.stack(pull(one)[0], axis=1), *shares)
    backward = Backward(*blocks.value_blocks(*given), *proposals, divorce, year.transition)
    flows = (*_weddings(grids, meetings, *shares), hazard.T, parting.T, people_by_type(people))
    forward = Forward(*masses, *flows, year.transition.swapaxes(1, 2), tastes.keenness)
    stages = (following, spouses, single, married, parting, people, homes, spent.couple)
    return Slopes(backward, forward, meetings), Stages(*stages)


def _meetings(tastes: Tastes, search: Search, pool: market.Pool) -> Meetings:
    rates, linear = jax.linearize(lambda pool: market.meeting_rates(tastes, search, pool), pool)
    # The rates see the pool only through its mass by sex and education.
    groups = np.repeat(np.eye(GROUPS), 2, axis=1)
    units = groups[:, None] * jnp.full_like(pool, GROUPS / pool.size)
    by_type = jax.vmap(linear, out_axes=-1)(units) @ groups
    return Meetings(pool, rates, jnp.broadcast_to(by_type[:, :, None], (2, 2, *pool.shape)))


def _proposals(
    grids: Grids,
    gains: market.Gains,
    lowest: Float[Array, "match sex pair"],
    shares: Float[Array, "match pair"],
    steeper: Float[Array, "match pair"],
) -> tuple[Array, Pairs, Pairs]:
    """`Backward`'s `by_married`, `by_single` and `expected`.

    `lowest` is the threshold's slope in the gains, and `steeper` the shares' slope in it.
    """
    expected = [
        lowest * through + shares[:, None] * own[:, None]
        for through, own in zip(market.expected_gains(steeper, gains), np.eye(2), strict=True)
    ]
    by_gain = _by_pair(grids, jnp.stack([lowest, *expected]))
    return (
        _by_child(by_gain.reshape(3, -1, *by_gain.shape[3:])),
        -total(jnp.unstack(by_gain, axis=1)).swapaxes(0, 1),
        _by_pair(grids, jnp.stack(market.expected_gains(shares, gains))),
    )


def _weddings(
    grids: Grids, meetings: Meetings, shares: Array, steeper: Array
) -> tuple[Array, Pairs]:
    """`Forward`'s `weddings` and `chance`."""
    rates, (men, women) = market.partners(meetings.rates, meetings.pool)
    causes = jnp.stack([(rates * men[:, None] * women).ravel() * steeper, shares])
    chance = jnp.stack([total(shares), total(steeper)])
    return _by_child(_by_pair(grids, causes)).swapaxes(1, 2), _by_pair(grids, chance)


def _divorce(
    grids: Grids, tastes: Tastes, year: Year, divorced: Array, married: Array
) -> tuple[Array, Array]:
    """The chance of divorce, and `Backward.divorce`."""

    def outcome(married: Array) -> Array:
        values, parting = market.divorce(grids, tastes, year, divorced, married)
        return jnp.concatenate([values - married, parting[None]])

    found, linear = jax.linearize(outcome, married)
    slopes = [linear(sex[:, None, None] * jnp.ones_like(married)) for sex in np.eye(2)]
    return found[2], jnp.stack(slopes).transpose(0, 3, 1, 2)


def _by_pair(grids: Grids, table: Float[Array, "... pair"]) -> Pairs:
    lead, side = table.shape[:-1], (grids.sizes.meetings, 2, 2)
    order = len(lead) + np.array([0, 3, 1, 4, 2, 5])
    return table.reshape(*lead, *side, *side).transpose(*range(len(lead)), *order)


def _by_child(table: Pairs) -> Float[Array, "pair_of_nodes_and_educations row column"]:
    """Turn (row, column, pair) into matrices from (the couple's child, column) to (row, theirs)."""
    table = table.reshape(*table.shape[:2], -1, 4).transpose(2, 0, 3, 1)
    child = np.eye(2)[[0, 1, 1, 1], :, None]
    return (table[:, :, :, None] * child).reshape(len(table), 4 * table.shape[1], -1)
