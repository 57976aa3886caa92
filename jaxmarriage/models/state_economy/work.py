"""Wives' work under a normal taste shock, averaged over both wage shocks (Shi, equation 2).

The arrays here, by the wife's option and the husband's shock, are the largest in a year. Both
steps therefore have derivative rules that sum over those axes once, which leaves a small matrix
for each type of couple. A change then costs a product with that matrix.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.budget import Budget
from jaxmarriage.models.state_economy.environment import Tastes
from jaxmarriage.models.state_economy.grids import GROUPS, Sizes, expect, make_grids, total
from jaxmarriage.numerics.interpolation import materialise
from jaxmarriage.numerics.normal_tail import normal_tail
from jaxmarriage.numerics.special import normal_density

Table = Float[Array, "couple cash"]
Points = Float[Array, "option shock asset couple"]
"""The wife's first option is to stay home, and the others are to work at each of her shocks."""
Working = Float[Array, "shock shock asset couple"]
States = Float[Array, "asset couple"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def choose(
    sizes: Sizes, tastes: Tastes, budget: Budget, joint: Table, gap: Table
) -> tuple[States, States, Working]:
    """Expected `joint` and `gap` with the wife's costs of work, and the chance that she stays home.

    Spouses consume alike, so the weighted sum of their values and his less hers carry both.
    """
    weights = make_grids(sizes).shock_weights
    joint, gap = (_read(sizes, budget, table) for table in (joint, gap))
    home, option = normal_tail(_gain(tastes, joint))
    widening = (1 - home) * (gap[1:] - gap[0] + tastes.work_cost)
    joint = expect(weights, joint[0] + tastes.work_spread * expect(weights, option))
    return joint, expect(weights, gap[0] + expect(weights, widening)), home


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def earn(
    sizes: Sizes, tastes: Tastes, budget: Budget, joint: Table, home: Working, couples: States
) -> tuple[Table, Float[Array, "shock couple"]]:
    """Couples by cash on hand, and working wives by their shock.

    `home` must be what `choose` gives for these arguments, through which it is differentiated.
    """
    mass = materialise(_shares(sizes, home) * couples)
    return budget.spread(mass), _working(mass)


def _read(sizes: Sizes, budget: Budget, table: Table, slopes: bool = False) -> Points:
    return budget.read(table, slopes).reshape(-1, sizes.wages, sizes.assets, len(table))


def _gain(tastes: Tastes, joint: Points) -> Working:
    """The gain from her work, in standard deviations of the taste shock."""
    return (joint[1:] - joint[0] - tastes.wife_work_cost) * (1 / tastes.work_spread)


def _shares(sizes: Sizes, home: Working) -> Points:
    """The chance of each option and shock."""
    weights = make_grids(sizes).shock_weights
    options = [expect(weights, home)[None], weights[:, None, None, None] * (1 - home)]
    return jnp.concatenate(options) * weights[:, None, None]


def _working(mass: Points) -> Float[Array, "shock couple"]:
    return jnp.ones(mass.shape[2]) @ total(mass[1:, shock] for shock in range(mass.shape[1]))


def _margin(sizes: Sizes, tastes: Tastes, gain: Working) -> Working:
    """How the chance of work at each pair of shocks rises with the value of working."""
    weights = make_grids(sizes).shock_weights
    both = (weights[:, None] * weights)[..., None, None]
    return normal_density(gain) * both * (1 / tastes.work_spread)


def _from_home(moved: Working) -> Points:
    """What the working options gain, the first loses."""
    return jnp.concatenate([-total(moved)[None], moved])


def _summed(points: Array) -> Array:
    """Add up over options and shocks."""
    return total(points.reshape(-1, *points.shape[2:]))


def _by_group(points: Array) -> Array:
    return points.reshape(*points.shape[:-1], GROUPS, -1)


def _collapse(
    coefficients: Points, weights: Float[Array, "point cash"]
) -> Float[Array, "couple asset cash"]:
    """The matrices of `table -> _summed(coefficients * (weights @ table))`."""
    grouped = _by_group(coefficients)
    matrices = _summed(grouped[..., None] * weights.reshape(*grouped.shape[:-1], 1, -1))
    return materialise(matrices.reshape(len(matrices), -1, weights.shape[-1]).swapaxes(0, 1))


def _product(matrices: Float[Array, "couple row column"], change: Array) -> Array:
    return jnp.einsum("crk,ck->cr", matrices, change)


def _along(slopes: Array, shift: Float[Array, " point"]) -> Array:
    """The change at each point when it shifts along its grid of cash."""
    grouped = _by_group(slopes)
    return (grouped * shift.reshape(*grouped.shape[:-1], 1)).reshape(slopes.shape)


@choose.defjvp
def _choose_change(sizes: Sizes, given: tuple, changes: tuple) -> tuple:
    (tastes, budget, *tables), (moved, shifted, joint_rise, gap_rise) = given, changes
    results = choose(sizes, *given)
    joint, gap = (_read(sizes, budget, table) for table in tables)
    joint_slope, gap_slope = (_read(sizes, budget, table, True) for table in tables)
    gain, shares = materialise((_gain(tastes, joint), _shares(sizes, results[2])))
    margin = materialise(_margin(sizes, tastes, gain))
    switching = materialise(margin * (gap[1:] - gap[0] + tastes.work_cost))
    reading, pull, works = budget.dense(budget.cubic()), _from_home(switching), _summed(shares[1:])
    own, cross = _collapse(shares, reading), _collapse(pull, reading)
    joint_change = (
        _product(own, joint_rise).T
        + _summed(_along(shares * joint_slope, shifted.offset))
        - works * moved.wife_work_cost
        + _summed(margin) * tastes.work_spread * moved.work_spread
    )
    gap_change = (
        (_product(own, gap_rise) + _product(cross, joint_rise)).T
        + _summed(_along(shares * gap_slope + pull * joint_slope, shifted.offset))
        + works * moved.work_cost
        - _summed(switching) * moved.wife_work_cost
        - _summed(switching * gain) * moved.work_spread
    )
    # `earn` does not read this one, so it is computed only for second derivatives.
    rise = jax.jvp(lambda x, *y: _gain(x, _read(sizes, *y)), given[:3], changes[:3])[1]
    return results, (joint_change, gap_change, -normal_density(gain) * rise)


@earn.defjvp
def _earn_change(sizes: Sizes, given: tuple, changes: tuple) -> tuple:
    (tastes, budget, joint, home, couples), (moved, shifted, joint_rise, _, more) = given, changes
    gain = materialise(_gain(tastes, _read(sizes, budget, joint)))
    margin, shares = materialise((_margin(sizes, tastes, gain) * couples, _shares(sizes, home)))

    # Where the mass at each point is counted: at its cash nodes, and under its wife's shock.
    shape, nodes = (sizes.wages + 1, sizes.wages, sizes.assets, GROUPS, -1), sizes.cash
    option = jnp.eye(shape[0], sizes.wages, -1)[:, None, None, None]
    counted = [
        budget.dense(budget.lottery()).reshape(shape),
        jnp.broadcast_to(option, (*shape[:-1], shape[1])),
    ]
    counted, reading = (
        jnp.concatenate(counted, axis=-1),
        budget.dense(budget.cubic()).reshape(shape),
    )
    arriving, deciding = ((x[1:] - x[0]).reshape(-1, *x.shape[3:]) for x in (counted, reading))
    pushed = _by_group(margin).reshape(len(arriving), GROUPS, -1)
    pushed, arriving = materialise([x.transpose(1, 2, 0) for x in (pushed, arriving)])
    crossed = (pushed[:, :, None] * arriving[:, None]).reshape(GROUPS, -1, len(deciding))
    switching = (crossed @ deciding.swapaxes(0, 1)).reshape(len(joint), -1, nodes)
    staying = _collapse(shares, counted.reshape(-1, counted.shape[-1])).swapaxes(1, 2)
    by_tables = _product(staying, more.T) + _product(switching, joint_rise)

    richer = _along(_read(sizes, budget, joint, True), shifted.offset)
    rise = richer[1:] - richer[0] - moved.wife_work_cost - gain * moved.work_spread
    direct = materialise(_from_home(margin * rise))
    spread = jax.jvp(Budget.spread, (budget, shares * couples), (shifted, direct))[1]
    found = (spread + by_tables[:, :nodes], _working(direct) + by_tables[:, nodes:].T)
    return earn(sizes, *given), found
