import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm


class Wages(jm.Model):
    mean: jax.Array = jm.parameter(0.5)
    premium: jax.Array = jm.parameter(0.1)

    def moments(self):
        return {"low_wage": self.mean}

    def _simulate(self, solution, key, n):
        college = jnp.arange(n) % 2
        wage = self.mean + self.premium * college + jax.random.normal(key, (n,))
        return jm.Panel({"wage": wage[:, None], "college": college}, jnp.arange(1))


def mean_wage(panel):
    return {"wage": panel["wage"].mean()}


def share_rich(panel):
    return {"rich": (panel["wage"] > 1).mean()}


@pytest.mark.parametrize(("sample_size", "slack"), [(400, 1e-9), (None, 0.1)])
def test_simulation_noise_widens_the_standard_error(sample_size, slack):
    targets = jm.Targets({"wage": 1.0}, [400**-0.5], sample_size=sample_size)
    fit = jm.estimate(jm.Simulated(Wages(), mean_wage, 0, 200), targets, ["mean"])
    assert fit.standard_errors["mean"] == pytest.approx(np.sqrt(1 / 400 + 1 / 200), rel=slack)
    assert fit.model.moments()["wage"] == pytest.approx(1.0)


@pytest.mark.parametrize("n", [200, 50000])
def test_indicator_moments_stop_a_gradient_method(n):
    with pytest.raises(jm.EstimationError, match=r"rich.*derivative-free"):
        jm.estimate(jm.Simulated(Wages(), share_rich, 0, n), {"rich": 0.5}, ["mean"])


def test_indicator_moments_are_estimated_without_derivatives():
    model = jm.Simulated(Wages(premium=0.0), share_rich, 0, 50000)
    targets = jm.Targets({"rich": 0.5}, [0.01], sample_size=2500)
    fit = jm.estimate(model, targets, ["mean"], optimiser="nelder-mead")
    assert not fit.smooth
    assert fit.estimates["mean"] == pytest.approx(1.0, abs=0.02)
    assert fit.standard_errors["mean"] == pytest.approx(0.01 * np.sqrt(2 * np.pi * 1.05), rel=0.06)


def test_indirect_inference_runs_one_regression_on_data_and_model():
    def auxiliary(lives):
        return jm.regress(lives, "wage", ["college"]).moments("wages")

    data = Wages(mean=1.0, premium=0.4).simulate(3, 500)
    targets = {name: x for name, x in auxiliary(data).items() if "college" in name}
    model = jm.Simulated(Wages(), auxiliary, 3, 500, beside=True)
    fit = jm.estimate(model, {**targets, "low_wage": 1.0}, ["mean", "premium"])
    np.testing.assert_allclose(fit.estimates, [1.0, 0.4], rtol=1e-7)
