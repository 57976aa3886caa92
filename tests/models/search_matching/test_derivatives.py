import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.lowering import assert_lowers_for_cuda

NAMES = (
    "meeting_rate",
    "age_gap_decay",
    "marriage_cost",
    "marriage_shock_scale",
    "wife_share",
    "discount_factor",
    "hours_shock_scale",
    "leisure_taste",
    "public_good_weight",
    "women.wage_correlation",
    "men.log_wage_sd",
    "men.survival",
)


def scaled(model, factors):
    found = model.parameters()
    return model.replace({n: found[n].value * x for n, x in zip(NAMES, factors, strict=True)})


def statistics(model, factors):
    moments = scaled(model, factors).moments()
    return jnp.concatenate([jnp.ravel(x) for x in moments.values()])


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], -1)


@pytest.fixture(scope="module")
def jacobian(rich):
    return jax.jit(jax.jacfwd(lambda factors: statistics(rich, factors)))


@pytest.mark.parametrize("wife_share", [0.4, 0.5])
def test_jacobian_matches_finite_differences(rich, jacobian, wife_share):
    point = np.where(np.array(NAMES) == "wife_share", wife_share / 0.4, 1.0)
    expected = differences(lambda x: np.asarray(statistics(rich, x)), point, 1e-4)
    assert np.abs(expected).max(axis=0).min() > 1e-4
    np.testing.assert_allclose(jacobian(point), expected, atol=2e-6)


def test_an_infeasible_economy_has_nan_derivatives(jacobian):
    assert np.isnan(jacobian(np.where(np.array(NAMES) == "meeting_rate", 3.0, 1.0))).all()


@pytest.mark.optimised
def test_the_gradient_matches_differences_and_lowers_for_cuda(rich):
    point = np.ones(len(NAMES))
    weights = np.random.default_rng(0).normal(size=len(statistics(rich, point)))
    both = jax.jit(jax.value_and_grad(lambda factors: weights @ statistics(rich, factors)))
    expected = differences(lambda x: both(x)[0], point, 1e-4)
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-5, atol=1e-5)
    assert_lowers_for_cuda(both, point)


@pytest.mark.slow
def test_reverse_mode_and_hessian(rich, jacobian):
    point = np.where(np.array(NAMES) == "wife_share", 0.5 / 0.4, 1.0)
    weights = np.random.default_rng(0).normal(size=len(jacobian(point)))
    gradient = jax.grad(lambda factors: weights @ statistics(rich, factors))
    np.testing.assert_allclose(jax.jit(gradient)(point), weights @ jacobian(point), atol=1e-8)
    expected = differences(lambda x: weights @ np.asarray(jacobian(x)), point, 1e-4)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(gradient))(point), expected, atol=2e-5)


@pytest.mark.slow
def test_a_batch_keeps_its_failures_apart(small):
    def married(rate):
        return small.replace(meeting_rate=rate).moments()["married"]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(married)))(jnp.array([0.9, 30.0]))
    assert values[0] == pytest.approx(float(married(0.9)), abs=1e-9)
    assert slopes[0] == pytest.approx(float(married(0.9001) - married(0.8999)) / 2e-4, abs=1e-5)
    assert np.isnan([values[1], slopes[1]]).all()


@pytest.mark.slow
def test_jacobian_at_the_papers_size():
    model = jm.SearchMatching.preset("benchmark")

    def shares(gain):
        return model.replace(age_gain=gain).moments()["single_share_men"]

    point = np.asarray(model.age_gain)
    expected = differences(shares, point)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(shares))(point), expected, atol=2e-5)
