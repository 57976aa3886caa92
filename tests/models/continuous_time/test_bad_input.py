import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.models.continuous_time import Transition


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (jm.ContinuousTime, {"quality_variance": -1.0}, "quality_variance = -1"),
        (jm.ContinuousTime, {"meeting_rate": np.nan}, "meeting_rate = nan"),
        (jm.ContinuousTime, {"initial_wage": 0.1}, "(?s)subsistence.*0.1.*Raise initial_wage"),
        (jm.ContinuousTime, {"year": 1800}, "wage above subsistence"),
        (jm.ContinuousTime, {"home_curvature": 0}, "home_curvature is not zero"),
        (jm.ContinuousTime, {"meting_rate": 1.0}, "meeting_rate"),
        (jm.ContinuousTime, {"scheme": "exakt"}, "exact"),
        (jm.ContinuousTime, {"nodes": 50.5}, "nodes = 50.5"),
        (jm.ContinuousTime, {"pseudo_time_step": 0}, "pseudo_time_step = 0"),
        (jm.ContinuousTime, {"durations": (5, 1)}, "increasing"),
        (jm.ContinuousTime, {"durations": (0, 1)}, "positive"),
        (jm.ContinuousTime, {"durations": 5}, "durations = 5"),
        (jm.DiscreteTime, {"durations": (0.5,)}, "whole years"),
        (jm.DiscreteTime, {"quality_persistence": 1.0}, "quality_persistence = 1"),
        (Transition, {"last_year": 1940}, "last_year = 1940"),
        (Transition, {"first_year": 1800}, "subsistence"),
    ],
)
def test_the_error_names_the_field(model, changes, message):
    with pytest.raises(jm.InputError, match=message):
        model(**changes)


def test_only_the_exact_continuous_model_has_a_transition():
    with pytest.raises(jm.InputError, match='scheme="exact"'):
        Transition(economy=jm.ContinuousTime.preset("paper"))


@pytest.mark.parametrize("options", [{"periods": 0}, {"start": "wed"}, {"steps_per_year": 0.5}])
def test_bad_simulation_options_are_named(options):
    with pytest.raises(jm.InputError, match=next(iter(options))):
        jm.ContinuousTime().simulate(0, 10, **options)


@pytest.mark.parametrize(
    ("model", "changes"),
    [(jm.ContinuousTime, {"quality_variance": 1e-3}), (jm.DiscreteTime, {"draw_variance": 0.05})],
)
def test_a_threshold_off_the_papers_grid_is_a_failure(model, changes):
    with pytest.raises(jm.ConvergenceError, match="raise grid_width"):
        model(scheme="paper", **changes).solve()


def test_a_grid_that_misses_the_draws_is_a_failure():
    model = jm.ContinuousTime(draw_mean=3.0, draw_variance=1e-4, meeting_rate=0.01)
    with pytest.raises(jm.ConvergenceError, match="Raise nodes"):
        model.solve()
    assert np.isnan(model.solve(throw=False).married)


def test_one_bad_year_leaves_the_rest_of_a_sweep():
    model = jm.ContinuousTime()
    with pytest.warns(jm.ModelWarning, match="subsistence"):
        path = jm.sweep(model, year=jnp.arange(1950, 2021).at[3].set(1800))
    assert np.flatnonzero(np.isnan(path["married"])).tolist() == [3]
    assert path["married"][50] == pytest.approx(float(model.replace(year=2000).solve().married))
    assert np.all(np.diff(path["married"][4:]) < 0)
