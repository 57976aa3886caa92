"""Jacobians and Hessians by columns, across devices and in chunks that fit in memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core.transforms.sharding import sharded_blocks
from jaxmarriage.parallel.batching import DefaultBudget, chunked_map, fitting

MEMORY_BUDGET = DefaultBudget(2 * 2**30)
"""The default number of bytes for the working arrays of one chunk of columns."""

Function = Callable[[Float[Array, " input"]], Float[Array, " output"]]


def jacobian(
    function: Function, x: Float[Array, " input"], memory_budget: float, mode: str = "auto"
) -> Float[Array, "output input"]:
    """By columns, or by rows where outputs are few. A row costs about three columns.

    Each device repeats the solve, and takes its columns as one `vmap` if they fit the budget.
    """

    def rows(block: Float[Array, "row output"]) -> Float[Array, "row input"]:
        pullback = jax.vjp(function, x)[1]
        return chunked_map(lambda row: pullback(row)[0], block, fitting(memory_budget, function, x))

    def column(direction: Float[Array, " input"]) -> Float[Array, " output"]:
        return jax.jvp(function, (x,), (direction,))[1]

    def columns(block: Float[Array, "column input"]) -> Float[Array, "column output"]:
        return chunked_map(column, block, fitting(memory_budget, function, x))

    outputs = x.size if mode == "forward" else jax.eval_shape(function, x).size
    if mode == "reverse" or 3 * outputs < x.size:
        return sharded_blocks(rows, jnp.eye(outputs))
    return sharded_blocks(columns, jnp.eye(x.size)).T


def hessian(
    function: Callable[[Float[Array, " input"]], Float[Array, ""]],
    x: Float[Array, " input"],
    memory_budget: float,
) -> Float[Array, "input input"]:
    """The exact Hessian, by forward mode over reverse mode."""
    matrix = jacobian(jax.grad(function), x, memory_budget, "forward")
    return (matrix + matrix.T) / 2
