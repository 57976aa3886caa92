"""Implicit derivatives for a fixed point together with the other outputs of its map.

When one evaluation of a map is a whole model, its results come from the last iteration at no
extra cost. `implicit_root` would need one more evaluation, and a second linearisation, for them.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxmarriage.core import with_derivative
from jaxmarriage.numerics.solvers.anderson import anderson

Map = Callable[[PyTree, Array], tuple[Array, PyTree]]
Pair = tuple[Array, PyTree]
Operator = Callable[[Array], Array]


def implicit_outputs(function: Map, inputs: PyTree, found: Pair, **options: Any) -> Pair:
    """Give `found = (x, outputs)` the derivatives implied by `function(inputs, x) == found`.

    Args:
        function: Returns the image of `x` and a pytree of float outputs. It must not close over
            anything that is differentiated.
        inputs: What derivatives are taken in. Leaves that are not float arrays pass through.
        found: The fixed point and the outputs there, whose own derivatives are ignored.
        **options: For `anderson`, which solves the linear systems. Its `tolerance` is relative to
            their right-hand sides, and derivatives that miss it are NaN.
    """
    point, outputs = jax.lax.stop_gradient(found)
    # The rule never reads the outputs. Passing zeros spares a checkpoint from storing them.
    blank = jax.tree.map(jnp.zeros_like, outputs)
    point, blank = with_derivative(
        functools.partial(_change, function, options), (point, blank), inputs
    )
    return point, jax.tree.map(jnp.add, outputs, blank)


def _change(
    function: Map, options: dict[str, Any], found: Pair, inputs: PyTree, changes: PyTree
) -> Pair:
    """Solve for the change in the point and the outputs, linearising the map only once."""
    moving = jax.tree.map(lambda change: change is not None, changes, is_leaf=lambda x: x is None)
    live, fixed = eqx.partition(inputs, moving)
    _, linear = jax.linearize(lambda p, x: function(eqx.combine(p, fixed), x), live, found[0])
    still = jax.tree.map(jnp.zeros_like, (live, found[0]))
    feedback = _only_point(linear, *still)
    # One flat vector, because a linear solve cannot be transposed if any of its leaves is constant.
    direct, unravel = ravel_pytree(linear(changes, still[1]))
    count = found[0].size

    def operator(flat: Array) -> Array:
        return flat - ravel_pytree(feedback(unravel(flat)[0]))[0]

    def solve(operator: Operator, rhs: Array) -> Array:
        return _iterate(operator, rhs, count, jnp.abs(rhs[:count]).max(), options)

    def solve_transposed(operator: Operator, rhs: Array) -> Array:
        return _iterate(operator, rhs, count, jnp.abs(rhs).max(), options)

    return unravel(jax.lax.custom_linear_solve(operator, direct, solve, solve_transposed))


def _only_point(
    linear: Callable[..., Pair], inputs: PyTree, like: Array
) -> Callable[[Array], Pair]:
    """Restrict a linear map to its second argument, dropping the work that serves the first."""
    return lambda x: jax.jvp(lambda y: linear(inputs, y), (like,), (x,))[1]


def _iterate(operator: Operator, rhs: Array, count: int, size: Array, options: dict) -> Array:
    """Solve for the first `count` entries by iteration; the outputs follow from them in one step.

    In the transposed system the outputs' entries are known, and drive the point's.
    """
    scale = jnp.where(size > 0, size, 1.0)
    unit = rhs / scale

    def step(point: Array) -> tuple[Array, Array]:
        pair = jnp.concatenate([point, unit[count:]])
        pair = pair + unit - operator(pair)
        return pair[:count], pair

    _, status, pair = anderson(step, unit[:count], has_aux=True, **options)
    return pair * jnp.where(status.converged, scale, jnp.nan)
