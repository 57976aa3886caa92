"""Implicit derivatives of a root, in forward mode, reverse mode and any order."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxmarriage.core import InputError, spoil, stop_gradient, suggest, with_derivative
from jaxmarriage.core.internals.closures import Hoisted, hoist
from jaxmarriage.core.internals.linear_maps import in_turn
from jaxmarriage.numerics.solvers.anderson import anderson

T = TypeVar("T")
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


class Dense(eqx.Module):
    """Build the operator's matrix, and solve directly."""

    def __call__(self, operator: Operator, rhs: PyTree) -> PyTree:
        flat, unravel = ravel_pytree(rhs)

        def apply(vector: Array) -> Array:
            return ravel_pytree(operator(unravel(vector)))[0]

        if flat.size == 1:
            return unravel(flat / apply(jnp.ones(1)))
        return unravel(solve_dense(jax.vmap(apply, out_axes=1)(jnp.eye(flat.size)), flat))


class Iterative(eqx.Module):
    """A matrix-free solver for an operator `I - J`, where `J` is a fixed-point map's Jacobian.

    On a linear map Anderson acceleration is a truncated GMRES. The tolerance is relative to the
    right-hand side, and an answer that misses it is NaN.
    """

    tolerance: ArrayLike = 1e-10
    max_steps: int = 500
    mixing: ArrayLike = 1.0
    memory: int = 10

    def __call__(self, operator: Operator, rhs: PyTree) -> PyTree:
        flat, unravel = ravel_pytree(rhs)
        size = jnp.max(jnp.abs(flat))
        unit = flat / jnp.where(size > 0, size, 1.0)
        answer, status = anderson(
            lambda x: x - ravel_pytree(operator(unravel(x)))[0] + unit,
            unit,
            tolerance=self.tolerance,
            max_steps=self.max_steps,
            mixing=self.mixing,
            memory=self.memory,
        )
        # Rounding leaves a residual in proportion to the answer, which may dwarf the right side.
        good = status.converged | (status.residual <= 1e-13 * jnp.max(jnp.abs(answer)))
        return unravel(jnp.where(good, answer * size, jnp.nan))


def choose_solver(choice: str | LinearSolver, unknowns: PyTree, **options: Any) -> LinearSolver:
    """Turn "dense", "iterative" or "auto" into a solver; `options` go to `Iterative`."""
    if callable(choice):
        return choice
    names = ("auto", "dense", "iterative")
    if choice not in names:
        raise InputError(f"linear_solver = {choice!r} is unknown. {suggest(choice, names)}")
    size = sum(jnp.size(leaf) for leaf in jax.tree.leaves(unknowns))
    small = choice == "auto" and size <= _DENSE_LIMIT
    return Dense() if choice == "dense" or small else Iterative(**options)


def implicit_root(
    residual: Callable[[PyTree], PyTree],
    root: PyTree,
    converged: ArrayLike = True,
    *,
    linear_solver: str | LinearSolver = "dense",
    transpose_solver: LinearSolver | None = None,
) -> PyTree:
    """Give a root the derivatives that the implicit function theorem implies.

    Args:
        residual: Zero at the root, and shaped like it. Derivatives are taken in whatever it
            closes over. For the iterative solver, write it as `x - map(x)`.
        root: The root, found by any means. Its own derivatives are ignored.
        converged: If False, the value is kept and its derivatives are NaN.
        linear_solver: "dense", "iterative", "auto" or a function `(operator, rhs) -> x`, which
            may close over traced arrays, such as a preconditioner.
        transpose_solver: The solver for reverse mode, if it differs.
    """
    root, converged = stop_gradient(root), jnp.asarray(converged)
    condition = hoist(residual, root, like=root)
    forward = choose_solver(linear_solver, root)
    invert = jax.tree_util.Partial(_invert, forward, transpose_solver or forward)
    if not all(isinstance(s, Dense | Iterative) for s in invert.args):
        invert = hoist(invert, condition, root, root)
    root = with_derivative(_root_change, root, (condition, converged, stop_gradient(invert)))
    return spoil(root, converged, condition, keep_values=True)


def outputs_at_root(
    function: Callable[[PyTree], tuple[PyTree, T]],
    root: PyTree,
    converged: Bool[Array, ""],
    linear_solver: LinearSolver,
) -> T:
    """Return a function's outputs at a root of its residual, with implicit derivatives.

    This equals `function(implicit_root(...))[1]`. That would linearise three times: for the
    right-hand side, the operator and the outputs. Here one linearisation serves all three, and
    a Jacobian's tangents pass through it one at a time.

    Args:
        function: Maps the unknowns to a residual of their shape and a pytree of float outputs.
            Derivatives are taken in whatever it closes over.
        root: Where the residual is zero, found by any means.
        converged: If False, the values are kept and their derivatives are NaN.
        linear_solver: `(operator, rhs) -> x`, for the operator and for its transpose. It must
            not close over traced arrays.
    """
    root = stop_gradient(root)
    traced = hoist(function, root)
    values = root, stop_gradient(traced)(root)[1]
    _, outputs = with_derivative(
        partial(_outputs_change, linear_solver), values, (traced, converged)
    )
    return spoil(outputs, converged, traced, keep_values=True)


def _invert(
    forward: LinearSolver, backward: LinearSolver, condition: Hoisted, root: PyTree, rhs: PyTree
) -> PyTree:
    """Apply the inverse of the condition's Jacobian at the root."""
    return jax.lax.custom_linear_solve(jax.linearize(condition, root)[1], rhs, forward, backward)


def _moving(
    function: Hoisted, changes: Hoisted, converged: Bool[Array, ""]
) -> tuple[Callable[..., PyTree], dict[int, Array], dict[int, Array]]:
    """Return the function with its moving constants as a first argument, them, and their changes.

    A failed member sends nothing back, not even NaN; `spoil` reports it to those who ask.
    """
    moves = {
        i: jnp.where(converged, x, 0.0) for i, x in enumerate(changes.constants) if x is not None
    }

    def shifted(new: dict[int, Array], unknowns: PyTree) -> PyTree:
        constants = [new.get(i, x) for i, x in enumerate(function.constants)]
        return Hoisted(constants, function.jaxpr, function.output)(unknowns)

    return shifted, {i: function.constants[i] for i in moves}, moves


def _root_change(root: PyTree, inputs: tuple, changes: tuple) -> PyTree:
    """dx = −(∂F/∂x)⁻¹ (∂F/∂θ) dθ."""
    condition, converged, invert = inputs
    shifted, point, moves = _moving(condition, changes[0], converged)
    _, rhs = jax.jvp(lambda new: shifted(new, root), (point,), (moves,))
    return jax.tree.map(jnp.negative, invert(condition, root, rhs))


def _outputs_change(solver: LinearSolver, values: tuple, inputs: tuple, changes: tuple) -> tuple:
    """The same dx, and the outputs' change along (dθ, dx)."""
    (root, _), (function, converged) = values, inputs
    shifted, point, moves = _moving(function, changes[0], converged)
    linear = jax.linearize(shifted, point, root)[1]
    still, no_step = jax.tree.map(jnp.zeros_like, (point, root))
    # Linearising the linear map again drops the terms in dθ, rather than multiplying by zeros.
    operator = jax.linearize(lambda step: linear(still, step)[0], no_step)[1]
    rhs = jax.tree.map(jnp.negative, in_turn(lambda change: linear(change, no_step)[0], moves))
    step = jax.lax.custom_linear_solve(operator, rhs, solver, solver)
    return step, in_turn(lambda *both: linear(*both)[1], moves, step)
