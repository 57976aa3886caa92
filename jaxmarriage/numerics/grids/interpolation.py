"""Linear interpolation along the last axis, row by row, and its transpose.

Leading axes broadcast, so a grid may be shared by all rows or differ in each. Finding a
position (`locate`) is kept apart from using it (`Bracket.at`), since one position usually
serves several tables.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

# Up to this many nodes, comparing with all of them is faster on a CPU than bisection.
_SHORT_GRID = 24
_MOST_BUCKETS = 2**16

Tree = TypeVar("Tree")


def materialise(tree: Tree) -> Tree:
    """Return arrays unchanged, but stop XLA from recomputing them inside each consumer.

    On a CPU, XLA fuses a chain of cheap operations into everything that reads it, and drops
    optimisation barriers before it does so. It does not fuse across a conditional. This costs
    at most a copy, and pays for indices and weights that several look-ups share.

    Elsewhere the condition is a plain constant, and XLA removes the conditional. A GPU would
    otherwise stop at each one for the host to read it.
    """
    always = jax.lax.platform_dependent(cpu=_hidden_truth, default=_plain_truth)
    # One barrier a leaf, since one over several has no transpose if only some are linear.
    barriers = partial(jax.tree.map, jax.lax.optimization_barrier)
    return jax.lax.cond(always, lambda x: x, barriers, tree)


def _plain_truth() -> Bool[Array, ""]:
    return jnp.array(True)


def _hidden_truth() -> Bool[Array, ""]:
    return jax.lax.optimization_barrier(_plain_truth())


def take(values: Shaped[ArrayLike, "... n"], index: Int[Array, "..."]) -> Shaped[Array, "..."]:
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


def count_below(grid: Float[Array, "... n"], x: Float[Array, "..."]) -> Int[Array, "..."]:
    """Count the nodes of each ascending row that are at or below `x`."""
    grid, x = jax.lax.stop_gradient((jnp.asarray(grid), jnp.asarray(x)))
    n = grid.shape[-1]
    if n <= _SHORT_GRID:
        nodes = (grid[k] if grid.ndim == 1 else grid[..., k, None] for k in range(n))
        zero = jnp.zeros_like(x, jnp.int32)
        return materialise(sum(((node <= x).astype(jnp.int32) for node in nodes), zero))
    # A GPU takes all the steps in one kernel. A CPU would recompute earlier steps in later ones.
    return jax.lax.platform_dependent(grid, x, cpu=_bisect, default=partial(_bisect, unroll=True))


def _bisect(grid: Array, x: Array, unroll: bool = False) -> Int[Array, "..."]:
    n = grid.shape[-1]

    def halve(step: Array, count: Array) -> Array:
        trial = jnp.minimum(count + (jnp.int32(1 << (n.bit_length() - 1)) >> step), n)
        return jnp.where(take(grid, trial - 1) <= x, trial, count)

    zero = jnp.zeros_like(x + (grid[0] if grid.ndim == 1 else grid[..., :1]), jnp.int32)
    return jax.lax.fori_loop(np.int32(0), np.int32(n.bit_length()), halve, zero, unroll=unroll)


class Bracket(NamedTuple):
    """Positions on a grid.

    Attributes:
        below: The node on the left of each position.
        weight: The share of the way to the next node; outside [0, 1] when extrapolating.
    """

    below: Int[Array, "... q"]
    weight: Float[Array, "... q"]

    def at(self, values: Float[ArrayLike, "... n"]) -> Float[Array, "... q"]:
        """Interpolate a table that is given on the nodes.

        An infinite node, such as the value of no consumption, holds for the cells beside it, but
        leaves its neighbouring nodes their own values.
        """
        ends = take(values, self.below), take(values, self.below + 1)
        left, right = (jnp.where(jnp.isfinite(x), x, 0.0) for x in ends)
        beyond = _unbounded(1 - self.weight, ends[0]) + _unbounded(self.weight, ends[1])
        return left + self.weight * (right - left) + beyond

    def at_finite(self, values: Float[ArrayLike, "... n"]) -> Float[Array, "... q"]:
        """`at`, but faster, for a table that is known to be finite."""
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
        shape = jnp.broadcast_shapes(mass.shape, self.below.shape, self.weight.shape)
        rows = cell_indices(shape)[:-1]
        return deposit(jnp.zeros((*shape[:-1], nodes), mass.dtype), mass, *rows, self)

    def hermite(
        self, values: Float[Array, "... n"], slopes: Float[Array, "... n"]
    ) -> Float[Array, "... q"]:
        """Interpolate by cubics on an even grid, given slopes per step; extrapolate linearly."""
        left, inside = take(values, self.below), self.clamped().weight
        chord = take(values, self.below + 1) - left
        bend = (1 - inside) * (take(slopes, self.below) - chord)
        bend -= inside * (take(slopes, self.below + 1) - chord)
        return left + self.weight * chord + inside * (1 - inside) * bend


def _unbounded(weight: ArrayLike, value: Array) -> Array:
    """A value that is not finite and has any weight, or else zero."""
    return jnp.where(jnp.isfinite(value) | (weight == 0), 0.0, jax.lax.stop_gradient(value))


class Spread(NamedTuple):
    """Positions that are shared among any number of nodes, with weights that sum to one."""

    nodes: Int[Array, "... few"]
    weights: Float[Array, "... few"]


Coordinate = Bracket | Spread | Int[ArrayLike, "..."]
"""Places along one axis of a table: between two nodes, among several, or on one."""


def cell_indices(shape: Sequence[int]) -> tuple[Int[Array, "..."], ...]:
    """The index along each axis of `shape`, as arrays that broadcast against each other."""
    return jnp.indices(shape, dtype=jnp.int32, sparse=True)


def corners(shape: Sequence[int], places: Sequence[Coordinate]) -> list[tuple[Array, ArrayLike]]:
    """The flat index and the weight of each corner of the cells around some places."""
    found: list[tuple[Array, ArrayLike]] = [(jnp.zeros((), jnp.int32), 1.0)]
    for size, place in zip(shape, places, strict=True):
        if size == 1 and isinstance(place, int):
            continue
        if isinstance(place, Bracket):
            sides = [(place.below, 1 - place.weight), (place.below + 1, place.weight)]
        elif isinstance(place, Spread):
            sides = [(place[0][..., k], place[1][..., k]) for k in range(place[0].shape[-1])]
        else:
            sides = [(jnp.asarray(place, jnp.int32), 1.0)]
        found = [(flat * size + i, share * w) for flat, share in found for i, w in sides]
    return found


def read(table: Float[Array, "..."], *places: Coordinate) -> Float[Array, "..."]:
    """Interpolate a table multilinearly, with one coordinate for each axis. They broadcast.

    Infinite nodes count as they do in `Bracket.at`.
    """
    around = ((w, take(table.ravel(), flat)) for flat, w in corners(table.shape, places))
    terms = [w * jnp.where(jnp.isfinite(x), x, 0.0) + _unbounded(w, x) for w, x in around]
    return jnp.asarray(sum(terms[1:], terms[0]))


def read_finite(table: Float[Array, "..."], *places: Coordinate) -> Float[Array, "..."]:
    """`read`, but faster, for a table that is known to be finite."""
    terms = [w * take(table.ravel(), flat) for flat, w in corners(table.shape, places)]
    return jnp.asarray(sum(terms[1:], terms[0]))


def deposit(
    table: Float[Array, "..."], mass: Float[Array, "..."], *places: Coordinate
) -> Float[Array, "..."]:
    """Add masses to a table, split between the surrounding nodes: the transpose of `read`."""
    total = table.ravel()
    for flat, share in corners(table.shape, places):
        flat, part = jnp.broadcast_arrays(flat, mass * share)
        total = total.at[flat.ravel()].add(
            part.ravel(), mode="promise_in_bounds", wrap_negative_indices=False
        )
    return total.reshape(table.shape)


def locate(grid: Float[ArrayLike, "... n"], x: Float[ArrayLike, "..."]) -> Bracket:
    """Find `x` on strictly ascending grids of two or more nodes, extrapolating past the ends."""
    grid, x = jnp.asarray(grid), jnp.asarray(x)
    below = count_below(grid[..., 1:-1], x)
    left = take(grid, below)
    return Bracket(below, (x - left) / (take(grid, below + 1) - left))


def locate_fixed(grid: Float[np.ndarray, " n"], x: Float[ArrayLike, "..."]) -> Bracket:
    """Do what `locate` does, for one grid that is known at compile time, with no search.

    A table of buckets, finer near the first node, gives the cell to within one comparison.
    """
    x, roots = jnp.asarray(x), np.sqrt(grid - grid[0])
    density = 1.5 / np.diff(roots).min()
    buckets = int(roots[-1] * density) + 2
    if buckets > _MOST_BUCKETS:
        return locate(grid, x)
    cells = np.searchsorted(roots[1:-1], np.arange(buckets) / density, side="right")
    root = jnp.sqrt(jnp.maximum(jax.lax.stop_gradient(x) - grid[0], 0.0))
    bucket = jnp.clip((root * density).astype(jnp.int32), 0, buckets - 1)
    below = take(jnp.asarray(cells, jnp.int32), bucket)
    below += take(jnp.asarray(np.append(grid[1:-1], np.nan)), below) <= x
    left, width = take(jnp.asarray(grid), below), take(jnp.asarray(np.diff(grid)), below)
    return Bracket(below, (x - left) / width)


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
    three outermost nodes at an end. On an even grid this is the centred difference. Beside
    a node of −∞ it is the chord on the other side, and at that node it is infinite.
    """
    grid = jnp.asarray(grid)
    n = grid.shape[0]
    middle = jnp.clip(jnp.arange(n, dtype=jnp.int32), 1, n - 2)
    a, b, c = grid[middle - 1], grid[middle], grid[middle + 1]
    lean = (2 * grid - a - b) / (c - a)
    lost = values == -jnp.inf
    low, centre, high = (jnp.where(lost, 0.0, values)[..., middle + k] for k in (-1, 0, 1))
    lean = jnp.where(lost[..., middle - 1], 1.0, jnp.where(lost[..., middle + 1], 0.0, lean))
    slope = (centre - low) * ((1 - lean) / (b - a)) + (high - centre) * (lean / (c - b))
    return jnp.where(lost, jnp.inf, slope)
