import jax
import numpy as np
import pytest

from jaxmarriage.numerics.solvers.linear import shared

RNG = np.random.default_rng(0)


@jax.jit
def solve_all(matrix, sides):
    return jax.vmap(lambda side: shared(lambda x: matrix @ x, side))(sides)


@pytest.mark.parametrize(
    "matrix",
    [
        np.eye(40) + RNG.normal(size=(40, 3)) @ RNG.normal(size=(3, 40)),
        np.eye(200) + RNG.normal(size=(200, 200)) / 30,
    ],
    ids=["low rank", "more steps than memory"],
)
def test_sides_of_any_scale_are_solved_together(matrix):
    sides = np.eye(len(matrix))[[0, 0, 7, 9, 11]] * np.array([1e-9, 1e9, 0, 1, 1])[:, None]
    scale = np.maximum(sides.max(axis=1, keepdims=True), 1e-30)
    expected = np.linalg.solve(matrix, sides.T).T
    np.testing.assert_allclose(solve_all(matrix, sides) / scale, expected / scale, atol=1e-8)


def test_failures_are_nan():
    sides = np.ones((5, 40))
    assert np.isnan(solve_all(np.diag(np.arange(40.0)), sides)).all()
    assert np.isnan(solve_all(np.roll(np.eye(40), 1, axis=0), np.eye(40)[[0] * 5])).all()  # Stalls.
    sides[0, 0] = np.nan
    solutions = solve_all(2 * np.eye(40), sides)
    assert np.isnan(solutions[0]).all()
    np.testing.assert_allclose(solutions[1:], 0.5)


def test_a_batch_of_matrices():
    matrices, sides = np.eye(6) + RNG.normal(size=(2, 6, 6)) / 5, RNG.normal(size=(3, 6))
    actual = jax.vmap(solve_all, (0, None))(matrices, sides)
    np.testing.assert_allclose(actual, np.linalg.solve(matrices, sides.T).swapaxes(1, 2), atol=1e-9)
