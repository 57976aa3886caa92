"""Intervals and tests when the targets' covariance comes from few clusters."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxmarriage as jm


class Level(jm.Model):
    level: jax.Array = jm.parameter(0.3)
    count: int = jm.setting(40)

    def moments(self):
        return {f"m{i}": self.level for i in range(self.count)}


def fitted(count, seed, weights=None, sizes=10, **options):
    random, state = np.random.default_rng(seed), np.repeat(np.arange(51), sizes)
    shared = 0.5 * random.normal(size=(51, count)) + 0.3 * random.normal(size=(51, 1))
    names = [f"m{i}" for i in range(count)]
    data = pd.DataFrame(1 + random.normal(size=(len(state), count)) + shared[state], columns=names)
    targets = jm.Targets.from_means(data.assign(state=state), names, cluster="state")
    fit = jm.estimate(
        Level(count=count), targets, ["level"], weights, check_derivatives=False, **options
    )
    return fit, data.groupby(state).mean().to_numpy()


def test_optimal_weights_give_the_exact_regression_of_cluster_means():
    """The level is the intercept of one moment on the others' differences from it."""
    import statsmodels.api as sm

    fit, means = fitted(40, 0, "optimal")
    gaps = means[:, 1:] - means[:, :1]
    peer = sm.OLS(means[:, 0], sm.add_constant(gaps)).fit()
    row = fit.to_frame().iloc[0]
    assert_allclose([row.estimate, row.lower, row.upper], [peer.params[0], *peer.conf_int()[0]])
    ones = sm.OLS(np.ones(51), gaps).fit()  # Its F test is Hotelling's.
    assert fit.j_test.p_value == pytest.approx(ones.f_pvalue)
    assert fit.wald_test({"level": 0.0}).p_value == pytest.approx(peer.pvalues[0], rel=1e-5)
    assert_allclose(fit.predict(lambda m: m.level).iloc[0], row)


def test_one_mean_has_students_interval():
    fit, means = fitted(1, 0)
    assert_allclose(
        fit.to_frame().iloc[0, 2:], stats.ttest_1samp(means[:, 0], 0).confidence_interval()
    )


def test_more_moments_than_clusters():
    fit = fitted(60, 0)[0]
    assert (fit.problem.weights, fit.j_test) == ("diagonal", None)
    assert np.isfinite(fit.standard_errors).all()
    assert np.isnan(fitted(60, 0, "optimal")[0].standard_errors).all()


def test_a_checkpoint_with_the_former_default_weights_goes_on_with_them(tmp_path):
    with pytest.warns(jm.ModelWarning):
        fitted(40, 0, "optimal", checkpoint=tmp_path, max_evaluations=1)
    assert fitted(40, 0, checkpoint=tmp_path)[0].problem.weights == "optimal"


def test_degrees_of_freedom_follow_their_cells():
    few = jm.Targets({"m0": 1.0, "m1": 1.0}, 1.0, degrees_of_freedom=[3, 9])
    targets = few.drop("m1").join(jm.Targets({"m1": 1.0}, 1e3))
    assert targets.degrees_of_freedom.tolist() == [3, np.inf]
    fit = jm.estimate(Level(count=2), targets, ["level"], "relative", group_weights={"m1": 0})
    assert fit.degrees_of_freedom["level"] == pytest.approx(3)


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 20, 40])
@pytest.mark.parametrize("unequal", [False, True])
def test_coverage_and_size_over_500_samples(count, unequal):
    people = np.asarray(jm.us_states.populations(), float)
    sizes = np.maximum(2, 10 * people // people.mean()).astype(int) if unequal else 10
    fits = [fitted(count, seed, sizes=sizes)[0] for seed in range(500)]
    covered = np.mean([x.lower < 1 < x.upper for x in (fit.to_frame().iloc[0] for fit in fits)])
    rejected = np.mean(
        [test is not None and test.p_value < 0.05 for test in (x.j_test for x in fits)]
    )
    print(count, unequal, covered, rejected)
    assert 0.92 <= covered <= 0.98
    assert rejected <= 0.1


@pytest.mark.parametrize("spell", ["{:.7g}".format, "{:.4g}".format, "{:.10f}".format, np.float32])
def test_an_eigenvalue_that_is_only_rounding_is_not_inverted(spell):
    class Shares(jm.Model):
        slope: jax.Array = jm.parameter(0.4)

        def moments(self):
            return {"share": jax.nn.softmax(self.slope * jnp.arange(4.0))}

    random = np.random.default_rng(0)
    for shares in random.multinomial(20_011, Shares().moments()["share"], 8) / 20_011:
        exact = (np.diag(shares) - np.outer(shares, shares)) / 20_011
        tests = [
            jm.estimate(
                Shares(), jm.Targets({"share": shares.round(3)}, covariance=x), ["slope"]
            ).j_test
            for x in (np.vectorize(lambda x: float(spell(x)))(exact), exact)
        ]
        assert tests[0].degrees_of_freedom == 2
        assert tests[0].statistic == pytest.approx(tests[1].statistic, rel=0.01, abs=0.01)


def test_a_high_correlation_that_was_typed_is_kept():
    targets = jm.Targets({"m0": 1.0, "m1": 1.0}, covariance=[[1, 0.999999], [0.999999, 1]])
    assert jm.estimate(Level(count=2), targets, ["level"]).j_test.degrees_of_freedom == 1
