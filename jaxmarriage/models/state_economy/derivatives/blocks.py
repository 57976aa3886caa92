"""The derivatives of a year's saving and work, as a small matrix for each type of household.

Most of a year's work is on arrays by cash and wage shock. But what goes in and comes out is by
assets alone, and no type reads another's. These matrices sum over cash and shocks once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.budget import Budget
from jaxmarriage.models.state_economy.inputs.environment import Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import (
    GROUPS,
    SINGLE_TYPES,
    Grids,
    Stencil,
    expect,
    locate_assets,
    total,
)
from jaxmarriage.models.state_economy.year import tally, work
from jaxmarriage.models.state_economy.year.distribution import by_saver
from jaxmarriage.models.state_economy.year.household import Outlook, Tables, save
from jaxmarriage.numerics.grids.interpolation import Bracket, materialise
from jaxmarriage.numerics.special.distributions import normal_density

Points = Float[Array, "option shock asset couple"]
Matrices = Float[Array, "_type _row _column"]


class Margins(NamedTuple):
    """What values and masses both depend on.

    Attributes:
        place: Where each household's saving falls among the asset nodes.
        shares: The chance of each option of work and each shock.
        margin: The density of wives who are indifferent to work.
        reading: Each of those points' weights on the nodes of cash.
    """

    place: Bracket
    shares: Points
    margin: work.Working
    reading: Float[Array, "option shock asset group cash"]


class Rises(NamedTuple):
    """How tables by cash respond to a household's own outlook at each asset node."""

    value: Float[Array, "household cash asset"]
    gap: Float[Array, "couple cash asset"]
    upper_share: Float[Array, "household cash asset"]
    by_cash: list[Float[Array, "household cash asset"]]


def save_with_rises(
    grids: Grids, tastes: Tastes, year: Year, outlook: Outlook
) -> tuple[Tables, Rises]:
    """`household.save`. One change at each node, made to all types at once, gives the rises."""

    def results(own: Array) -> tuple[Rises, Tables]:
        found = save(grids, tastes, year, outlook._replace(own=own))
        upper = locate_assets(found.saving, grids.sizes.assets).weight
        return Rises(found.value, found.gap, upper, tally.by_cash(year, *found[:2])), found

    _, linear, tables = jax.linearize(results, outlook.own, has_aux=True)

    def probe(node: Array) -> Rises:
        return linear(jnp.broadcast_to(node, outlook.own.shape))

    return tables, jax.vmap(probe, out_axes=-1)(jnp.eye(grids.sizes.assets))


def margins(
    grids: Grids, tastes: Tastes, year: Year, tables: Tables, home: work.Working
) -> Margins:
    """Where households stand between asset nodes, and wives between work and home."""
    weights, budget = grids.shock_weights, year.couples
    joint = work.options(grids, budget, tables.value[SINGLE_TYPES:])
    both = (weights[:, None] * weights)[..., None, None] * (1 / tastes.work_spread)
    margin = normal_density(work.gain_from_work(tastes, joint)) * both
    shares, margin = materialise((work.shares(grids, home), margin))
    reading = budget.dense(budget.cubic()).reshape(*shares.shape[:3], GROUPS, -1)
    place = materialise(locate_assets(tables.saving, grids.sizes.assets))
    return Margins(place, shares, margin, reading)


def value_blocks(
    grids: Grids, tastes: Tastes, year: Year, tables: Tables, rises: Rises, given: Margins
) -> tuple[Matrices, Matrices]:
    """Differentiate `household.decide`. Rows and columns run over assets.

    Returns:
        Singles' Ṽ by origin, from their outlook; and spouses' Ṽ by sex, from their expected
        values by sex.
    """
    place, shares, margin, reading = given
    single_rise, couple_rise = jnp.split(rises.value, [SINGLE_TYPES])
    # Spouses value her work differently, so its chance moves the gap between them.
    gap = work.options(grids, year.couples, tables.gap)
    pull = materialise(margin * work.widening(tastes, gap))
    pull = materialise(jnp.concatenate([-total(pull)[None], pull]))
    own, cross = _collapse(shares, reading), _collapse(pull, reading)
    nodes = np.arange(grids.sizes.assets)
    kept = _lottery(place.below[..., None], place.weight[..., None], nodes)[0]
    carried = tastes.discount_factor * (own @ materialise(kept[SINGLE_TYPES:]))
    married = _by_sex(tastes, own @ couple_rise, own @ rises.gap + cross @ couple_rise, carried)
    return _over_shocks(grids, year.singles, year.singles.cubic()) @ single_rise, married


