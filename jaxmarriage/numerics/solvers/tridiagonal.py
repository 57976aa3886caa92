"""Tridiagonal systems in linear time, differentiable to any order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
from jaxtyping import Array, Inexact

from jaxmarriage.core import InputError
from jaxmarriage.core.internals.mesh_types import without_mesh


class Tridiagonal(NamedTuple):
    """A square matrix held as its three bands, real or complex.

    Attributes:
        lower: The entries (i + 1, i).
        diagonal: The entries (i, i).
        upper: The entries (i, i + 1).
    """

    lower: Inexact[Array, " n-1"]
    diagonal: Inexact[Array, " n"]
    upper: Inexact[Array, " n-1"]

    def transpose(self) -> "Tridiagonal":
        """Return the transpose, without conjugation."""
        return Tridiagonal(self.upper, self.diagonal, self.lower)

    def multiply(self, vector: Inexact[Array, " n"]) -> Inexact[Array, " n"]:
        """Return the product of the matrix and `vector`."""
        below = jnp.pad(self.lower * vector[:-1], (1, 0))
        above = jnp.pad(self.upper * vector[1:], (0, 1))
        return below + self.diagonal * vector + above

    def without_first(self) -> "Tridiagonal":
        """Drop the first row and column, as an absorbing boundary at the first node does."""
        return Tridiagonal(self.lower[1:], self.diagonal[1:], self.upper[1:])


def solve_tridiagonal(matrix: Tridiagonal, rhs: Inexact[Array, " n *k"]) -> Inexact[Array, " n *k"]:
    """Solve `matrix @ x = rhs`.

    lineax eliminates, with LAPACK on a CPU and cuSPARSE on a GPU. Each derivative is one more solve
    with the matrix or its transpose. On a GPU a batch is solved without pivoting, which suits the
    matrices of a discounted diffusion but not every matrix.

    Args:
        matrix: The three bands. Batch over matrices with `jax.vmap`.
        rhs: One right-hand side, or one in each column.

    Returns:
        The solution, shaped like `rhs`. It is not finite if the matrix is singular.

    Raises:
        InputError: If the shapes do not fit together.
    """
    shapes = tuple(jnp.shape(band) for band in matrix)
    size = jnp.shape(rhs)[0] if jnp.ndim(rhs) in (1, 2) else 0
    if shapes != ((size - 1,), (size,), (size - 1,)):
        raise InputError(
            f"The bands have shapes {shapes} and rhs has shape {jnp.shape(rhs)}. "
            "Give bands of lengths n - 1, n and n - 1, and rhs of shape (n,) or (n, k)."
        )
    dtype = jnp.result_type(float, *matrix, rhs)
    matrix = Tridiagonal(*(jnp.asarray(band, dtype) for band in matrix))

    # The rule is ours because lineax's own calls the host in reverse mode, even without `throw`.
    def solve_column(column: Inexact[Array, " n"]) -> Inexact[Array, " n"]:
        return jax.lax.custom_linear_solve(
            matrix.multiply,
            column,
            solve=lambda _, vector: _eliminate(matrix, vector),
            transpose_solve=lambda _, vector: _eliminate(matrix.transpose(), vector),
        )

    rhs = jnp.asarray(rhs, dtype)
    return solve_column(rhs) if rhs.ndim == 1 else jax.vmap(solve_column, 1, 1)(rhs)


@jax.jit  # so that it is traced once for each size
def _eliminate(matrix: Tridiagonal, vector: Inexact[Array, " n"]) -> Inexact[Array, " n"]:
    return jax.lax.platform_dependent(matrix, vector, cpu=_sharing_bands, default=_with_own_bands)


def _sharing_bands(matrix: Tridiagonal, vector: Array) -> Array:
    """Under `vmap`, right-hand sides that share a matrix share its elimination."""
    # lineax compares its arguments' types with their mesh, which fails inside `shard_map`.
    (lower, diagonal, upper), vector = without_mesh((matrix, vector))
    operator = lx.TridiagonalLinearOperator(diagonal, lower, upper)
    return lx.linear_solve(operator, vector, lx.Tridiagonal(), throw=False).value


def _with_own_bands(matrix: Tridiagonal, vector: Array) -> Array:
    """Under `vmap`, each right-hand side gets a copy of its matrix.

    cuSPARSE takes a batch in one call only if each system has one column. Otherwise JAX calls it
    for one system after another.
    """
    *bands, vector = jnp.split(jnp.concatenate([*matrix, vector]), np.cumsum([*map(len, matrix)]))
    return _sharing_bands(Tridiagonal(*bands), vector)
