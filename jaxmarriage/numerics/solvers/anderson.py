"""Safeguarded Anderson acceleration: the fixed-point loop of every model."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxmarriage.core import Status

_GROWTH_LIMIT = 10.0
"""An accelerated step that multiplies the residual by more than this is undone."""


class _State(NamedTuple):
    trial: Float[Array, " n"]
    point: Float[Array, " n"]
    residual: Float[Array, " n"]
    point_changes: Float[Array, "memory n"]
    residual_changes: Float[Array, "memory n"]
    gram: Float[Array, "memory memory"]
    stored: Int[Array, ""]
    caution: Float[Array, ""]
    best_point: Float[Array, " n"]
    best_size: Float[Array, ""]
    best_place: Int[Array, ""]
    milestone: Float[Array, ""]
    idle: Int[Array, ""]
    steps: Int[Array, ""]
    carry: PyTree


def anderson(
    function: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]],
    start: PyTree,
    carry: PyTree,
    *,
    tolerance: ArrayLike = 1e-10,
    max_steps: ArrayLike = 500,
    mixing: ArrayLike = 1.0,
    memory: int = 10,
    patience: int | None = None,
) -> tuple[PyTree, Status, PyTree]:
    """Iterate to `x, carry = function(x, carry)`, with no derivatives; `fixed_point` adds those.

    Each step extrapolates from the last `memory` residuals (Walker and Ni, *Anderson Acceleration
    for Fixed-Point Iterations*). A step that is not finite, or that inflates the residual, is
    undone: the history is dropped and a shorter plain step is taken. `function` appears once in
    the compiled program.

    Returns:
        The point with the smallest residual, a `Status`, and the last carry, which is that point's
        if it converged.
    """
    flat, unravel = ravel_pytree(start)
    patience = max(50, 5 * memory) if patience is None else patience
    depth = max(min(memory, flat.size), 1)

    def step(state: _State) -> _State:
        image, carry = function(unravel(state.trial), state.carry)
        residual = ravel_pytree(image)[0] - state.trial
        state = _record(state, residual)._replace(carry=carry)
        state = _absorb(state, residual, accelerate=memory > 0)
        return state._replace(trial=_propose(state, mixing), steps=state.steps + 1)

    def going(state: _State) -> Bool[Array, ""]:
        hopeless = (state.steps > 0) & ~jnp.isfinite(state.best_size)
        unfinished = (state.best_size > tolerance) & (state.steps < max_steps)
        return unfinished & (state.idle < patience) & ~hopeless

    zero, count, infinity = jnp.zeros_like(flat), jnp.zeros((), jnp.int32), jnp.full((), jnp.inf)
    history = jnp.broadcast_to(zero, (depth, flat.size))
    gram = jnp.zeros((depth, depth))
    state = _State(
        flat, flat, zero, history, history, gram, count, jnp.ones(()),
        flat, infinity, count, infinity, count, count, carry,
    )  # fmt: skip
    state = jax.lax.while_loop(going, step, state)
    converged = state.best_size <= tolerance
    stalled = ~converged & (state.idle >= patience)
    status = Status(converged, state.best_size, state.steps, state.best_place, stalled)
    return unravel(state.best_point), status, state.carry


def _record(state: _State, residual: Float[Array, " n"]) -> _State:
    """Keep the best point, and count the steps since the residual last fell by 1%."""
    sizes = jnp.where(jnp.isnan(residual), jnp.inf, jnp.abs(residual))
    size = jnp.max(sizes)
    better, progress = (size < state.best_size) | (state.steps == 0), size < 0.99 * state.milestone
    return state._replace(
        best_point=jnp.where(better, state.trial, state.best_point),
        best_size=jnp.where(better, size, state.best_size),
        best_place=jnp.where(better, jnp.argmax(sizes).astype(jnp.int32), state.best_place),
        milestone=jnp.where(progress, size, state.milestone),
        idle=jnp.where(progress, 0, state.idle + 1),
    )


def _absorb(state: _State, residual: Float[Array, " n"], accelerate: bool) -> _State:
    """Add the trial to the history, or reject it and forget the history."""
    first = state.steps == 0
    norm = jnp.linalg.norm(residual)
    inflated = (state.stored > 0) & (norm > _GROWTH_LIMIT * jnp.linalg.norm(state.residual))
    accept = first | (jnp.isfinite(norm) & ~inflated)
    change = residual - state.residual
    length = jnp.linalg.norm(change)
    store = accept & ~first & (length > 0) & accelerate
    slot = state.stored % len(state.gram)
    scale = 1 / jnp.where(store, length, 1.0)
    change = jnp.where(store, change * scale, 0.0)
    move = jnp.where(store, (state.trial - state.point) * scale, 0.0)
    residual_changes = state.residual_changes.at[slot].set(change)
    overlap = residual_changes @ change
    return state._replace(
        point=jnp.where(accept, state.trial, state.point),
        residual=jnp.where(accept, residual, state.residual),
        point_changes=state.point_changes.at[slot].set(move),
        residual_changes=residual_changes,
        gram=state.gram.at[slot].set(overlap).at[:, slot].set(overlap),
        stored=jnp.where(store, state.stored + 1, 0),
        caution=jnp.where(accept, jnp.minimum(1.0, 2 * state.caution), state.caution / 4),
    )


def _propose(state: _State, mixing: ArrayLike) -> Float[Array, " n"]:
    """The combination of past points whose linearised residual is least, plus a damped step."""
    used = jnp.arange(len(state.gram)) < state.stored
    gram = jnp.where(used & used[:, None], state.gram, 0.0) + jnp.diag(jnp.where(used, 1e-13, 1.0))
    weights = jnp.linalg.solve(gram, jnp.where(used, state.residual_changes @ state.residual, 0.0))
    weights = jnp.where(jnp.all(jnp.isfinite(weights)), weights, 0.0)
    residual = state.residual - weights @ state.residual_changes
    return state.point - weights @ state.point_changes + state.caution * mixing * residual
