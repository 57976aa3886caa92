"""A linear solver whose right-hand sides share one search space.

A Jacobian through a fixed point solves one linear system for many right-hand sides. `vmap` would
repeat an iterative solver for each. Here the batch is gathered instead, and every product with
the matrix serves all of it. Where the matrix is the identity plus a map of low numerical rank,
the whole batch then costs little more than that rank in products.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxmarriage.core.internals.closures import hoist

Operator = Callable[[Float[Array, " n"]], Float[Array, " n"]]
Batch = Float[Array, "sides n"]

_TOLERANCE = 1e-10  # On each side's residual, relative to its norm.
_LITTLE_GAIN = 0.3


class _State(NamedTuple):
    solutions: Batch
    residuals: Batch
    directions: Float[Array, "memory n"]
    images: Float[Array, "memory n"]  # The directions' products with the matrix; orthonormal.
    stagnant: Array  # The side on which the last step gained little, or -1.
    steps: Array


def shared_krylov(operator: Callable[[PyTree], PyTree], rhs: PyTree) -> PyTree:
    """Solve `operator(x) = rhs`. This is the `linear_solver` "shared".

    Returns:
        x, to a relative residual of 1e-10. It is NaN if that was not reached.
    """
    flat, unravel = ravel_pytree(rhs)
    product = hoist(lambda x: ravel_pytree(operator(unravel(x)))[0], flat)
    return unravel(_solve_gathered(product, flat[None])[0])


def _solve(operator: Operator, sides: Batch) -> Batch:
    """Generalised conjugate residuals, always extending the space along the worst residual.

    After a step that gained little, the space is extended as Arnoldi's method would instead,
    until that side moves again. Once the memory is full, a new direction replaces the oldest.
    """
    count, size = sides.shape
    memory = min(size, 60 + 4 * count)
    norms = jnp.linalg.norm(sides, axis=1, keepdims=True)
    finite = jnp.isfinite(norms)
    sides = jnp.where(finite & (norms > 0), sides / norms, 0.0)

    def errors(state: _State) -> Float[Array, " sides"]:
        return jnp.linalg.norm(state.residuals, axis=1)

    def unfinished(state: _State) -> Array:
        return (errors(state).max() > _TOLERANCE) & (state.steps < 10 * memory)

    def extend(state: _State) -> _State:
        error = errors(state)
        stuck, slot = state.stagnant >= 0, state.steps % memory
        worst = jnp.where(stuck, state.stagnant, jnp.argmax(error))
        latest = state.images[(state.steps - 1) % memory]
        direction = jnp.where(stuck, latest, state.residuals[worst] / error[worst])
        image = operator(direction)
        kept = jnp.arange(memory) != slot
        overlap = jnp.zeros(memory)
        for _ in range(2):
            part = kept * (state.images @ image)
            image, overlap = image - part @ state.images, overlap + part
        length = jnp.linalg.norm(image)
        image, direction = image / length, (direction - overlap @ state.directions) / length
        gains = state.residuals @ image
        return _State(
            solutions=state.solutions + gains[:, None] * direction,
            residuals=state.residuals - gains[:, None] * image,
            directions=state.directions.at[slot].set(direction),
            images=state.images.at[slot].set(image),
            stagnant=jnp.where(jnp.abs(gains[worst]) < _LITTLE_GAIN * error[worst], worst, -1),
            steps=state.steps + 1,
        )

    empty = jnp.zeros((memory, size))
    start = _State(jnp.zeros_like(sides), sides, empty, empty, jnp.asarray(-1), jnp.asarray(0))
    final = jax.lax.while_loop(unfinished, extend, start)
    return jnp.where(
        finite & (errors(final)[:, None] <= _TOLERANCE), final.solutions * norms, jnp.nan
    )


_solve_gathered = custom_vmap(_solve)


@_solve_gathered.def_vmap
def _gather(size: int, batched: list[Any], operator: Operator, sides: Array) -> tuple[Array, bool]:
    if any(jax.tree.leaves(batched[0])):
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return jax.vmap(_solve, axes, axis_size=size)(operator, sides), True
    return _solve_gathered(operator, sides.reshape(-1, sides.shape[-1])).reshape(sides.shape), True
