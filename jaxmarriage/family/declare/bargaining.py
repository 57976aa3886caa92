"""Rules that turn two spouses' surpluses into a power and a decision to be married.

Surpluses are linear between power nodes. Power is the leading axis of every array here, and has
one entry in results that do not depend on the incoming power.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    cell_indices,
    locate_fixed,
    materialise,
    read_finite,
    take,
)
from jaxmarriage.numerics.special.elementary import log

# Surpluses that differ by less than this are equal but for rounding.
_TIE = 1e-10


class Agreement(NamedTuple):
    """The outcome of bargaining.

    Attributes:
        power: The woman's weight μ* if they are married. It should be continuous through the
            threshold, since part of a love cell stays married when its node does not.
        margin: They are married where this is non-negative. It should be continuous in love.
        woman_windfall: Her surplus less the margin, at the power that would prevail on the brink
            of divorce. It is the jump in her value at the threshold, which the solver smooths.
        man_windfall: The same for him.
    """

    power: Float[Array, "#incoming ..."]
    margin: Float[Array, "#incoming ..."]
    woman_windfall: Float[ArrayLike, "#incoming ..."] = 0.0
    man_windfall: Float[ArrayLike, "#incoming ..."] = 0.0


class Surplus:
    """Each spouse's gain from marriage over the alternative, at each power node.

    Attributes:
        grid: The power nodes.
        woman: Her surplus, which should rise along the leading axis.
        man: His surplus, which should fall.
        nodes: The power at each entry of the leading axis, if `at` should recognise that array.
    """

    def __init__(
        self,
        grid: Float[ArrayLike, " power"],
        woman: Float[Array, "power ..."],
        man: Float[Array, "power ..."],
        nodes: Float[Array, "power ..."] | None = None,
    ) -> None:
        self.nodes = nodes
        self.grid, self.woman, self.man = np.asarray(grid), jnp.asarray(woman), jnp.asarray(man)

    def at(self, power: Float[Array, "#incoming ..."]) -> tuple[Array, Array]:
        """Her surplus and his, at any power."""
        if power is self.nodes or len(self.grid) == 1:
            return self.woman, self.man
        place = locate_fixed(self.grid, power)
        return _along_power(self.woman, place), _along_power(self.man, place)

    @functools.cached_property
    def power_low(self) -> Float[Array, "1 ..."]:
        """Her indifference point: 0 if she is content at any power, and 1 if at none."""
        return _crossing(self.woman, _first(self.woman >= 0)).at_finite(self.grid)

    @functools.cached_property
    def power_high(self) -> Float[Array, "1 ..."]:
        """His indifference point: 1 if he is content at any power, and 0 if at none."""
        return _crossing(self.man, len(self.grid) - _first(self.man[::-1] >= 0)).at_finite(
            self.grid
        )

    @functools.cached_property
    def equal_gains(self) -> Agreement:
        """The power that makes the smaller surplus largest. That surplus is the margin."""
        gap, smaller = self.woman - self.man, jnp.minimum(self.woman, self.man)
        # Like spouses cross exactly on a middle node, where there is a kink. Averaging the cells
        # on both sides of a tie gives the central derivative there.
        after = jnp.concatenate([_first(gap >= -_TIE), _first(gap >= _TIE)])
        cross = materialise(_crossing(gap, after))
        crossed = (_along_power(self.woman, cross), _along_power(self.man, cross))
        hers, his, power = ((x[:1] + x[1:]) / 2 for x in (*crossed, cross.at_finite(self.grid)))
        # If a surplus is not monotone, a node may do better than the crossing.
        peak, node = _largest(smaller)
        on_node = peak > jnp.minimum(hers, his) + _TIE
        hers = jnp.where(on_node, _along_power(self.woman, node), hers)
        his = jnp.where(on_node, _along_power(self.man, node), his)
        power = jnp.where(on_node, take(self.grid, node), power)
        margin = jnp.minimum(hers, his)
        return Agreement(power, margin, hers - margin, his - margin)

    def irregular(self) -> tuple[Bool[Array, "..."], Bool[Array, "..."]]:
        """Where a surplus moves the wrong way in power, and where it also changes sign so."""
        hers, his = self.woman, self.man
        wrong_way = (hers[1:] < hers[:-1] - 1e-9) | (his[1:] > his[:-1] + 1e-9)
        wrong_sign = ((hers[:-1] >= 0) & (hers[1:] < 0)) | ((his[:-1] < 0) & (his[1:] >= 0))
        return wrong_way.any(0), (wrong_way & wrong_sign).any(0)


def limited(surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
    """Power moves just enough to keep a spouse who would otherwise leave."""
    brink = surplus.equal_gains
    low = jnp.where(brink.margin >= 0, surplus.power_low, brink.power)
    high = jnp.where(brink.margin >= 0, surplus.power_high, brink.power)
    low, high, brink = materialise((low, high, brink))
    # Unlike `clip`, this passes the whole derivative of a bound that ties with the incoming power.
    agreed = jnp.where(power <= low, low, jnp.where(power >= high, high, power))
    return brink._replace(power=agreed)


def full(surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
    """Power never moves, and nobody divorces."""
    return Agreement(power, jnp.ones_like(surplus.woman[:1]))


def full_with_divorce(surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
    """Power never moves, and the couple divorces if that raises its weighted value."""
    hers, his = surplus.at(power)
    margin = power * hers + (1 - power) * his
    return Agreement(power, margin, hers - margin, his - margin)


def fixed(surplus: Surplus, power: Float[Array, ""]) -> Agreement:
    """Power is given, and they marry if both gain at it."""
    return unilateral(surplus, jnp.broadcast_to(power, surplus.woman[:1].shape))


def unilateral(surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
    """Power never moves, and they are together if both gain at it."""
    hers, his = surplus.at(power)
    margin = jnp.minimum(hers, his)
    return Agreement(power, margin, hers - margin, his - margin)


def consent(surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
    """Power never moves, and they are together if either gains at it."""
    hers, his = surplus.at(power)
    margin = jnp.maximum(hers, his)
    return Agreement(power, margin, hers - margin, his - margin)


def nash(surplus: Surplus, weight: Float[ArrayLike, ""]) -> Agreement:
    """Maximise her surplus^weight × his^(1 − weight), among the powers at which both gain.

    Within a cell the maximiser has a closed form, so the best cell gives the global maximum.
    """

    def best_share(hers: Array, her_step: Array, his: Array, his_step: Array) -> Array:
        opposed = her_step * his_step < 0
        vertex = -(weight * her_step * his + (1 - weight) * his_step * hers)
        vertex /= jnp.where(opposed, her_step * his_step, 1.0)
        return jnp.where(opposed, jnp.clip(vertex, 0.0, 1.0), her_step + his_step > 0)

    woman, man = surplus.woman, surplus.man
    cells = (woman[:-1], woman[1:] - woman[:-1], man[:-1], man[1:] - man[:-1])
    share = best_share(*cells)
    hers, his = cells[0] + share * cells[1], cells[2] + share * cells[3]
    logs = weight * log(hers) + (1 - weight) * log(his)
    product = jax.lax.stop_gradient(jnp.where((hers > 0) & (his > 0), logs, -jnp.inf))
    best, cell = materialise(_largest(materialise(product)))
    share = best_share(*(_along_power(x, cell) for x in cells))
    brink = surplus.equal_gains
    power = jnp.where(best > -jnp.inf, Bracket(cell, share).at_finite(surplus.grid), brink.power)
    return materialise(brink._replace(power=power))


def _along_power(values: Float[Array, "power ..."], place: Bracket | Int[Array, "..."]) -> Array:
    return read_finite(values, place, *cell_indices(values.shape)[1:])


def _first(holds: Bool[Array, "power ..."]) -> Int[Array, "1 ..."]:
    """The first node at which a condition holds, or the number of nodes if none."""
    return jnp.where(holds, cell_indices(holds.shape)[0], len(holds)).min(0, keepdims=True)


def _largest(values: Float[Array, "power ..."]) -> tuple[Array, Int[Array, "1 ..."]]:
    """The maximum over power, with no derivative, and its node."""
    largest = jax.lax.stop_gradient(values).max(0, keepdims=True)
    return largest, jnp.minimum(_first(values >= largest), len(values) - 1)


def _crossing(values: Float[Array, "power ..."], after: Int[Array, "..."]) -> Bracket:
    """The root between nodes `after` − 1 and `after`, or the nearer end."""
    below = jnp.clip(after - 1, 0, len(values) - 2)
    left, right = _along_power(values, below), _along_power(values, below + 1)
    inside = (after > 0) & (after < len(values)) & (left != right)
    return Bracket(below, jnp.where(inside, left / jnp.where(inside, left - right, 1.0), after > 0))
