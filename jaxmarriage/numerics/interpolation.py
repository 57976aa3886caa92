"""Linear interpolation along the last axis, row by row, and its transpose.

Leading axes broadcast, so a grid may be shared by all rows or differ in each. Finding a
position (`locate`) is kept apart from using it (`Bracket.at`), since one position usually
serves several tables.
"""

import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

# Up to this many nodes, comparing with all of them is faster on a CPU than bisection.
_SHORT_GRID = 24

Tree = TypeVar("Tree")


def materialise(tree: Tree) -> Tree:
    """Return arrays unchanged, but stop XLA from recomputing them inside each consumer.

    On a CPU, XLA fuses a chain of cheap operations into everything that reads it, and drops
    optimisation barriers before it does so. It does not fuse across a conditional. This costs
    one copy, and pays for indices and weights that several look-ups share.
    """
    always = jax.lax.optimization_barrier(jnp.array(True))
    return jax.lax.cond(always, lambda x: x, lambda x: jax.tree.map(jnp.zeros_like, x), tree)


def take(values: Shaped[Array, "... n"], index: Int[Array, "... q"]) -> Shaped[Array, "... q"]:
    """Return `values[..., index]` row by row. Indices must lie in range."""
    values = jnp.asarray(values)
    if values.ndim == 1:
        return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    rank = max(values.ndim, index.ndim)
    return jnp.take_along_axis(
        values[(None,) * (rank - values.ndim)],
        index[(None,) * (rank - index.ndim)],
        axis=-1,
        mode="promise_in_bounds",
        wrap_negative_indices=False,
    )


def count_below(grid: Float[Array, "... n"], x: Float[Array, "... q"]) -> Int[Array, "... q"]:
    """Count the nodes of each ascending row that are at or below `x`."""
    grid, x = jax.lax.stop_gradient((jnp.asarray(grid), jnp.asarray(x)))
    n = grid.shape[-1]
    if n <= _SHORT_GRID:
        nodes = (grid[k] if grid.ndim == 1 else grid[..., k, None] for k in range(n))
        zero = jnp.zeros_like(x, jnp.int32)
        return materialise(sum(((node <= x).astype(jnp.int32) for node in nodes), zero))

    def bisect(step: Array, count: Array) -> Array:
        trial = jnp.minimum(count + (jnp.int32(1 << (n.bit_length() - 1)) >> step), n)
        return jnp.where(take(grid, trial - 1) <= x, trial, count)

    zero = jnp.zeros_like(x + (grid[0] if grid.ndim == 1 else grid[..., :1]), jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(n.bit_length()), bisect, zero)


class Bracket(NamedTuple):
    """Positions on a grid.

    Attributes:
        below: The node on the left of each position.
        weight: The share of the way to the next node; outside [0, 1] when extrapolating.
    """

    below: Int[Array, "... q"]
    weight: Float[Array, "... q"]

    def at(self, values: Float[Array, "... n"]) -> Float[Array, "... q"]:
        """Interpolate a table that is given on the nodes."""
        left = take(values, self.below)
        return left + self.weight * (take(values, self.below + 1) - left)

    def clamped(self) -> "Bracket":
        """Move positions beyond the grid to its ends."""
        weight = jnp.where(self.weight < 0, 0.0, jnp.where(self.weight > 1, 1.0, self.weight))
        return Bracket(self.below, weight)

    def spread(self, mass: Float[Array, "... q"], nodes: int) -> Float[Array, "... n"]:
        """Split each mass between its two nodes: the transpose of `at`.

        This keeps total mass and its mean position. Call `clamped` first if masses may lie
        beyond the grid and must stay non-negative.
        """
        mass, below, weight = jnp.broadcast_arrays(mass, self.below, self.weight)
        rows = mass.shape[:-1]
        offset = nodes * jnp.arange(math.prod(rows), dtype=jnp.int32).reshape(*rows, 1)
        cell = (below + offset).ravel()
        total = jnp.zeros(math.prod(rows) * nodes, mass.dtype)
        for shift, share in enumerate((1 - weight, weight)):
            total = total.at[cell + shift].add(
                (mass * share).ravel(), mode="promise_in_bounds", wrap_negative_indices=False
            )
        return total.reshape(*rows, nodes)


def locate(grid: Float[ArrayLike, "... n"], x: Float[ArrayLike, "... q"]) -> Bracket:
    """Find `x` on strictly ascending grids of two or more nodes, extrapolating past the ends."""
    grid, x = jnp.asarray(grid), jnp.asarray(x)
    below = count_below(grid[..., 1:-1], x)
    left = take(grid, below)
    return Bracket(below, (x - left) / (take(grid, below + 1) - left))


def locate_even(position: Float[Array, "..."], nodes: int) -> Bracket:
    """Bracket a position on the grid 0, 1, …, `nodes` − 1, with no search."""
    cell = jnp.floor(jax.lax.stop_gradient(position))
    below = jnp.clip(cell.astype(jnp.int32), 0, nodes - 2)
    return Bracket(below, position - below)


def interpolate(
    grid: Float[ArrayLike, "... n"], values: Float[Array, "... n"], x: Float[ArrayLike, "... q"]
) -> Float[Array, "... q"]:
    """Interpolate `values` linearly at `x`, extrapolating past the ends of `grid`."""
    return locate(grid, x).at(values)


def centred_slope(grid: Float[ArrayLike, " n"], values: Float[Array, "... n"]) -> Array:
    """Differentiate a table along its last axis, on three or more uneven nodes.

    The slope at a node is that of the parabola through it and its neighbours, or through the
    three outermost nodes at an end. On an even grid this is the centred difference.
    """
    grid = jnp.asarray(grid)
    n = grid.shape[0]
    middle = jnp.clip(jnp.arange(n, dtype=jnp.int32), 1, n - 2)
    a, b, c = grid[middle - 1], grid[middle], grid[middle + 1]
    lean = (2 * grid - a - b) / (c - a)
    centre = values[..., middle]
    before = (centre - values[..., middle - 1]) * ((1 - lean) / (b - a))
    return before + (values[..., middle + 1] - centre) * (lean / (c - b))
