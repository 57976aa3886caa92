"""Maximum likelihood against statsmodels' probit."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmarriage as jm


class Divorce(jm.Model):
    level: jax.Array = jm.parameter(2.0)
    slope: jax.Array = jm.parameter(-1.0)
    noise: jax.Array = jm.parameter(1.0, above=0.0)

    def log_likelihood(self, data):
        index = (self.level + self.slope * data["children"]) / self.noise
        return jax.scipy.stats.norm.logcdf(jnp.where(data["divorced"], index, -index))


RANDOM = np.random.default_rng(0)
STATE, CHILDREN = RANDOM.integers(40, size=3000), RANDOM.integers(4, size=3000)
DIVORCED = 0.5 * RANDOM.normal(size=40)[STATE] + RANDOM.normal(size=3000) > 0.3 * CHILDREN
ROWS = {"children": jnp.arange(8) // 2, "divorced": jnp.arange(8) % 2 == 1}
INDEX = 2 * CHILDREN + DIVORCED


@pytest.mark.parametrize(
    ("errors", "options", "correction"),
    [
        ("hessian", {}, 1),
        ("sandwich", {"cov_type": "HC0"}, 1),
        (
            None,
            {"cov_type": "cluster", "cov_kwds": {"groups": STATE, "use_correction": False}},
            40 / 39,
        ),
    ],
)
def test_estimates_and_errors_match_statsmodels(errors, options, correction):
    peer = sm.Probit(DIVORCED, sm.add_constant(CHILDREN)).fit(disp=0, **options)
    sample = jm.Sample(ROWS, INDEX, clusters=STATE)
    fit = jm.estimate(Divorce(), sample, ["level", "slope"], errors=errors)
    assert fit.converged
    np.testing.assert_allclose(fit.estimates, peer.params, atol=1e-8)
    np.testing.assert_allclose(fit.covariance, correction * peer.cov_params(), rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(peer.llf)


def test_a_frame_and_weights_give_the_same_estimates(tmp_path):
    frame = pd.DataFrame({"children": CHILDREN, "divorced": DIVORCED})
    plain = jm.estimate(Divorce(), frame, ["level", "slope"])
    weighted = jm.estimate(
        Divorce(), jm.Sample(ROWS, weights=np.bincount(INDEX)), ["level", "slope"]
    )
    np.testing.assert_allclose(weighted.x, plain.x, atol=1e-8)
    weighted.save(tmp_path / "fit")
    assert "sandwich errors" in jm.load(tmp_path / "fit", Divorce).summary()


def test_the_scale_of_a_probit_is_found_to_be_unidentified():
    fit = jm.estimate(Divorce(), jm.Sample(ROWS, INDEX), ["level", "slope", "noise"])
    assert "slope" in fit.unidentified
    assert np.isinf(fit.standard_errors["noise"])
    assert jm.diagnose(fit).rank == 2
    peer = sm.Probit(DIVORCED, sm.add_constant(CHILDREN)).fit(disp=0)
    ratio = fit.predict(lambda m: m.slope / m.noise).loc["value"]
    assert (ratio.estimate, ratio.standard_error) == pytest.approx(
        (peer.params[1], peer.bse[1]), rel=1e-5
    )


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (jm.Sample(ROWS, INDEX), {"errors": "clustered"}, "two clusters"),
        (jm.Sample(ROWS, INDEX + 1), {}, "from 0 to 7"),
        (jm.Sample(ROWS, weights=-np.ones(8)), {}, "weight of person 0 is -1"),
        (jm.Sample(ROWS), {"weights": "optimal"}, "not a likelihood"),
    ],
)
def test_bad_input(sample, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.estimate(Divorce(), sample, ["level"], **options)
