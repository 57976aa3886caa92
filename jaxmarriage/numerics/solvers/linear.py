"""The linear solvers behind implicit derivatives, and the choice among them."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.internals.closures import hoist
from jaxmarriage.numerics.solvers.anderson import anderson
from jaxmarriage.numerics.solvers.block_anderson import block_anderson, by_columns

Operator = Callable[[PyTree], PyTree]
LinearSolver = Callable[[Operator, PyTree], PyTree]
"""Solves `operator(x) = rhs`, for the linearised residual and for its transpose alike."""

_DENSE_LIMIT = 16
"""Up to this many unknowns, building the Jacobian costs no more than iterating."""


def solve_dense(matrix: Float[Array, "n n"], rhs: Float[Array, " n"]) -> Float[Array, " n"]:
    """Solve by LU, or for two unknowns by Cramer's rule, which spares a batch a library call."""
    if len(rhs) != 2:
        return jnp.linalg.solve(matrix, rhs)
    # Rows are scaled, so that the determinant neither overflows nor underflows.
    scale = jax.lax.stop_gradient(1 / jnp.maximum(abs(matrix[:, 0]), abs(matrix[:, 1])))
    ((a, b), (c, d)), (x, y) = matrix * scale[:, None], rhs * scale
    return jnp.stack([d * x - b * y, a * y - c * x]) / (a * d - b * c)


def dense(operator: Operator, rhs: PyTree) -> PyTree:
    """Build the operator's matrix, and solve directly."""
    flat, unravel = ravel_pytree(rhs)

    def apply(vector: Array) -> Array:
        return ravel_pytree(operator(unravel(vector)))[0]

    if flat.size == 1:
        return unravel(flat / apply(jnp.ones(1)))
    return unravel(solve_dense(jax.vmap(apply, out_axes=1)(jnp.eye(flat.size)), flat))


class Iterative(eqx.Module):
    """The `linear_solver` "iterative", with settings of its own.

    It runs the loop of `fixed_point` on the linearised map, where it is a truncated GMRES. The
    tolerance is relative to the right-hand side, and a derivative that misses it is NaN.
    """

    tolerance: ArrayLike = 1e-10
    max_steps: ArrayLike = 500
    mixing: ArrayLike = 1.0
    memory: int = 10
    patience: int | None = None

    def __call__(
        self, operator: Operator, rhs: PyTree, outputs: int = 0, transposed: bool = False
    ) -> PyTree:
        """Solve. The last `outputs` entries follow from the others, and are not iterated on.

        In the `transposed` system those entries are known, and drive the others.
        """
        flat, unravel = ravel_pytree(rhs)
        count = flat.size - outputs
        size = jnp.max(jnp.abs(flat if transposed else flat[:count]))
        scale = jnp.where(size > 0, size, 1.0)
        unit = flat / scale

        def step(unknowns: Array, _: Array) -> tuple[Array, Array]:
            whole = jnp.concatenate([unknowns, unit[count:]])
            whole = whole - ravel_pytree(operator(unravel(whole)))[0] + unit
            return whole[:count], whole[count:]

        answer, status, rest = anderson(step, unit[:count], unit[count:], **vars(self))
        # Rounding leaves a residual in proportion to the answer, which may dwarf the right side.
        rounding = 0.0 if outputs else 1e-13 * jnp.max(jnp.abs(answer))
        good = status.converged | (status.residual <= rounding)
        return unravel(jnp.where(good, jnp.concatenate([answer, rest]) * scale, jnp.nan))


def shared(operator: Operator, rhs: PyTree) -> PyTree:
    """Iterate on all of a Jacobian's columns in one search space, to a relative 1e-10 or NaN."""
    flat, unravel = ravel_pytree(rhs)
    return unravel(_share(hoist(lambda x: ravel_pytree(operator(unravel(x)))[0], flat), flat))


@by_columns
def _share(operator: Operator, sides: Float[Array, "n column"]) -> Float[Array, "n column"]:
    def step(x: Array, _: Array) -> tuple[Array, Array]:
        return (x - jax.lax.map(operator, x.T).T + sides,) * 2

    failed, answer = block_anderson(step, sides, sides, 1e-10, 500)
    return jnp.where(failed, jnp.nan, answer)


def choose_solver(choice: str | LinearSolver, unknowns: PyTree, **options: Any) -> LinearSolver:
    """Read a `linear_solver=` argument. The `options` are those of `Iterative`."""
    if callable(choice):
        return choice
    known = {"dense": dense, "iterative": Iterative(**options), "shared": shared}
    size = sum(jnp.size(leaf) for leaf in jax.tree.leaves(unknowns))
    known["auto"] = known["dense" if size <= _DENSE_LIMIT else "iterative"]
    if choice not in known:
        raise InputError(f"linear_solver = {choice!r} is unknown. {suggest(choice, known)}")
    return known[choice]
