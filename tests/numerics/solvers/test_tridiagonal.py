import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarriage.core import InputError
from jaxmarriage.numerics.solvers.tridiagonal import Tridiagonal, solve_tridiagonal
from tests.lowering import assert_lowers_for_cuda

N = 6
POINT = np.random.default_rng(0).normal(size=4 * N - 2)


def unpack(x, shift=0.0):
    lower, diagonal, upper, rhs = jnp.split(x, [N - 1, 2 * N - 1, 3 * N - 2])
    return Tridiagonal(lower, diagonal + shift, upper), rhs


def dense(matrix):
    return jnp.diag(matrix.lower, -1) + jnp.diag(matrix.diagonal) + jnp.diag(matrix.upper, 1)


def loss(solve, shift):
    return lambda x: jnp.sum(jnp.real(solve(*unpack(x, shift)) ** 3))


def by_dense(matrix, rhs):
    return jnp.linalg.solve(dense(matrix), rhs)


def test_columns_are_solved_with_pivoting():
    matrix, _ = unpack(POINT)
    matrix = matrix._replace(diagonal=matrix.diagonal.at[0].set(0.0))
    rhs = np.arange(2 * N).reshape(N, 2)
    np.testing.assert_allclose(dense(matrix) @ solve_tridiagonal(matrix, rhs), rhs, atol=1e-12)


@pytest.mark.parametrize(
    ("derivative", "shift"),
    [(jax.grad, 3 + 2j), (jax.hessian, 3.0), (lambda f: jax.jacrev(jax.grad(f)), 3.0)],
    ids=["complex gradient", "hessian", "reverse over reverse"],
)
def test_derivatives_match_a_dense_solve_and_lower_for_cuda(derivative, shift):
    ours, theirs = (derivative(loss(solve, shift)) for solve in (solve_tridiagonal, by_dense))
    np.testing.assert_allclose(jax.jit(ours)(POINT), jax.jit(theirs)(POINT), atol=1e-11)
    assert_lowers_for_cuda(ours, POINT)


def test_a_singular_matrix_gives_no_number():
    matrix = Tridiagonal(jnp.ones(1), jnp.ones(2), jnp.ones(1))
    assert not np.isfinite(solve_tridiagonal(matrix, jnp.array([1.0, 2.0]))).any()


def test_bands_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match="n - 1, n and n - 1"):
        solve_tridiagonal(Tridiagonal(jnp.ones(3), jnp.ones(3), jnp.ones(3)), jnp.ones(3))
