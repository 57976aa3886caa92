import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmarriage as jm
from reference_checks import method_of_moments
from tests.toys import Market, singles


class TwoModes(jm.Model):
    """exp(−objective / 2) is 0.7 N(−3, 0.3²) + 0.3 N(4, 0.5²), up to a constant."""

    place: jax.Array = jm.parameter(4.2, lower=-8.0, upper=8.0)

    def moments(self):
        logs = jax.scipy.stats.norm.logpdf(self.place, jnp.array([-3, 4]), jnp.array([0.3, 0.5]))
        return {"gap": jnp.sqrt(1 - 2 * jax.nn.logsumexp(logs + jnp.log(jnp.array([0.7, 0.3]))))}


@pytest.mark.parametrize(
    "optimiser", ["quasi-newton", "lbfgs", "nelder-mead", "multistart", "levenberg-marquardt"]
)
def test_each_optimiser_finds_estimagics_answer(optimiser, reference_folder):
    reference = json.loads((reference_folder / "msm.json").read_text())
    bounds = {
        "values[name=lam]": (0, None),
        "values[name=delta]": (1e-3, 1),
        "values[name=p]": (None, 1),
    }
    fit = jm.estimate(*method_of_moments.problem(reference), bounds, optimiser=optimiser)
    assert fit.converged
    np.testing.assert_allclose(
        fit.estimates, reference["results"]["optimal"]["estimates"], rtol=1e-6
    )


@pytest.mark.parametrize(
    "optimiser", ["quasi-newton", "nelder-mead", "lbfgs", "levenberg-marquardt"]
)
def test_each_optimiser_backs_away_from_a_region_with_no_equilibrium(optimiser):
    targets = {"singles": singles(0.495, 0.5)}
    fit = jm.estimate(Market(entry=0.42), targets, ["entry"], optimiser=optimiser)
    assert fit.rejected > 0
    assert fit.estimates["entry"] == pytest.approx(0.495, rel=1e-6)


def test_a_users_optax_optimiser_is_followed_and_judged():
    targets = {"singles": singles(0.3, 0.5)}
    fit = jm.estimate(Market(), targets, ["entry"], optimiser=optax.sgd(2.0))
    assert fit.converged
    assert fit.estimates["entry"] == pytest.approx(0.3)
    with pytest.warns(jm.ModelWarning, match="still slopes"):
        jm.estimate(Market(), targets, ["entry"], optimiser=jm.Optax(optax.adam(1e-3), steps=3))


@pytest.mark.slow
def test_adam(reference_folder):
    reference = json.loads((reference_folder / "msm.json").read_text())
    fit = jm.estimate(*method_of_moments.problem(reference), ["values"], optimiser="adam")
    np.testing.assert_allclose(
        fit.estimates, reference["results"]["optimal"]["estimates"], rtol=1e-4
    )


def test_multistart_leaves_the_local_minimum():
    assert jm.estimate(TwoModes(), {"gap": 0.0}, ["place"]).x == pytest.approx(4, abs=1e-4)
    fit = jm.estimate(TwoModes(), {"gap": 0.0}, ["place"], optimiser="multistart")
    assert fit.x == pytest.approx(-3, abs=1e-4)
    assert fit.converged
    assert set(fit.starts.place.round(2)) == {-3, 4}


def test_tempering_recovers_both_modes_with_their_weights(tmp_path):
    optimiser = jm.Tempering(temperatures=(2, 10, 50, 250), steps=10000)
    fit = jm.estimate(TwoModes(), {"gap": 0.0}, ["place"], optimiser=optimiser)
    draws = fit.chains.draws.ravel()
    assert np.mean(draws < 0) == pytest.approx(0.7, abs=0.03)
    assert (draws[draws < 0].std(), draws[draws > 0].std()) == pytest.approx((0.3, 0.5), rel=0.06)
    assert fit.chains.r_hat < 1.02
    assert np.all((fit.chains.swap_rates > 0.2) & (fit.chains.swap_rates < 0.9))
    assert fit.x == pytest.approx(-3, abs=1e-4)
    assert fit.converged
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(
        jm.load(tmp_path / "fit", TwoModes).chains.draws, fit.chains.draws
    )


class Valley(jm.Model):
    """Rosenbrock's, with a parameter that moves in logarithms and one that does not."""

    along: jax.Array = jm.parameter(-1.2)
    across: jax.Array = jm.parameter(1.0, above=0.0)

    def moments(self):
        return {"wall": 10 * (self.across - self.along**2), "floor": self.along}


@pytest.mark.parametrize(("bounds", "answer"), [(None, [1, 1]), ((None, 0.5), [0.5, 0.25])])
def test_levenberg_marquardt_follows_a_curved_valley_to_its_end_or_a_bound(bounds, answer):
    free = {"along": bounds, "across": None}
    start = Valley(along=0.1, across=3.0)
    fit = jm.estimate(start, {"wall": 0, "floor": 1}, free, optimiser="levenberg-marquardt")
    assert fit.converged
    np.testing.assert_allclose(fit.x, answer, rtol=1e-6)


def test_levenberg_marquardt_out_of_steps_has_not_converged():
    with pytest.warns(jm.ModelWarning, match="max_steps = 1"):
        jm.estimate(
            Valley(),
            {"wall": 0, "floor": 1},
            ["along", "across"],
            optimiser=jm.LevenbergMarquardt(max_steps=1),
        )
    with pytest.raises(jm.InputError, match="damping = 0"):
        jm.LevenbergMarquardt(damping=0)
