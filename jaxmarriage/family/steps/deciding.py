"""Applying a rule: who is together, at what power, and what that is worth to each.

Arrays here have power first, after the members. Any other axes are the caller's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.core import InputError
from jaxmarriage.family.declare import rules
from jaxmarriage.family.declare.bargaining import Agreement, Surplus
from jaxmarriage.family.declare.rules import Rule
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import Household
from jaxmarriage.family.grid.tabulate import along
from jaxmarriage.numerics.grids.interpolation import (
    cell_indices,
    locate_fixed,
    materialise,
    read_finite,
)
from jaxmarriage.numerics.special.distributions import normal_density
from jaxmarriage.numerics.special.normal_tail import tail_probability

Values = Float[Array, "member #power ..."]


# The shocks under which a couple renegotiates are taken in this many bands.
_BANDS = 4


class Cells(NamedTuple):
    """The axis along which each node stands for a cell, and the width of each cell.

    With `heights`, the mass has a density that is linear between the nodes, `width` apart.
    """

    axis: int
    width: Float[Array, "..."]
    heights: Float[Array, "..."] | None = None


class Verdict(NamedTuple):
    """What one branch of a rule decides.

    Attributes:
        together: The chance that this branch applies and the union goes ahead.
        apart: The chance that it applies and the union does not.
        power: Her power if it does; None if that does not move.
        assets: Her assets and his on parting, if they settle on a split of their own.
    """

    together: Float[Array, "#power ..."]
    apart: Float[Array, "#power ..."]
    power: Float[Array, "#power ..."] | None
    assets: Values | None = None


class Decision(NamedTuple):
    """Each member's value before a rule applies, its verdicts, and its first branch's surplus."""

    value: Values
    verdicts: tuple[Verdict, ...]
    surplus: Surplus
    outside: Values


Settlement = Callable[[Surplus, Array, Values], tuple[Agreement, Values, Values]]
"""From a surplus, the power and the costs: the agreement, the values of parting, and the split."""


def smooth_state(house: Household) -> str | None:
    """The couple's state across which thresholds are integrated."""
    walks = (
        x for x, state in house.states.items() if isinstance(state, RandomWalk) and "." not in x
    )
    return next(walks, None)


def decide(
    rule: Rule,
    inside: Values,
    outside: Values,
    grid: Float[np.ndarray, " power"] | None,
    power: Float[Array, "#power ..."],
    *,
    parting: bool,
    on_nodes: bool = False,
    cells: Cells | None = None,
    settlement: Settlement | None = None,
) -> Decision:
    """Compare the union with its alternative.

    Args:
        rule: The rule, with its numbers tabulated.
        inside: Each member's value in the union, at every node of power.
        outside: Their values otherwise.
        grid: The nodes of power; None for a fixed weight.
        power: The incoming power.
        parting: Whether the change of status, which bears the cost, is to the alternative.
        on_nodes: Whether the incoming power is the grid itself.
        cells: Where to integrate across the threshold, if anywhere.
        settlement: How a partner's consent can be bought, if it can.
    """
    value, verdicts, first = 0.0, [], []
    for chance, branch in rule.branches():
        cost = branch.cost if isinstance(branch.cost, tuple | list) else (branch.cost,) * 2
        cost = jnp.stack(jnp.broadcast_arrays(*cost, jnp.zeros((1,) * power.ndim))[:2])
        union, threat = (
            (inside, materialise(outside - cost)) if parting else (inside - cost, outside)
        )
        gains = union - threat
        nodes = np.array([0.5]) if grid is None else grid
        surplus = Surplus(nodes, gains[0], gains[1], power if on_nodes else None)
        first = first or [surplus, threat]
        _check(branch, grid, settlement)
        split, chance = None, jnp.asarray(chance)
        if parting and branch.sd is not None and type(branch).agree is rules.Renegotiate.agree:
            worth, outcomes = _renegotiate(surplus, power, threat, jnp.asarray(branch.sd))
            value += chance * worth
            verdicts += [Verdict(chance * x.together, chance * x.apart, x.power) for x in outcomes]
            continue
        if getattr(branch, "settle", False) and settlement is not None:
            agreement, threat, split = settlement(surplus, power, cost)
        else:
            agreement = branch.agree(surplus, power)
        moved = grid is not None and agreement.power is not power
        if moved and branch.sd is not None and not isinstance(branch, rules.BothGain):
            raise InputError(
                f"{type(branch).__name__} moves power, so it cannot have a shock (sd): the bargain "
                "would depend on the draw. Put the shock in a state, such as love."
            )
        if grid is not None and (moved or not on_nodes):
            member, _, *cell = cell_indices(union.shape)
            union = read_finite(
                union, member, materialise(locate_fixed(grid, agreement.power)), *cell
            )
        share, worth = _weigh(agreement, union, threat, branch.sd, cells)
        value += chance * worth
        agreed = agreement.power if moved else None
        verdicts.append(Verdict(chance * share, chance * (1 - share), agreed, split))
    return Decision(jnp.asarray(value), tuple(verdicts), *first)


