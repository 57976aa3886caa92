"""The implicit function theorem as a derivative rule, in forward mode, reverse mode and any order.

`fixed_point` and `find_root` both end here.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, PyTree

from jaxmarriage.core import InputError, spoil, stop_gradient, with_derivative
from jaxmarriage.core.internals.closures import Hoisted, hoist
from jaxmarriage.core.internals.linear_maps import in_turn
from jaxmarriage.core.transforms.tracing import split_moving
from jaxmarriage.numerics.solvers.linear import Iterative, LinearSolver, dense, shared


def trace_equations(function: Callable[..., Any], parts: int, start: PyTree, *more: Any) -> Hoisted:
    """Trace a user's function, which returns a tuple of `parts`, or for one part only that.

    The result always returns a tuple, whose first part has the structure of `start`.
    """

    def checked(*arguments: PyTree) -> tuple:
        result = function(*arguments)
        if parts > 1 and not (isinstance(result, tuple) and len(result) == parts):
            raise InputError(
                f"With has_aux or carry as given, the function must return a tuple of {parts}: "
                "its result, then any aux, then any carry."
            )
        first, *rest = result if parts > 1 else (result,)
        found, wanted = ([jnp.shape(x) for x in jax.tree.leaves(tree)] for tree in (first, start))
        if found != wanted:
            raise InputError(
                f"The function returned arrays of shapes {found} for unknowns of shapes {wanted}. "
                "Return one number for each unknown, in the same structure."
            )
        structure = jax.tree.structure(start)
        if _keys(first) != _keys(start):
            raise InputError(
                f"The function returned {jax.tree.structure(first)} for the unknowns {structure}. "
                "Return a dict with the same keys, since a dict's order is not kept."
            )
        return structure.unflatten(jax.tree.leaves(first)), *rest

    return hoist(checked, start, *more)


def _keys(tree: PyTree) -> list[list[Any]]:
    paths = (path for path, _ in jax.tree.leaves_with_path(tree))
    return [[key for key in path if isinstance(key, jax.tree_util.DictKey)] for path in paths]


def implicit(
    equations: Callable[[PyTree], tuple],
    found: tuple,
    converged: Bool[Array, ""],
    solver: LinearSolver,
    together: bool = False,
) -> tuple:
    """Give a root, and any outputs there, the derivatives that its equations imply.

    Args:
        equations: A pytree that maps the unknowns to their residual, followed by any outputs.
            Derivatives are taken in its leaves.
        found: The root, followed by those outputs. Their own derivatives are ignored.
        converged: If False, the values are kept and their derivatives are NaN.
        solver: For the linear system. A user's own may close over traced arrays.
        together: Let an `Iterative` solver keep the outputs of its last step, so that a costly
            map is compiled once less.
    """
    root, *outputs = stop_gradient(found)
    outputs, others = eqx.partition(outputs, eqx.is_inexact_array)
    together = together and isinstance(solver, Iterative)
    if not (isinstance(solver, Iterative) or solver in (dense, shared)):
        solver = hoist(partial(_invert, solver), equations, root, root)
    # The rule never reads the outputs. Passing zeros spares a checkpoint from storing them.
    blank = jax.tree.map(jnp.zeros_like, outputs)
    inputs = equations, converged, stop_gradient(solver)
    root, blank = with_derivative(partial(_change, together), (root, blank), inputs)
    outputs = eqx.combine(jax.tree.map(jnp.add, outputs, blank), others)
    return spoil((root, *outputs), converged, equations, keep_values=True)


def _invert(solver: LinearSolver, equations: Callable, root: PyTree, rhs: PyTree) -> PyTree:
    operator = jax.linearize(lambda x: equations(x)[0], root)[1]
    return jax.lax.custom_linear_solve(operator, rhs, solver, solver)


def _change(together: bool, found: tuple, inputs: tuple, changes: tuple) -> tuple:
    """dx = −(∂F/∂x)⁻¹ (∂F/∂θ) dθ, and the outputs' change along (dθ, dx)."""
    root, (equations, converged, solver) = found[0], inputs
    # A failed member sends nothing back, not even NaN; `spoil` reports it to those who ask.
    moves = jax.tree.map(lambda x: jnp.where(converged, x, 0.0), changes[0])
    live, fixed = split_moving(equations, moves)

    def evaluate(live: PyTree, unknowns: PyTree) -> tuple[PyTree, PyTree]:
        residual, *outputs = eqx.combine(live, fixed)(unknowns)
        return jax.tree.map(jnp.negative, residual), eqx.filter(outputs, eqx.is_inexact_array)

    linear = jax.linearize(evaluate, live, root)[1]
    still, no_step = jax.tree.map(jnp.zeros_like, (live, root))

    def feedback(step: PyTree) -> tuple[PyTree, PyTree]:
        # Differentiating the linear map again drops the terms in dθ, rather than taking zeros.
        return jax.jvp(partial(linear, still), (no_step,), (step,))[1]

    if together:
        return _with_outputs(solver, feedback, linear(moves, no_step))
    each = in_turn if solver is shared else lambda function, *tangents: function(*tangents)
    # Through one vector, because a linear solve cannot be transposed if a leaf is constant.
    rhs, unravel = ravel_pytree(each(lambda change: linear(change, no_step)[0], moves))
    if isinstance(solver, Hoisted):
        step = solver(equations, root, unravel(rhs))
    else:
        operator = hoist(lambda x: -ravel_pytree(feedback(unravel(x))[0])[0], rhs, prune=True)
        step = unravel(jax.lax.custom_linear_solve(operator, rhs, solver, solver))
    if not jax.tree.leaves(found[1]):
        return step, found[1]
    return step, each(lambda *both: linear(*both)[1], moves, step)


def _with_outputs(solver: Iterative, feedback: Callable[[PyTree], tuple], direct: tuple) -> tuple:
    """Solve for the changes in the unknowns and in the outputs as one system."""
    rhs, unravel = ravel_pytree(direct)

    def operator(flat: Array) -> Array:
        step, outputs = unravel(flat)
        residual, implied = feedback(step)
        gaps = jax.tree.map(jnp.negative, residual), jax.tree.map(jnp.subtract, outputs, implied)
        return ravel_pytree(gaps)[0]

    solve = partial(solver, outputs=sum(x.size for x in jax.tree.leaves(direct[1])))
    solvers = solve, partial(solve, transposed=True)
    return unravel(jax.lax.custom_linear_solve(hoist(operator, rhs, prune=True), rhs, *solvers))
