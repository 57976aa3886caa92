"""Derivatives through divorce and renegotiation, and the estimates that rest on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.lowering import assert_lowers_for_cuda

NAMES = ("love_sd", "meeting_probability", "asset_split", "divorce_cost", "woman.risk_aversion")
POINTS = np.array([[0.1, 0.1, 0.5, 0.0, 2.0], [0.13, 0.2, 0.6, 0.05, 1.7]])
TRUTH = {"love_sd": 0.1, "meeting_probability": 0.1, "asset_split": 0.3}
START = {"love_sd": 0.14, "meeting_probability": 0.2, "asset_split": 0.5}


def summary(values):
    moments = (
        jm.LimitedCommitment.preset("small")
        .replace(dict(zip(NAMES, values, strict=True)))
        .moments()
    )
    return jnp.stack([moments["divorce_rate"].mean(), moments["mean_power"].mean()])


def central_differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / 2e-6 for h in steps])


@pytest.mark.slow
def test_forward_derivatives_match_central_differences():
    along = jax.jit(lambda x, direction: jax.jvp(summary, (x,), (direction,)))
    for point in POINTS:
        exact = [along(point, direction)[1] for direction in np.eye(len(NAMES))]
        expected = central_differences(lambda x: along(x, x)[0], point)
        assert abs(expected).min() > 1e-5
        np.testing.assert_allclose(exact, expected, rtol=1e-3)


def test_reverse_derivatives_match_differences_are_finite_without_shocks_and_lower_for_cuda():
    both = jax.jit(jax.value_and_grad(lambda x, weights: summary(x) @ weights))
    for weights in np.eye(2):
        expected = central_differences(lambda x: both(x, weights)[0], POINTS[0])  # noqa: B023
        np.testing.assert_allclose(both(POINTS[0], weights)[1], expected, rtol=1e-3)
    assert np.isfinite(both(np.array([0.0, 0.1, 0.5, 0.0, 2.0]), np.ones(2))[1]).all()
    assert_lowers_for_cuda(both, POINTS[0], np.ones(2))


def panel_targets(panel):
    """Means from period 1 on, with the covariance of their influence functions."""
    married = np.asarray(panel["married"], float)[:, 1:]
    values, influence = {}, {}
    for name in ("married", "mean_love", "mean_power", "mean_savings"):
        among = np.ones_like(married) if name == "married" else married
        column = np.nan_to_num(np.asarray(panel[name.removeprefix("mean_")], float))[:, 1:]
        means = (column * among).sum(0) / among.sum(0)
        for period in (2, 4, 6, 8):
            cell, k = f"{name}[period={period}]", period - 1
            values[cell] = means[k]
            influence[cell] = (column[:, k] - means[k]) * among[:, k] / among[:, k].mean()
    return jm.Targets(values, covariance=np.cov(list(influence.values())) / len(married))


@pytest.fixture(scope="module")
def truth():
    return jm.LimitedCommitment.preset("small", **TRUTH, asset_nodes=100)


@pytest.mark.slow
def test_exact_moments_give_back_the_truth(truth):
    names, moments = panel_targets(truth.simulate(0, 5000)).names, truth.solve().to_frame()["value"]
    targets = jm.Targets(moments[list(names)], covariance=1e-4 * np.eye(len(names)))
    fit = jm.estimate(truth.replace(START), targets, free=list(TRUTH), weights="optimal")
    assert {name: fit.estimates[name] for name in TRUTH} == pytest.approx(TRUTH, abs=1e-5)


@pytest.mark.slow
def test_simulated_panels_do_not_reject_the_truth(truth):
    p_values = []
    for seed in range(5):
        targets = panel_targets(truth.simulate(seed, 5000))
        fit = jm.estimate(truth.replace(START), targets, free=list(TRUTH), weights="optimal")
        p_values.append(fit.wald_test(TRUTH).p_value)
    print("Wald p-values:", p_values)
    assert sum(p > 0.01 for p in p_values) >= 4
