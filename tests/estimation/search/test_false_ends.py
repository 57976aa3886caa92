"""Searches that stop where there is no minimum, and work that must not be lost."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxmarriage as jm


class Logit(jm.Model):
    index: jax.Array = jm.parameter(0.5)

    def moments(self):
        return {"x": jax.nn.sigmoid(self.index), "y": jax.nn.sigmoid(2 * self.index)}


class Dollars(jm.Model):
    wage: jax.Array = jm.parameter(1.0, above=0.0)
    rate: jax.Array = jm.parameter(0.1, above=0.0)

    def moments(self):
        return {
            "pay": self.wage,
            "wealth": 3 * self.wage,
            "married": self.rate / (self.rate + 0.05),
        }


class Probit(jm.Model):
    a: jax.Array = jm.parameter(0.001)
    b: jax.Array = jm.parameter(0.001)

    def simulate(self, key, n):
        shocks = jax.random.normal(key, (2, n))
        return jm.Panel(
            {
                "p": 1.0 * (self.a + shocks[0] > 0),
                "q": 1.0 * (self.a + self.b + shocks[1] > 0),
                "wage": self.b + shocks[1],
            }
        )


def shares(panel):
    return {"p": panel["p"].mean(), "q": panel["q"].mean()}


def test_a_parameter_that_runs_away_has_not_converged():
    with pytest.warns(jm.ModelWarning, match="ran away, with index"):
        fit = jm.estimate(Logit(), jm.Targets({"x": 1.05, "y": 1.02}, 0.01), ["index"])
    assert (fit.converged, fit.j_test) == (False, None)


@pytest.mark.parametrize(("start", "target"), [(0.001, 0.2), (0.0, 5000.0)])
def test_a_distant_minimum_beside_a_poor_fit_is_no_runaway(start, target):
    class Lines(Probit):
        def moments(self):
            return {"x": self.a, "y": self.a, "z": self.b}

    targets = jm.Targets({"x": 1.0, "y": 2.0, "z": target}, [0.02, 0.02, target / 2])
    assert jm.estimate(Lines(b=start), targets, ["a", "b"]).converged


def test_a_search_that_was_cut_short_has_no_j_test():
    with pytest.warns(jm.ModelWarning):
        fit = jm.estimate(
            Logit(), jm.Targets({"x": 0.9, "y": 0.95}, 0.01), ["index"], max_evaluations=1
        )
    assert fit.j_test is None
    assert "J test" not in fit.summary()


def test_j_is_the_optimally_weighted_objective_even_when_the_search_is_loose():
    targets = jm.Targets({"x": 0.9, "y": 0.9}, 0.01)
    fit = jm.estimate(Logit(), targets, ["index"], optimiser=jm.GaussNewton(tolerance=0.1))
    assert fit.j_test.statistic == pytest.approx(fit.objective, rel=1e-10)


@pytest.mark.parametrize("optimiser", [None, "levenberg-marquardt", "quasi-newton"])
def test_shares_beside_dollars_are_fitted_from_a_distant_start(optimiser):
    targets = {"pay": 5e4, "wealth": 16e4, "married": 0.8}
    fit = jm.estimate(Dollars(), targets, ["wage", "rate"], optimiser=optimiser)
    np.testing.assert_allclose(fit.x, [53e3, 0.2], rtol=1e-5)
    assert fit.converged
    assert "scales run from" in " ".join(fit.notes)


@pytest.mark.parametrize("b", [0.4, 0.02])
def test_indicators_are_fitted_from_near_zero(b):
    targets = jm.Targets({"p": norm.cdf(0.5), "q": norm.cdf(0.5 + b)}, 0.01, sample_size=2000)
    fit = jm.estimate(
        jm.Simulated(Probit(), shares, 0, 5000), targets, ["a", "b"], optimiser="nelder-mead"
    )
    errors = 0.01 * 1.4**0.5 / norm.pdf([0.5, 0.5 + b])
    assert fit.converged
    np.testing.assert_allclose(fit.x, [0.5, b], atol=0.06)
    np.testing.assert_allclose(fit.standard_errors, [errors[0], np.hypot(*errors)], rtol=0.2)


def test_a_search_that_stays_on_a_plateau_has_not_converged():
    class Idle(jm.Optimiser):
        uses_derivatives = False

        def minimise(self, search, start):
            return jm.estimation.Outcome(start)

    model = jm.Simulated(Probit(), shares, 0, 5000)
    with pytest.warns(jm.ModelWarning, match="plateau"):
        jm.estimate(model, {"p": 0.7, "q": 0.8}, ["a", "b"], optimiser=Idle())


def test_an_empty_redraw_loses_no_fit():
    def rare(panel):
        return {"wage": (panel["wage"] * panel["p"]).sum() / panel["p"].sum()}

    fit = jm.estimate(
        jm.Simulated(Probit(a=-2.3), rare, 0, 400), jm.Targets({"wage": 1.4}, 0.3), ["b"]
    )
    assert 0.5 < fit.standard_errors["b"] < 1
    assert "redraws of the simulation have no value for wage" in " ".join(fit.notes)


def test_a_budget_that_compiling_used_up_says_so():
    class Fresh(Logit):
        pass

    with pytest.warns(jm.ModelWarning, match="spent on compiling"):
        jm.estimate(Fresh(), {"x": 0.9}, ["index"], time_budget=1e-3)


def test_an_edit_that_does_not_show_at_the_start_is_noticed(tmp_path):
    def version(power):
        class Hazard(jm.Model):
            slope: jax.Array = jm.parameter(0.0)

            def moments(self):
                return {"rate": self.slope * jnp.arange(1.0, 4.0) ** power}

        return jm.estimate(Hazard(), {"rate": [1.0, 4, 9]}, ["slope"], checkpoint=tmp_path)

    version(1)
    with pytest.raises(jm.StorageError, match="code has changed"):
        version(2)


def test_a_search_that_leaves_its_checkpoints_path_goes_on_from_the_best_point(tmp_path):
    class Halving(jm.Optimiser):
        share = 0.5

        def minimise(self, search, start):
            starts.append(start.item())
            for step in range(1, 40):
                search.objective(x := 2 + (start - 2) * self.share**step)
            return jm.estimation.Outcome(x)

    def run(**options):
        targets = {"x": jax.nn.sigmoid(2.0)}
        return jm.estimate(
            Logit(), targets, ["index"], optimiser=halving, checkpoint=tmp_path, **options
        )

    starts, halving = [], Halving()
    with pytest.warns(jm.ModelWarning):
        best = run(max_evaluations=12).x.item()
    halving.share = 0.4  # as other arithmetic would change it
    fit, again = run(), run()
    assert starts == [0.5, 0.5, best, best]
    assert fit.x == again.x == pytest.approx(2)
    assert fit.evaluations == again.evaluations == len(list(tmp_path.glob("*.step")))
