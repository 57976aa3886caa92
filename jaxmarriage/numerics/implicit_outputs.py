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
from jaxtyping import Array, PyTree

from jaxmarriage.core import with_derivative
from jaxmarriage.numerics.anderson import anderson

Map = Callable[[PyTree, Array], tuple[Array, PyTree]]
Pair = tuple[Array, PyTree]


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
    still = jax.tree.map(jnp.zeros_like, (live, *found))
    feedback = _only_point(linear, still[0], still[1])

    def operator(pair: Pair) -> Pair:
        return jax.tree.map(jnp.subtract, pair, feedback(pair[0]))

    def solve(operator: Callable[[Pair], Pair], rhs: Pair) -> Pair:
        def step(x: Array, unit: Pair) -> Pair:
            image, outputs = jax.tree.map(jnp.subtract, unit, operator((x, still[2])))
            return x + image, outputs

        return _iterate(step, rhs, jnp.max(jnp.abs(rhs[0])), options)

    def solve_transposed(operator: Callable[[Pair], Pair], rhs: Pair) -> Pair:
        def step(x: Array, unit: Pair) -> Pair:
            return x + unit[0] - operator((x, unit[1]))[0], None

        size = jnp.max(jnp.stack([jnp.max(jnp.abs(x)) for x in jax.tree.leaves(rhs)]))
        return _iterate(step, rhs, size, options)[0], rhs[1]

    direct = linear(changes, still[1])
    return jax.lax.custom_linear_solve(operator, direct, solve, solve_transposed)


def _only_point(
    linear: Callable[..., Pair], inputs: PyTree, like: Array
) -> Callable[[Array], Pair]:
    """Restrict a linear map to its second argument, dropping the work that serves the first."""
    return lambda x: jax.jvp(lambda y: linear(inputs, y), (like,), (x,))[1]


def _iterate(step: Callable[[Array, Pair], Pair], rhs: Pair, size: Array, options: dict) -> Pair:
    """Solve a linear fixed point for a right-hand side that is scaled to size one."""
    scale = jnp.where(size > 0, size, 1.0)
    unit = jax.tree.map(lambda x: x / scale, rhs)

    def with_image(x: Array) -> tuple[Array, Pair]:
        pair = step(x, unit)
        return pair[0], pair

    _, status, pair = anderson(with_image, unit[0], has_aux=True, **options)
    factor = jnp.where(status.converged, scale, jnp.nan)
    return jax.tree.map(lambda x: x * factor, pair)
