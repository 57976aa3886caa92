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
_DIRECTIONS = 48
_MARGIN = 1e-4
"""A rate of growth under this may be a unit root, as of a total that the map conserves."""

Map = Callable[[Float[Array, " n"]], Float[Array, " n"]]


def is_unstable(function: Callable[[PyTree], PyTree], point: PyTree) -> Bool[Array, ""]:
    """Exact for up to 128 unknowns. Beyond that, an eigenvalue among close others may be missed."""
    flat, unravel = ravel_pytree(point)

    def slope(change: Array) -> Array:
        return jax.jvp(lambda x: ravel_pytree(function(unravel(x)))[0], (flat,), (change,))[1]

    if flat.size == 1:
        return slope(jnp.ones(1))[0] > 1 + _MARGIN
    if flat.size > _DENSE_LIMIT:
        return _projected_growth(slope, flat.size) > _MARGIN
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


def _projected_growth(slope: Map, size: int) -> Float[Array, ""]:
    """`_growth` within a Krylov space, or zero unless a smaller such space gives the same."""

    def extend(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, matrix = state
        image = slope(basis[k])
        for _ in range(2):
            overlap = basis @ image
            image, matrix = image - overlap @ basis, matrix.at[:, k].add(overlap)
        length = jnp.linalg.norm(image)
        length = jnp.where(length > 1e-10, length, jnp.inf)  # The space is complete.
        matrix = matrix.at[k + 1, k].set(jnp.nan_to_num(length, posinf=0.0))
        return basis.at[k + 1].set(image / length), matrix

    first = _uneven(size) / np.linalg.norm(_uneven(size))
    start = jnp.zeros((_DIRECTIONS + 1, size)).at[0].set(first), jnp.zeros((_DIRECTIONS + 1,) * 2)
    matrix = jax.lax.fori_loop(0, _DIRECTIONS, extend, start)[1]
    rough, fine = (_growth(matrix[:k, :k] - jnp.eye(k)) for k in (_DIRECTIONS - 12, _DIRECTIONS))
    return jnp.where(jnp.abs(fine - rough) < 3e-4 * fine, fine, 0.0)


def adjust(
    function: Callable[[PyTree], PyTree], start: PyTree, mixing: ArrayLike, max_steps: int
) -> PyTree:
    """Follow adjustment until it has nearly come to rest, halving any step that goes too far.

    The start is nudged first, in case it is itself an unstable fixed point.
    """
    flat, unravel = ravel_pytree(start)

    def step(state: tuple) -> tuple:
        x, last, length, largest, steps = state
        trial = x + length * last
        gap = ravel_pytree(function(unravel(trial)))[0] - trial
        defined, first = jnp.isfinite(gap).all(), steps == 0
        length = jnp.where(first | (defined & (gap @ last >= 0)), length, length / 2)
        gap = jnp.where(defined, gap, jnp.where(first, -last, last))
        largest = jnp.maximum(largest, jnp.abs(gap).max())
        return jnp.where(defined, trial, x), gap, length, largest, steps + 1

    def going(state: tuple) -> Bool[Array, ""]:
        _, last, _, largest, steps = state
        return (jnp.abs(last).max() >= 1e-6 * largest) & (steps < max_steps)

    nudge = 1e-6 * _uneven(flat.size) * (jnp.abs(flat) + 1e-3)
    first = flat, nudge, jnp.asarray(mixing, float), jnp.zeros(()), 0
    return unravel(jax.lax.while_loop(going, step, first)[0])


def _uneven(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.2, 1.0, size)