def mass_blocks(
    grids: Grids,
    tastes: Tastes,
    year: Year,
    tables: Tables,
    rises: Rises,
    given: Margins,
    couples: work.States,
    spending: Float[Array, "saver cash"],
) -> tuple[tuple[Matrices, Matrices, Matrices], tuple[Matrices, Matrices]]:
    """Differentiate `distribution.spend` and `tally.subtotal`.

    Rows are savers by assets, and then subtotals. Singles' are by status and type.

    Returns:
        Singles', from the outlook, from those who stayed single and from the newly divorced; and
        couples', from the outlook and from the couples.
    """
    (place, shares, margin, reading), nodes = given, grids.sizes.assets
    budget, couple_rise = year.couples, rises.value[SINGLE_TYPES:]
    # Mass at cash nodes becomes savers and sums. Saving also moves them, at given mass.
    below, weight = materialise([by_saver(x)[:, None] for x in place])
    lottery, steps = _lottery(below, weight, np.arange(nodes)[:, None])
    quantities = [by_saver(x)[:, None] for x in tally.by_cash(year, tables.saving, tables.utility)]
    outcomes = _rows(lottery, *quantities)
    moved = materialise(steps * spending[:, None]) @ by_saver(rises.upper_share)
    sums = [spending[:, None] @ by_saver(x) for x in rises.by_cash]
    split = 2 * SINGLE_TYPES
    (single_moved, couple_moved), outcomes = (
        jnp.split(x, [split]) for x in (_rows(moved, *sums), outcomes)
    )
    held, divided, pooled = tally.holdings(grids, tastes, year)

    arriving = _over_shocks(grids, year.singles, year.singles.lottery()).swapaxes(1, 2)
    stayed, parted = jnp.split(outcomes[0] @ materialise(by_saver(arriving)), 2, axis=2)
    singles = (
        _with_stocks(single_moved, None),
        _with_stocks(stayed, held.T),
        _with_stocks(parted[SINGLE_TYPES:], divided.T),
    )
    switching, staying = _earning(grids, budget, reading, shares, margin * couples)
    switching, staying = (
        jnp.split(x, [grids.sizes.cash], axis=1) for x in (switching @ couple_rise, staying)
    )
    couple = (
        _with_stocks(outcomes[1] @ switching[0] + couple_moved, None, switching[1]),
        _with_stocks(outcomes[1] @ staying[0], pooled.T, staying[1]),
    )
    return singles, couple


def _by_sex(tastes: Tastes, joint: Matrices, gap: Matrices, carried: Matrices) -> Matrices:
    """His and her Ṽ in his and her outlook.

    `joint` and `gap` are the responses to the outlook's first part, and `carried` the gap's own.
    """
    weight = tastes.husband_weight
    row = jnp.stack([1 - weight, -weight])[:, None, None, None]
    column, sign = jnp.stack([weight, 1 - weight])[:, None], np.array([[1.0], [-1.0]])
    joint, gap, carried = (x[:, None, :, None] for x in (joint, gap, carried))
    both = (joint + row * gap) * column + row * sign * carried
    return both.reshape(len(both), 2 * both.shape[2], -1)


def _lottery(below: Array, weight: Array, node: np.ndarray) -> tuple[Array, Array]:
    """The share of savers at each node, and its slope in the upper one's weight."""
    lower, upper = (jnp.where(below + k == node, 1.0, 0.0) for k in (0, 1))
    return lower + weight * (upper - lower), upper - lower


def _earning(
    grids: Grids, budget: Budget, reading: Array, shares: Points, margin: work.Working
) -> tuple[Matrices, Matrices]:
    """`work.earn`'s two results, from the table of values and from the couples."""
    # The mass at each point is counted at its cash nodes, and under the wife's shock.
    wages, lead = grids.sizes.wages, reading.shape[:-1]
    option = jnp.broadcast_to(np.eye(wages + 1, wages, -1)[:, None, None, None], (*lead, wages))
    counted = jnp.concatenate([budget.dense(budget.lottery()).reshape(*lead, -1), option], axis=-1)
    counted = materialise(counted)
    arriving, deciding = ((x[1:] - x[0]).reshape(-1, *x.shape[3:]) for x in (counted, reading))
    pushed = margin.reshape(len(arriving), GROUPS, -1)
    pushed, arriving = materialise([x.transpose(1, 2, 0) for x in (pushed, arriving)])
    crossed = (pushed[:, :, None] * arriving[:, None]).reshape(GROUPS, -1, len(deciding))
    switching = crossed @ materialise(deciding.swapaxes(0, 1))
    staying = materialise(_collapse(shares, counted).swapaxes(1, 2))
    return switching.reshape(len(staying), -1, grids.sizes.cash), staying


def _collapse(coefficients: Points, weights: Array) -> Float[Array, "couple asset node"]:
    """Sum over options and shocks the coefficients times each point's weights on the nodes."""
    terms = coefficients.reshape(*weights.shape[:-1], -1, 1) * weights[..., None, :]
    matrices = total(terms.reshape(-1, *terms.shape[2:]))
    return materialise(matrices.reshape(len(matrices), -1, weights.shape[-1]).swapaxes(0, 1))


def _over_shocks(
    grids: Grids, budget: Budget, stencil: Stencil
) -> Float[Array, "single origin_and_asset cash"]:
    """Singles' expected weights on the cash nodes."""
    weights = budget.dense(stencil).reshape(grids.sizes.wages, -1, GROUPS, grids.sizes.cash)
    weights = expect(grids.shock_weights, weights).swapaxes(0, 1)
    return jnp.repeat(weights, SINGLE_TYPES // GROUPS, axis=0)


def _with_stocks(block: Matrices, assets: Array | None, *more: Matrices) -> Matrices:
    """Add the rows that count households and their assets, which the outlook does not move."""
    nodes, row = block.shape[2], jnp.zeros_like(block[:, :1])
    stocks = (row, row) if assets is None else (row + 1, row + assets[:, None])
    return _rows(block[:, :nodes], *stocks, block[:, nodes:], *more)


def _rows(*parts: Matrices) -> Matrices:
    return materialise(jnp.concatenate(materialise(parts), axis=1))
