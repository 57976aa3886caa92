"""Anderson acceleration for the columns of one linear system, which share what they learn.

A Jacobian through a fixed point solves x = Ax + b for many b. Each pass shows what A does to one
direction a column, and every column may use them all. Where A is close to a matrix of low rank,
many columns then need fewer passes than one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int, PyTree

Columns = Float[Array, "... column"]

_DIRECTIONS, _PASSES = 72, (2, 12)
"""The directions to remember, and the fewest and most passes that they may come from."""
_RIDGE, _ROUNDING = 1e-12, 1e-14


class _History(NamedTuple):
    """The last pass, and the differences between passes, scaled to residuals of length one."""

    image: Float[Array, "column n"]
    residual: Float[Array, "column n"]
    image_changes: Float[Array, "direction n"]
    residual_changes: Float[Array, "direction n"]
    gram: Float[Array, "direction direction"]


class _State(NamedTuple):
    trial: Float[Array, "column n"]
    history: _History
    size: Float[Array, " column"]
    error: Float[Array, " column"]
    steps: Int[Array, ""]
    carry: PyTree


def block_anderson(
    function: Callable[[Columns, PyTree], tuple[Columns, PyTree]],
    start: Columns,
    carry: PyTree,
    tolerance: float,
    max_steps: int,
) -> tuple[Bool[Array, " column"], PyTree]:
    """Iterate `x, carry = function(x, carry)`, which is affine with one matrix for all columns.

    The tolerance is relative to the largest entry of a column's start and first image. A later
    image would not do, since that of a system with no solution grows until it passes.

    Returns:
        Which columns missed it, and the last carry, which must hold what is wanted of the
        solution. A column that is not finite fails alone.
    """
    count = start.shape[-1]
    first = jnp.where(jnp.isfinite(start), start, 0.0).reshape(-1, count).T
    directions = count * min(max(_DIRECTIONS // count, _PASSES[0]), _PASSES[1])

    def unfinished(state: _State) -> Bool[Array, ""]:
        return (state.error > tolerance).any() & (state.steps < max_steps)

    def step(state: _State) -> _State:
        image, carry = function(state.trial.T.reshape(start.shape), state.carry)
        image = image.reshape(-1, count).T
        finite = jnp.isfinite(image).all(1)
        image, residual = (jnp.where(finite[:, None], x, 0.0) for x in (image, image - state.trial))
        size = jnp.maximum(state.size, (state.steps == 0) * jnp.abs(image).max(1))
        error = jnp.where(
            finite & ~jnp.isnan(state.error), jnp.abs(residual).max(1) / size, jnp.nan
        )
        trial, history = jax.lax.cond(
            (error > tolerance).any() & (state.steps > 0),
            lambda: _extrapolate(state.history, image, residual, state.steps * count % directions),
            lambda: (image, state.history._replace(image=image, residual=residual)),
        )
        return _State(trial, history, size, error, state.steps + 1, carry)

    empty = jnp.zeros((directions, first.shape[1]))
    history = _History(first, first, empty, empty, jnp.eye(directions))
    size = jnp.maximum(jnp.abs(first).max(1), jnp.finfo(float).tiny)
    state = _State(first, history, size, jnp.full(count, jnp.inf), jnp.int32(0), carry)
    state = jax.lax.while_loop(unfinished, step, state)
    return ~(state.error <= tolerance), state.carry


def _extrapolate(
    last: _History, image: Array, residual: Array, slot: Int[Array, ""]
) -> tuple[Array, _History]:
    """Add a pass at `slot`, and combine all directions so that each column's residual is least."""
    put = jax.lax.dynamic_update_slice_in_dim
    change = residual - last.residual
    length = jnp.sqrt(change**2 @ jnp.ones(change.shape[1]))
    scale = jnp.where(length > 0, 1 / length, 0.0)[:, None]
    moves = put(last.image_changes, (image - last.image) * scale, slot, 0)
    changes = put(last.residual_changes, change * scale, slot, 0)
    overlap, pull = jnp.split(changes @ jnp.concatenate([change * scale, residual]).T, 2, axis=1)
    # A difference that is small beside its column is mostly rounding, and counts for little.
    noise = jnp.minimum((_ROUNDING * image * scale) ** 2 @ jnp.ones(image.shape[1]), 1e12)
    overlap += put(jnp.zeros_like(overlap), jnp.diag(_RIDGE + noise), slot, 0)
    gram = put(put(last.gram, overlap, slot, 1), overlap.T, slot, 0)
    weights = jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(gram), pull)
    weights = jnp.where(jnp.isfinite(weights).all(0), weights, 0.0)
    return image - weights.T @ moves, _History(image, residual, moves, changes, gram)


def by_columns(solver: Callable[[PyTree, PyTree], PyTree]) -> Callable[[PyTree, PyTree], PyTree]:
    """Turn `solver(system, sides)`, whose sides have a last axis of columns, into one for one side.

    Under `vmap`, the sides of one system become its columns. The result has no derivative, so it
    is for `jax.lax.custom_linear_solve`.
    """
    gathered = _gathering(solver)

    def one_side(system: PyTree, sides: PyTree) -> PyTree:
        found = gathered(system, jax.tree.map(lambda x: x[..., None], sides))
        return jax.tree.map(lambda x: x[..., 0], found)

    return one_side


def _gathering(solver: Callable[[PyTree, PyTree], PyTree]) -> Callable[[PyTree, PyTree], PyTree]:
    gathered = custom_vmap(solver)

    @gathered.def_vmap
    def gather(size: int, batched: list[Any], system: PyTree, sides: PyTree) -> tuple[PyTree, Any]:
        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            found = _gathering(jax.vmap(solver, axes, axis_size=size))(system, sides)
        else:
            found = gathered(system, jax.tree.map(lambda *x: _join(size, *x), sides, batched[1]))
            found = jax.tree.map(lambda x: _part(size, x), found)
        return found, jax.tree.map(lambda _: True, found)

    return gathered


def _part(size: int, columns: Array) -> Array:
    return jnp.moveaxis(columns.reshape(*columns.shape[:-1], size, -1), -2, 0)


def _join(size: int, side: Array, batched: bool) -> Array:
    side = jnp.moveaxis(side if batched else jnp.broadcast_to(side, (size, *side.shape)), 0, -2)
    return side.reshape(*side.shape[:-2], -1)
