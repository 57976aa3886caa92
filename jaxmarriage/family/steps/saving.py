"""How much to save under each option. One kernel serves the rows of every household."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.family.grid.household import Household
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps.tables import Tables
from jaxmarriage.numerics.grids.egm import egm, grid_search
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    centred_slope,
    locate_fixed,
    materialise,
    take,
)

# On a CPU, larger problems go through in blocks of this many nodes, which stay in its cache.
_BLOCK = 2**14
_SMALL = 2**17


class Problem(NamedTuple):
    """Households before saving. The last axis is assets, or savings for the two futures.

    Attributes:
        hers: The discounted value of the future to her, or to a single.
        his: The same to him.
        cash: Resources.
        weight: Her Pareto weight.
        row: The row of the tables of utility.
    """

    hers: Float[Array, "... assets"]
    his: Float[Array, "... assets"]
    cash: Float[Array, "... assets"]
    weight: Float[Array, "... 1"]
    row: Int[Array, "... 1"]


class Saved(NamedTuple):
    """The best savings, each member's value of them, and the marginal value of more."""

    hers: Float[Array, "... assets"]
    his: Float[Array, "... assets"]
    savings: Float[Array, "... assets"]
    marginal: Float[Array, "... assets"]
    folded: Float[Array, "... 1"]


def save(world: World, tables: Tables, problems: dict[str, Problem]) -> dict[str, Saved]:
    """Solve the households' problems, those of one width together, to compile few kernels."""
    laid = {x: _as_rows(world.houses[x], problem) for x, problem in problems.items()}
    found = {}
    for width in dict.fromkeys(rows.cash.shape[1] for rows, _ in laid.values()):
        alike = {x: rows for x, (rows, _) in laid.items() if rows.cash.shape[1] == width}
        saved, start = _in_blocks(world, tables, list(alike.values())), 0
        for status, rows in alike.items():
            end = start + len(rows.cash)
            found[status], start = Saved(*(laid[status][1](x[start:end]) for x in saved)), end
    return {status: found[status] for status in problems}


def _as_rows(house: Household, problem: Problem) -> tuple[Problem, Callable[[Array], Array]]:
    """A problem in rows, and the way back. Shocks that move only cash share a row, and its grid."""
    shape = np.broadcast_shapes(*(x.shape for x in problem))
    others = np.broadcast_shapes(*(x.shape for x in problem._replace(cash=problem.row)))
    passing = [house.axes.index(name) for name, x in house.states.items() if x.passing]
    within = [axis for axis in passing if others[axis] == 1] + [house.rank - 1]
    last = range(house.rank - len(within), house.rank)
    outer = [size for axis, size in enumerate(shape) if axis not in within]

    def rows(array: Array) -> Array:
        wanted = [array.shape[axis] if axis in within else n for axis, n in enumerate(shape)]
        array = jnp.moveaxis(jnp.broadcast_to(array, wanted), within, last)
        return array.reshape(math.prod(outer), -1)

    def back(array: Array) -> Array:
        inner = [shape[axis] if array.shape[1] > 1 else 1 for axis in within]
        return jnp.moveaxis(array.reshape(*outer, *inner), last, within)

    wide = (jnp.broadcast_to(x, (*x.shape[:-1], shape[-1])) for x in problem[:3])
    return Problem(*map(rows, (*wide, *problem[3:]))), back


