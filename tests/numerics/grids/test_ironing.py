import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxmarriage.numerics.grids.ironing import ironed_saving
from jaxmarriage.numerics.special import elementary

GRID, LIMIT = np.linspace(0.0, 1.0, 201) ** 2, 4.0
CASH = np.linspace(0.05, 7.0, 400)


def continuation(assets, height):
    """Concave, but for two steps."""
    return np.log(assets + 0.5) + height * (
        np.tanh(8 * (assets - 1.0)) + np.tanh(8 * (assets - 2.5))
    )


@jax.jit
def saving(values, risk_aversion=2.0):
    return (
        LIMIT
        * ironed_saving(GRID, jnp.full((1, 1), LIMIT), values[None], CASH[None], risk_aversion)[0]
    )


@pytest.mark.parametrize("height", [0.0, 0.05, 0.5, -0.1])
def test_ironed_saving_matches_a_global_search(height):
    trials = np.linspace(0.0, LIMIT, 8001)
    left = CASH[:, None] - trials
    objective = np.where(left > 0, -1 / np.abs(left + 1e-300), -np.inf) + continuation(
        trials, height
    )
    best = trials[objective.argmax(1)]
    jumps = np.flatnonzero(np.diff(best) > 0.1)
    assert (len(jumps) > 0) == (height != 0)
    away = np.ones(len(CASH), bool)
    for jump in jumps:
        away &= np.abs(CASH - CASH[jump]) > 0.04 + (best[jump + 1] - best[jump]) / 20
    found = saving(continuation(LIMIT * GRID, height))
    assert away.mean() > 0.9
    assert_allclose(found[away], best[away], atol=0.02)
    assert (np.diff(found) >= 0).all()


def test_ironed_saving_is_continuous_as_folds_open_and_move():
    def largest_step(count):
        heights = np.linspace(0.0, 0.1, count)
        return np.abs(
            np.diff([saving(continuation(LIMIT * GRID, h)) for h in heights], axis=0)
        ).max()

    assert largest_step(161) < 0.5 * largest_step(41)


def test_log_matches_numpy_with_and_without_its_rule():
    x = np.exp(np.random.default_rng(0).uniform(-600, 600, 2000) * np.repeat([1, 1e-3], 1000))
    assert_allclose(elementary.log(x), np.log(x), rtol=1e-15)
    assert np.isnan(elementary.log(np.array([0.0, -1.0, np.inf, np.nan]))).all()
    assert_allclose(jax.grad(elementary.log.fun)(3.0), 1 / 3, rtol=1e-14)
