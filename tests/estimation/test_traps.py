"""Programs that could give a wrong number without any sign."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from tests.toys import Couple, Hazards, Market, singles


class Lives(jm.Model):
    marriage_rate: jax.Array = jm.parameter(0.1, above=0.0)
    divorce_rate: jax.Array = jm.parameter(0.05, above=0.0)

    def simulate(self, key, n):
        share = self.marriage_rate / (self.marriage_rate + self.divorce_rate)
        married = jax.random.uniform(key, (n, 2)) < jnp.array([share, share**2])
        return jm.Panel({"married": married, "earnings": married * share}, jnp.arange(2))


def test_a_crosstab_keeps_its_rows_and_columns():
    table = pd.DataFrame([[1.0, 2], [3, 4]], ["men", "women"], [1, 2])
    with pytest.raises(jm.InputError, match="unnamed"):
        jm.Targets({"value": table})
    targets = jm.Targets({"value": table.rename_axis(index="sex", columns="duration")})
    frame = jm.Problem(Couple(), targets, ["wife.patience"]).targets.to_frame()
    assert frame.value["value[sex=men,duration=2]"] == 2


def test_an_indicator_times_a_smooth_amount_is_not_taken_for_smooth():
    model = jm.Simulated(Lives(), lambda lives: {"pay": lives["earnings"].mean()}, 0, 1000)
    with pytest.raises(jm.EstimationError, match="derivative-free"):
        jm.estimate(model, {"pay": 0.3}, ["divorce_rate"])


def test_noise_in_a_secant_jacobian_does_not_identify_a_ratio():
    model = jm.Simulated(Lives(), lambda lives: {"married": lives["married"].mean(0)}, 0, 20000)
    targets = jm.Targets({"married": [0.7, 0.49]}, 0.01, sample_size=2000)
    fit = jm.estimate(model, targets, ["marriage_rate", "divorce_rate"], optimiser="nelder-mead")
    assert np.isinf(fit.standard_errors).all()
    assert jm.diagnose(fit).weak_directions()[0].flat


def test_a_lone_effect_of_rounding_size_is_no_identification():
    class Cancelling(jm.Model):
        scale: jax.Array = jm.parameter(0.37)

        def moments(self):
            return {"share": 0.7 * jnp.exp(self.scale) / jnp.sqrt(jnp.exp(2 * self.scale))}

    assert jm.diagnose(Cancelling(), exact=False).rank == 0


@pytest.mark.parametrize("method", ["delta", "draws"])
def test_predictions_carry_first_stage_error_directly_too(method):
    targets, stage = jm.Targets({"married": 0.7}, 0.01), {"marriage_rate": 0.002}
    fit = jm.estimate(Hazards(), targets, ["divorce_rate"], first_stage=stage)
    both = fit.predict(
        lambda m: {**m.moments(), "wait": 1 / m.marriage_rate}, method=method, draws=4000
    )
    np.testing.assert_allclose(both.standard_error, [0.01, 0.2], rtol=0.04)


def test_a_fit_over_scenarios_never_answers_from_stale_values_or_labels():
    class Waiting(Market):
        def wait(self):
            return 1 / self.crowding

    values = {"singles[entry=0.1]": singles(0.1, 0.6), "singles[entry=0.2]": singles(0.2, 0.6)}
    fit = jm.estimate(Waiting(), jm.Targets(values, 0.01), ["crowding"])
    with pytest.raises(AttributeError, match=r"scenario\(0.1\).wait"):
        fit.model.wait()
    moved = fit.predict(lambda m: m.replace(entry=[0.3, 0.25]).moments())
    assert moved.estimate["singles[entry=0.25]"] == pytest.approx(singles(0.25, 0.6))
    assert jm.sweep(fit.model, entry=[0.3])["singles"].shape == (1,)
    with pytest.raises(jm.InputError, match="meetings does not"):
        jm.Problem(Market(), {"singles[entry=0.1]": 0.1, "meetings": 0.01}, ["crowding"])


def test_cells_within_one_cluster_are_refused_and_clusters_are_not_people():
    frame = pd.DataFrame({"year": [1, 1, 2, 2], "married": [0.1, 0.7, 0.3, 0.2]})
    with pytest.raises(jm.DataError, match=r"married\[year=1\] comes from a single"):
        jm.Targets.from_means(frame, ["married"], by="year", cluster="year")
    assert jm.Targets.from_means(frame, ["married"], cluster="year").sample_size is None
    assert jm.Targets.from_means(frame, ["married"]).sample_size == 4


def test_a_point_in_a_narrow_valley_is_not_called_converged():
    class Valley(jm.Model):
        x: jax.Array = jm.parameter([1.0, -1.0])

        def moments(self):
            return {"y": jnp.array([self.x[0] + self.x[1], 0.002 * (self.x[0] - self.x[1])])}

    class Idle(jm.Optimiser):
        def minimise(self, search, start):
            return jm.estimation.Outcome(start)

    with pytest.warns(jm.ModelWarning, match="still slopes"):
        jm.estimate(Valley(), {"y": [0.0, 0.0]}, ["x"], optimiser=Idle())


def test_a_correlation_matrix_given_as_a_covariance_is_questioned():
    table = pd.DataFrame({"name": ["a", "b"], "value": [0.7, 0.2], "se": [0.01, 0.01]})
    with pytest.warns(jm.ModelWarning, match="correlation matrix"):
        jm.Targets.read(table, covariance=np.eye(2))
