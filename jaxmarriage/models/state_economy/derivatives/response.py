"""One year's linear response: `values.solve_year` and `distribution.advance`, for small changes.

The parameters are held fixed. Every change has a last axis of columns, such as a Jacobian's, and
values and people have types before assets.
Tests compare both steps with the automatic derivatives of the functions that they stand for.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.derivatives.slopes import Meetings, Pairs, Slopes
from jaxmarriage.models.state_economy.inputs.grids import FAMILIES, SINGLE_TYPES, Grids, total
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.tally import Subtotals
from jaxmarriage.numerics.grids.interpolation import materialise

PoolChange = Float[Array, "meeting single column"]


class Plans(NamedTuple):
    """The changes on which a year's choices turn.

    Attributes:
        single: Singles' outlook.
        joint: Couples' outlook, weighted between the spouses.
        threshold: The quality above which a pair marries.
        parting: The chance of divorce.
    """

    single: Float[Array, "single asset column"]
    joint: Float[Array, "couple asset column"]
    threshold: Pairs
    parting: Float[Array, "couple asset column"]


class Pushes(NamedTuple):
    """What a change in the parameters does to each stage of a year, at given inputs.

    Attributes:
        spouses: To spouses' expected values.
        single: To singles' Ṽ.
        married: To spouses' Ṽ.
        values: To V.
        parting: To the chance of divorce.
        pool: To the pool of singles.
        stayed: To those who stay single.
        wed: To the newly married.
        single_masses: To the rows of `blocks.mass_blocks`.
        couple_masses: Likewise.
        couples: To next year's couples.
    """

    spouses: Array | float = 0.0
    single: Array | float = 0.0
    married: Array | float = 0.0
    values: tuple[Array | float, Array | float] = (0.0, 0.0)
    parting: Array | float = 0.0
    pool: Array | float = 0.0
    stayed: Array | float = 0.0
    wed: Array | float = 0.0
    single_masses: Array | float = 0.0
    couple_masses: Array | float = 0.0
    couples: Array | float = 0.0


_NONE = Pushes()


def step_back(
    grids: Grids,
    weight: Array,
    slopes: Slopes,
    following: Values,
    pool: PoolChange,
    pushes: Pushes = _NONE,
) -> tuple[Values, Plans]:
    """The change in a year's values and plans. `weight` is the husband's."""
    given, nodes, columns = slopes.backward, grids.sizes.assets, pool.shape[-1]
    spouses = _mix(given.transition, following.married).reshape(-1, 2 * nodes, columns)
    spouses += pushes.spouses
    married = (given.married @ spouses + pushes.married).reshape(-1, 2, nodes, columns)
    single, divorced = jnp.split(given.single @ following.single + pushes.single, 2, axis=1)

    pooled = _apply(grids.to_pooled.dense(nodes), married.transpose(2, 0, 1, 3))
    terms = given.by_married @ pooled.reshape(len(given.by_married), -1, columns)
    terms = jnp.unstack(terms.reshape(*given.expected.shape[1:5], 3, 2, 2, columns), axis=4)
    his, hers = _sides(_apply(grids.to_meeting.dense(nodes), single.swapaxes(0, 1)))
    threshold, *gains = (
        term + by_his[..., None] * his + by_hers[..., None] * hers
        for term, by_his, by_hers in zip(terms, *given.by_single, strict=True)
    )
    reach = _reach(slopes.meetings, pool)
    searching = single + _per_single(grids, reach, list(given.expected), gains)

    # Couples by his education, hers, child and match node.
    married = married.reshape(2, 2, 2, -1, 2, nodes, columns)
    men, women = jnp.unstack(divorced.reshape(2, 2, 2, 1, 1, nodes, columns))
    his, hers = jnp.split(married, 2, axis=4)
    staying = his - men[:, None], hers - women
    extra, parting = (
        total(x * y for x, y in zip(part, staying, strict=True))
        for part in jnp.split(given.divorce.reshape(2, *married.shape[:4], 3, nodes, 1), [2], 5)
    )
    married = (married + extra).reshape(following.married.shape)
    his, hers = jnp.split(spouses, 2, axis=1)
    joint, parting = weight * his + (1 - weight) * hers, parting.reshape(his.shape) + pushes.parting
    values = Values(searching + pushes.values[0], married + pushes.values[1])
    return values, Plans(following.single, joint, threshold, parting)


def step_forward(
    grids: Grids, slopes: Slopes, people: People, plans: Plans, pushes: Pushes = _NONE
) -> tuple[People, tuple[PoolChange, Subtotals]]:
    """The change in next year's people, and in this year's pool and subtotals."""
    given, nodes, columns = slopes.forward, grids.sizes.assets, plans.single.shape[-1]
    keenness = given.keenness[:, None, None, None]
    singles = total(jnp.unstack(keenness * people.single)).swapaxes(0, 1)
    pool = _apply(grids.meeting_shares.dense(grids.sizes.meetings).T, singles)
    reach = _reach(slopes.meetings, pool)
    chance = given.chance[1, ..., None] * plans.threshold
    hazard = _per_single(grids, reach, [given.chance[0]] * 2, [chance] * 2)
    leaving = people.single * given.hazard[..., None] + given.people.single[..., None] * hazard
    stayed = people.single - keenness * leaving

    (rate, faster), men = reach[0], _sides(slopes.meetings.pool[..., None])[0]
    causes = [plans.threshold, faster * men + rate * _sides(pool)[0]]
    causes = materialise([x.reshape(-1, 4, columns) for x in causes])
    families = given.weddings @ jnp.concatenate(causes, axis=1)
    families = families.reshape(grids.sizes.meetings**2, -1, columns)
    wed = _apply(grids.pooled_shares.dense(nodes).T, families).swapaxes(0, 1) + pushes.wed
    ended = (
        people.couple * given.parting[..., None] + given.people.couple[..., None] * plans.parting
    )
    parted = _apply(grids.parting.T, ended)

    by_outlook, by_stayed, by_parted = given.single
    singles = by_stayed @ (stayed + pushes.stayed).reshape(-1, nodes, columns)
    singles += by_outlook @ jnp.tile(plans.single, (2, 1, 1)) + pushes.single_masses
    singles = singles.reshape(2, SINGLE_TYPES, -1, columns)
    singles += np.array([0.0, 1.0])[:, None, None, None] * (by_parted @ parted)
    couples = given.couple[0] @ plans.joint + given.couple[1] @ (people.couple - ended + wed)
    singles, sums = jnp.split(singles, [nodes], axis=2)
    couples, totals = jnp.split(couples + pushes.couple_masses, [nodes], axis=1)
    following = People(singles, _mix(given.transition, couples) + pushes.couples)

    groups = np.repeat(np.eye(FAMILIES), grids.sizes.match, axis=1)
    events = jnp.stack([_sum(_apply(groups, x), 1) for x in (wed, ended)])
    sums, totals = sums.reshape(-1, *sums.shape[2:]), _apply(groups, totals)
    subtotals = Subtotals(sums.swapaxes(0, 1), totals.swapaxes(0, 1), events)
    return following, (pool + pushes.pool, subtotals)


def _reach(meetings: Meetings, change: PoolChange) -> list[tuple[Pairs, Pairs]]:
    """For a man and then a woman, the rate of meeting each kind of partner, and its change."""
    rates = meetings.rates[:, :, None, None, None]
    moved = jnp.tensordot(meetings.rates_by_pool, change, 2)[:, :, None, None]
    partners = zip(_sides(meetings.pool[..., None]), _sides(change), strict=True)
    return [(rates * mass, moved * mass + rates * more) for mass, more in partners][::-1]


def _per_single(grids: Grids, reach: list, levels: list[Pairs], changes: list[Pairs]) -> Array:
    """The change in `market.per_single`."""
    his, hers = (
        rate * change + faster * level[..., None]
        for (rate, faster), level, change in zip(reach, levels, changes, strict=True)
    )
    sums = jnp.stack([_sum(his, 1, 3, 5), _sum(hers, 0, 2, 4)], axis=1)
    shares = grids.meeting_shares.dense(grids.sizes.meetings)
    return _apply(shares, sums.reshape(len(sums), SINGLE_TYPES, -1)).swapaxes(0, 1)


def _sides(table: Float[Array, "meeting single column"]) -> tuple[Pairs, Pairs]:
    """The men's entries and the women's, ready to broadcast over pairs."""
    men, women = jnp.unstack(table.reshape(len(table), 2, 2, 2, -1), axis=1)
    return men[:, None, :, None, :, None], women[None, :, None, :, None]


def _mix(chances: Float[Array, "group to source"], table: Float[Array, "couple ..."]) -> Array:
    return (chances @ table.reshape(*chances.shape[:2], -1)).reshape(table.shape)


def _apply(matrix: np.ndarray, table: Array) -> Array:
    """Multiply along the first axis."""
    return jnp.dot(matrix, table.reshape(len(table), -1)).reshape(len(matrix), *table.shape[1:])


def _sum(table: Array, *axes: int) -> Array:
    table = jnp.moveaxis(table, axes, range(len(axes)))
    return total(jnp.unstack(table.reshape(-1, *table.shape[len(axes) :])))
