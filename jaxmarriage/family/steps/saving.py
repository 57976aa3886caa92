"""How much to save under each option. One kernel serves the rows of every household."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps.tables import Tables
from jaxmarriage.numerics.grids.egm import egm, grid_search
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    centred_slope,
    locate_fixed,
    materialise,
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
    """Solve the households' problems together, so that the kernel is compiled once."""
    shapes = {name: np.broadcast_shapes(*(x.shape for x in p)) for name, p in problems.items()}
    width = next(iter(shapes.values()))[-1]

    def as_rows(name: str, widths: tuple[int, ...] = (width, width, width, 1, 1)) -> list[Array]:
        arrays = zip(problems[name], widths, strict=True)
        return [jnp.broadcast_to(x, (*shapes[name][:-1], n)).reshape(-1, n) for x, n in arrays]

    count = sum(math.prod(shape[:-1]) for shape in shapes.values())
    whole = count * width <= _SMALL or jax.default_backend() != "cpu"
    blocks = 1 if whole else -(-count * width // _BLOCK)
    size = -(-count // blocks)

    def blocked(*parts: Array) -> Array:
        spare = jnp.broadcast_to(parts[-1][-1:], (blocks * size - count, parts[-1].shape[1]))
        return jnp.concatenate([*parts, spare]).reshape(blocks, size, -1)

    rows = Problem(*map(blocked, *map(as_rows, problems)))
    if whole:
        saved = _save(world, tables, jax.tree.map(lambda x: x[0], rows))
    else:
        saved = jax.lax.map(functools.partial(_save, world, tables), rows)
        saved = jax.tree.map(lambda x: x.reshape(blocks * size, -1), saved)
    found, start = {}, 0
    for name, shape in shapes.items():
        end = start + math.prod(shape[:-1])
        found[name] = Saved(*(x[start:end].reshape(*shape[:-1], -1) for x in saved))
        start = end
    return found


def _save(world: World, tables: Tables, rows: Problem) -> Saved:
    def spend_everything() -> Saved:
        nothing = jnp.zeros_like(rows.hers + rows.cash)
        savings = nothing + world.least_saving
        return Saved(nothing, nothing, savings, nothing.astype(jnp.float32), nothing[:, :1])

    if world.bequeaths:
        later = _choose_savings(world, tables, rows)
    else:
        later = jax.lax.cond(
            world.last, spend_everything, lambda: _choose_savings(world, tables, rows)
        )
    level = tables.locate(rows.row, rows.cash - later.savings)
    hers, his = later.hers + tables.utility_at(0, level), later.his + tables.utility_at(1, level)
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
        best = egm(
            nodes, on_nodes(joint), on_nodes(slope), rows.cash, utility, inverse, (rows.row,)
        )
    else:
        best = grid_search(nodes, on_nodes(joint), rows.cash, utility, (rows.row,))
    position = best.position if same_nodes else materialise(locate_fixed(assets, best.savings))
    marginal = jax.lax.stop_gradient(position.at_finite(slope)).astype(jnp.float32)
    futures = position.at_finite(rows.hers), position.at_finite(rows.his)
    return Saved(*futures, best.savings, marginal, best.folded[:, None].astype(float))
