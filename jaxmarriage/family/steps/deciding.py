"""Applying a rule: who is together, at what power, and what that is worth to each.

Arrays here have power first, after the members. Any other axes are the caller's.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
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

Values = Float[Array, "member #power ..."]


class Cells(NamedTuple):
    """The axis along which each node stands for a cell, and the width of each cell."""

    axis: int
    width: Float[Array, " node"]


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
        split = None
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
        chance = jnp.asarray(chance)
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
        share = norm.cdf(score)
        return share, threat + share * (union - threat) + sd * norm.pdf(score)
    value = jnp.where(margin >= 0, union, threat)
    if cells is None or margin.shape[cells.axis] == 1:
        return (margin >= 0).astype(float), value
    share = materialise(_share_above_zero(margin, cells))
    hers = along(jnp.array([True, False]), 0, value.ndim)
    windfall = jnp.where(hers, agreement.woman_windfall, agreement.man_windfall)
    return share, value + (share - (margin >= 0)) * windfall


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
