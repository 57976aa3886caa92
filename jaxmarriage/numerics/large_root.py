"""Implicit derivatives for a root whose condition is costly, and whose outputs share its work."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxmarriage.core import spoil, stop_gradient, with_derivative
from jaxmarriage.numerics.closures import Hoisted, hoist
from jaxmarriage.numerics.implicit import LinearSolver
from jaxmarriage.numerics.tangents import in_turn

T = TypeVar("T")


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
    _, outputs = with_derivative(partial(_change, linear_solver), values, (traced, converged))
    return spoil(outputs, converged, traced, keep_values=True)


def _change(solver: LinearSolver, values: tuple, inputs: tuple, changes: tuple) -> tuple:
    """dx = −(∂F/∂x)⁻¹ (∂F/∂θ) dθ, and the outputs' change along (dθ, dx)."""
    (root, _), (function, converged) = values, inputs
    moving = {
        i: jnp.where(converged, x, 0.0) for i, x in enumerate(changes[0].constants) if x is not None
    }

    def shifted(new: dict[int, Any], unknowns: PyTree) -> PyTree:
        constants = [new.get(i, x) for i, x in enumerate(function.constants)]
        return Hoisted(constants, function.jaxpr, function.output)(unknowns)

    point = {i: function.constants[i] for i in moving}
    linear = jax.linearize(shifted, point, root)[1]
    still, no_step = jax.tree.map(jnp.zeros_like, (point, root))
    # Linearising the linear map again drops the terms in dθ, rather than multiplying by zeros.
    operator = jax.linearize(lambda step: linear(still, step)[0], no_step)[1]
    rhs = jax.tree.map(jnp.negative, in_turn(lambda change: linear(change, no_step)[0], moving))
    step = jax.lax.custom_linear_solve(operator, rhs, solver, solver)
    return step, in_turn(lambda *both: linear(*both)[1], moving, step)
