"""Jacobians and Hessians in chunks of columns that fit in memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.parallel.batching import batched_map, working_bytes

MEMORY_BUDGET = 2 * 2**30
"""The default number of bytes for the working arrays of one chunk of columns."""

Function = Callable[[Float[Array, " input"]], Float[Array, " output"]]


def jacobian(
    function: Function, x: Float[Array, " input"], memory_budget: float, mode: str = "auto"
) -> Float[Array, "output input"]:
    """By columns, or by rows where outputs are few. A row costs about three columns."""
    outputs = jax.eval_shape(function, x).size
    chunk_size = max(1, int(memory_budget // max(1, working_bytes(function, x))))
    if mode == "reverse" or (mode == "auto" and 3 * outputs < x.size):
        pullback = jax.vjp(function, x)[1]
        return batched_map(lambda row: pullback(row)[0], jnp.eye(outputs), chunk_size=chunk_size)

    def column(direction: Float[Array, " input"]) -> Float[Array, " output"]:
        return jax.jvp(function, (x,), (direction,))[1]

    return batched_map(column, jnp.eye(x.size), chunk_size=chunk_size).T


def hessian(
    function: Callable[[Float[Array, " input"]], Float[Array, ""]],
    x: Float[Array, " input"],
    memory_budget: float,
) -> Float[Array, "input input"]:
    """The exact Hessian, by forward mode over reverse mode."""
    matrix = jacobian(jax.grad(function), x, memory_budget, "forward")
    return (matrix + matrix.T) / 2