def outcome(
    verdicts: tuple[Verdict, ...], power: Float[Array, " 1"], pick: Callable[[Array], Array]
) -> tuple[Array, Float[Array, " 1"], Float[Array, " member"]]:
    """What becomes of one couple, where `pick` chooses a position among some chances.

    Returns:
        Whether they are together, at what power, and the assets of any settlement, or else NaN.
    """
    found = pick(jnp.concatenate([chance.ravel() for x in verdicts for chance in x[:2]]))
    powers = jnp.stack([jnp.reshape(power if x.power is None else x.power, 1) for x in verdicts])
    assets = [jnp.full(2, jnp.nan) if x.assets is None else x.assets.ravel() for x in verdicts]
    return found % 2 == 0, powers[found // 2], jnp.stack(assets)[found // 2]


def _check(rule: Rule, grid: np.ndarray | None, settlement: Settlement | None) -> None:
    name = type(rule).__name__
    sets_power = getattr(rule, "power", None) is not None
    if grid is None and (
        sets_power or isinstance(rule, rules.Renegotiate | rules.Nash | rules.EqualGains)
    ):
        raise InputError(
            f"{name} sets power, but the weight is fixed. Return fm.Power() from `power`, or use a "
            "rule that does not, such as fm.BothGain()."
        )
    if getattr(rule, "settle", False) and (settlement is None or rule.sd is not None):
        raise InputError(
            "A settlement needs a couple that may part, assets to settle with, and no shock (sd). "
            "Define `saving`, or use settle=False."
        )


def _weigh(
    agreement: Agreement, union: Values, threat: Values, sd: ArrayLike | None, cells: Cells | None
) -> tuple[Array, Values]:
    """The chance that the union goes ahead, and each member's value."""
    margin = agreement.margin
    if sd is not None:
        some = jnp.asarray(sd) > 0
        score = jnp.where(
            some, margin / jnp.where(some, sd, 1.0), jnp.where(margin >= 0, 40.0, -40.0)
        )
        share = materialise(tail_probability(-score))
        return share, threat + share * (union - threat) + sd * normal_density(score)
    value = jnp.where(margin >= 0, union, threat)
    if cells is None or margin.shape[cells.axis] == 1:
        return (margin >= 0).astype(float), value
    if cells.heights is not None:
        share = materialise(_share_of_density(margin, cells.axis, cells.width, cells.heights))
        return share, threat + share * (union - threat)
    share = materialise(_share_above_zero(margin, cells))
    hers = along(jnp.array([True, False]), 0, value.ndim)
    windfall = jnp.where(hers, agreement.woman_windfall, agreement.man_windfall)
    return share, value + (share - (margin >= 0)) * windfall


def _renegotiate(
    surplus: Surplus, power: Array, threat: Values, sd: Array
) -> tuple[Values, list[Verdict]]:
    """Limited commitment, when a normal shock raises both values of parting.

    Power stays under a small shock, and no power will do under a large one; both chances are
    exact. Between them it moves towards equal gains, and each band of shocks is taken at its mean.
    """
    brink, sd, gains = surplus.equal_gains, jnp.maximum(sd, 1e-9), jnp.stack(surplus.at(power))
    step, low = (brink.power - power) / _BANDS, jnp.minimum(gains.min(0), brink.margin) / sd
    end, stays = brink.margin / sd, tail_probability(-low)
    value = threat + stays * gains + sd * normal_density(end)
    verdicts = [Verdict(stays, tail_probability(end), None)]
    for band in range(_BANDS):
        reached = jnp.minimum(*surplus.at(power + (band + 1) * step)) / sd
        high = end + 0 * low if band == _BANDS - 1 else jnp.clip(reached, low, end)
        chance = tail_probability(low) - tail_probability(high)
        some = chance > 1e-7
        mean = (normal_density(low) - normal_density(high)) / jnp.where(some, chance, 1.0)
        slope = jnp.where(some, 1 / jnp.where(some, high - low, 1.0), 0.0)
        # Two secant steps find the power at which the one who would leave is indifferent.
        way = jnp.where(some, (mean - low) * slope, 0.5)
        way += (mean - jnp.minimum(*surplus.at(power + (band + way) * step)) / sd) * slope
        agreed = materialise(power + (band + jnp.clip(way, 0.0, 1.0)) * step)
        value, low = value + chance * jnp.stack(surplus.at(agreed)), high
        verdicts.append(Verdict(chance, jnp.zeros((1,) * chance.ndim), agreed))
    return value, verdicts


def _share_of_density(margin: Array, axis: int, width: Array, heights: Array) -> Array:
    """The part of each node's mass for which the margin, linear between nodes, is positive."""

    def ends(array: Array) -> list[Array]:
        return [jax.lax.slice_in_dim(array, *x, axis=axis) for x in ((0, -1), (1, None))]

    def on_nodes(left: Array, right: Array) -> Array:
        pads = [[x if i == axis else (0, 0) for i in range(left.ndim)] for x in ((0, 1), (1, 0))]
        return jnp.pad(width * left, pads[0]) + jnp.pad(width * right, pads[1])

    (low, high), (near, far) = ends(margin), ends(heights)
    crosses = (low < 0) != (high < 0)
    cut = jnp.where(crosses, low / jnp.where(crosses, low - high, 1.0), 1.0)

    def before(t: Any) -> tuple[Array, Array]:
        middle = t**2 * (1 / 2 - t / 3)
        return near * t * (1 - t + t**2 / 3) + far * middle, near * middle + far * t**3 / 3

    kept = (jnp.where(low < 0, x - y, y) for x, y in zip(before(1.0), before(cut), strict=True))
    return on_nodes(*materialise(tuple(kept))) * (1 / jnp.maximum(on_nodes(*before(1.0)), 1e-100))


def _share_above_zero(margin: Float[Array, "..."], cells: Cells) -> Float[Array, "..."]:
    """The part of each node's mass for which the margin is positive.

    Unlike an indicator it moves with the parameters, so derivatives see who parts. The mass is
    taken to be triangular, so that the density is continuous and the derivatives are too.
    """
    change = abs(jnp.asarray(jnp.gradient(margin, axis=cells.axis)))
    change *= along(cells.width, cells.axis, margin.ndim)
    cut = abs(margin) < change
    steps = margin / jnp.where(cut, change, 1.0)
    return jnp.where(cut, 0.5 + steps - steps * abs(steps) / 2, margin >= 0)
