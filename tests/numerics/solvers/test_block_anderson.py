import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxmarriage.numerics.solvers.block_anderson import block_anderson, by_columns

RANDOM = np.random.default_rng(0)
# Of rank six, and no contraction.
MATRIX = RANDOM.normal(size=(40, 6)) @ RANDOM.normal(size=(6, 40)) / 6
SIDES = RANDOM.normal(size=(40, 8))
EXACT = np.linalg.solve(np.eye(40) - MATRIX, SIDES)


@jax.jit
def solve(sides, start, matrix=MATRIX, max_steps=40):
    def step(x, carry):
        return matrix @ x + sides, (x, carry[1] + 1)

    failed, (x, passes) = block_anderson(step, start, (start, 0), 1e-11, max_steps)
    return failed, x, passes


def test_columns_together_take_fewer_passes_than_one_alone():
    failed, together, passes = solve(SIDES, np.zeros_like(SIDES))
    _, alone, more = solve(SIDES[:, :1], np.zeros((40, 1)))
    assert not failed.any()
    assert_allclose(together, EXACT, atol=1e-9)
    assert_allclose(alone, EXACT[:, :1], atol=1e-9)
    assert passes + 3 <= more


def test_each_column_has_its_own_scale_and_fails_alone():
    scales = np.array([1e-30, 1e30, 0.0, np.nan, 1.0, 1.0, np.inf, 1.0])
    start = np.zeros_like(SIDES)
    start[:, 4], start[:, 5] = np.nan, 10.0
    failed, found, _ = solve(SIDES * scales, start)
    assert failed.tolist() == (~np.isfinite(scales)).tolist()
    for column in (0, 1, 4, 5, 7):
        assert_allclose(found[:, column] / scales[column], EXACT[:, column], atol=1e-8)
    assert not found[:, 2].any()


def test_running_out_of_passes_is_a_failure():
    assert solve(SIDES, np.zeros_like(SIDES), max_steps=2)[0].all()


def test_a_system_with_no_solution_fails_however_loose_the_tolerance():
    def step(x, _):
        return np.diag(np.linspace(1.0, 0.0, 40)) @ x + 1 + SIDES**2, None

    assert block_anderson(step, np.zeros_like(SIDES), None, 0.02, 60)[0].all()


def test_vmap_gathers_the_sides_of_one_system_and_keeps_systems_apart():
    widths = []

    @by_columns
    def one(matrix, sides):
        widths.append(sides.shape[-1])
        return solve(sides, jnp.zeros_like(sides), matrix)[1]

    found = jax.vmap(jax.vmap(one, (None, 0)), (None, 0))(MATRIX, SIDES.T.reshape(2, 4, -1))
    assert max(widths) == 8
    assert_allclose(found.reshape(8, -1).T, EXACT, atol=1e-9)
    found = jax.vmap(one, (0, None))(np.stack([MATRIX, 0 * MATRIX]), SIDES[:, 0])
    assert_allclose(found, [EXACT[:, 0], SIDES[:, 0]], atol=1e-9)
    widths.clear()
    each = jax.vmap(jax.vmap(one, (0, None)), (None, 1), 2)
    found = each(np.stack([MATRIX, 0 * MATRIX]), SIDES[:, :7])
    assert max(widths) == 7
    assert_allclose(found, [EXACT[:, :7], SIDES[:, :7]], atol=1e-9)