def _in_blocks(world: World, tables: Tables, problems: list[Problem]) -> Saved:
    count, width = sum(len(x.cash) for x in problems), problems[0].cash.shape[1]
    whole = count * width <= _SMALL or jax.default_backend() != "cpu"
    blocks = 1 if whole else -(-count * width // _BLOCK)
    size = -(-count // blocks)

    def blocked(*parts: Array) -> Array:
        spare = jnp.broadcast_to(parts[-1][-1:], (blocks * size - count, parts[-1].shape[1]))
        return jnp.concatenate([*parts, spare]).reshape(blocks, size, -1)

    rows = Problem(*map(blocked, *problems))
    if whole:
        return _save(world, tables, jax.tree.map(lambda x: x[0], rows))
    saved = jax.lax.map(functools.partial(_save, world, tables), rows)
    return jax.tree.map(lambda x: x.reshape(blocks * size, -1), saved)


def _save(world: World, tables: Tables, rows: Problem) -> Saved:
    def spend_everything() -> Saved:
        nothing = jnp.zeros_like(rows.hers[:, :1] + rows.cash)
        savings = nothing + world.least_saving
        return Saved(nothing, nothing, savings, nothing.astype(jnp.float32), nothing[:, :1])

    if world.bequeaths:
        later = _choose_savings(world, tables, rows)
    else:
        later = jax.lax.cond(
            world.last, spend_everything, lambda: _choose_savings(world, tables, rows)
        )
    level = tables.locate(rows.row, rows.cash - later.savings)
    hers, his = materialise([later[i] + tables.utility_at(i, level) for i in (0, 1)])
    return later._replace(hers=hers, his=his)


def _choose_savings(world: World, tables: Tables, rows: Problem) -> Saved:
    """The best savings, with each member's value of the future alone.

    The marginal value of assets is differenced from the values. The envelope condition would be
    wrong here, because assets also move tomorrow's power and the chance of parting.
    """
    assert world.saving is not None
    assets, nodes = world.saving.grid, world.saving.savings_grid
    same_nodes = world.limit is None and np.array_equal(assets, nodes)
    joint = materialise(rows.weight * rows.hers + (1 - rows.weight) * rows.his)
    slope = materialise(centred_slope(assets, joint))
    if world.limit is None:
        below = np.minimum(np.searchsorted(assets, nodes, side="right") - 1, len(assets) - 2)
        weight = (nodes - assets[below]) / np.diff(assets)[below]
        fixed = Bracket(jnp.asarray(below, jnp.int32), jnp.asarray(weight))
    else:
        nodes = nodes + (world.limit - nodes[0]) * (nodes[-1] - nodes) / (nodes[-1] - nodes[0])
        fixed = locate_fixed(assets, nodes)

    def on_nodes(values: Array) -> Array:
        return values if same_nodes else fixed.at_finite(values)

    def utility(spending: Array, row: Array) -> Array:
        return tables.utility_at(2, tables.locate(row, spending))

    def inverse(marginal: Array) -> Array:
        return tables.inverse(marginal, rows.row)

    if world.saving.method == "egm":
        given = on_nodes(joint), on_nodes(slope), rows.cash, utility, inverse, (rows.row,)
        best = egm(nodes, *given, ceiling=world.saving.ceiling)
    else:
        best = grid_search(nodes, on_nodes(joint), rows.cash, utility, (rows.row,))
    position = best.position if same_nodes else materialise(locate_fixed(assets, best.savings))
    marginal = jax.lax.stop_gradient(position.at_finite(slope)).astype(jnp.float32)
    hers, his = (
        _curved(assets, x, position) if world.saving.curved else position.at_finite(x)
        for x in (rows.hers, rows.his)
    )
    return Saved(hers, his, best.savings, marginal, best.folded[:, None].astype(float))


def _curved(assets: np.ndarray, values: Float[Array, "row assets"], position: Bracket) -> Array:
    """Bend each chord by the harmonic mean of its ends' curvatures, which cannot overshoot."""
    widths = np.diff(assets)
    second = jnp.diff(jnp.diff(values) * (1 / widths)) * (1 / (widths[1:] + widths[:-1]))
    left, right = (jnp.hstack(x) for x in ((second[:, :1], second), (second, second[:, -1:])))
    alike = left * right > 1e-40
    bend = jnp.where(alike, 2 * widths**2 * left * right / jnp.where(alike, left + right, 1.0), 0.0)
    inside = position.clamped().weight
    return position.at_finite(values) - inside * (1 - inside) * take(
        materialise(bend), position.below
    )
