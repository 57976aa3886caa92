"""Whether adjustment, dx/dt = f(x) − x, leads back to a fixed point or away from it.

It leads away if an eigenvalue of the map's Jacobian has a real part above one. A map that only
overshoots is stable, since shorter steps converge.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

_DENSE_LIMIT = 128
_MARGIN = 1e-4
"""A rate of growth under this may be a unit root, as of a total that the map conserves."""

Map = Callable[[Float[Array, " n"]], Float[Array, " n"]]


def is_unstable(function: Callable[[PyTree], PyTree], point: PyTree) -> Bool[Array, ""]:
    """Exact for up to 128 unknowns. Beyond that, only a real and dominant eigenvalue is seen."""
    flat, unravel = ravel_pytree(point)

    def slope(change: Array) -> Array:
        return jax.jvp(lambda x: ravel_pytree(function(unravel(x)))[0], (flat,), (change,))[1]

    if flat.size == 1:
        return slope(jnp.ones(1))[0] > 1 + _MARGIN
    if flat.size > _DENSE_LIMIT:
        return _dominant(slope, flat.size) > 1 + _MARGIN
    unit = jnp.eye(flat.size)
    return _growth(jax.vmap(slope)(unit) - unit) > _MARGIN


def _growth(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """The largest real part of any eigenvalue, from powers: a GPU has no general eigensolver."""
    length = 1e-7 / (1 + jnp.abs(jnp.diag(matrix)).max())

    def square(count: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, rate = state
        size = jnp.abs(power).max()
        return (power / size) @ (power / size), rate + jnp.log(size) * 0.5**count

    start = jnp.eye(len(matrix)) + length * matrix, jnp.zeros(())
    return jax.lax.fori_loop(0, 60, square, start)[1] / length


def _dominant(slope: Map, size: int) -> Float[Array, ""]:
    """The eigenvalue that powers of I + J settle on, or zero if they do not settle."""

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        vector = state[0] / jnp.linalg.norm(state[0])
        image = slope(vector)
        value = vector @ image
        settled = jnp.linalg.norm(image - value * vector) < 0.01 * (value - 1)
        return vector + image, jnp.where(settled, value, 0.0)

    return jax.lax.fori_loop(0, 60, step, (jnp.asarray(_uneven(size)), jnp.zeros(())))[1]


def adjust(
    function: Callable[[PyTree], PyTree], start: PyTree, mixing: ArrayLike, max_steps: int
) -> PyTree:
    """Follow adjustment until it has nearly come to rest, halving any step that overshoots.

    The start is nudged first, in case it is itself an unstable fixed point.
    """
    flat, unravel = ravel_pytree(start)

    def step(state: tuple) -> tuple:
        x, last, length, largest, steps = state
        gap = ravel_pytree(function(unravel(x)))[0] - x
        length = jnp.where(gap @ last < 0, length / 2, length)
        largest = jnp.maximum(largest, jnp.abs(gap).max())
        return x + length * gap, gap, length, largest, steps + 1

    def going(state: tuple) -> Bool[Array, ""]:
        _, last, _, largest, steps = state
        return (jnp.abs(last).max() >= 1e-6 * largest) & (steps < max_steps)

    nudged = flat + 1e-6 * _uneven(flat.size) * (jnp.abs(flat) + 1e-3)
    first = nudged, 0 * flat, jnp.asarray(mixing, float), jnp.zeros(()), 0
    return unravel(jax.lax.while_loop(going, step, first)[0])


def _uneven(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.2, 1.0, size)
