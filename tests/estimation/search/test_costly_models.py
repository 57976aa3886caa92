"""Work that a costly, piecewise-smooth model must be spared, and how its estimate is judged."""

import jax
import jax.monitoring
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.estimation.search.search import Search
from tests.toys import Linear, Market, singles

TIMES = np.arange(8.0)
NOISY = {"y": 2 * np.exp(-0.5 * TIMES) + 0.3 + 0.2 * (-1) ** TIMES}
LINEAR = jm.Targets({"y": [1.2, 0.7, 2.3, -0.4]}, 0.1)


class Decay(jm.Model):
    x: jax.Array = jm.parameter([1.0, 1.5, 1.0])

    def moments(self):
        return {"y": self.x[0] * jnp.exp(-self.x[1] * TIMES) + self.x[2]}


class Crease(jm.Model):
    """Against zeros, the objective has a crease along x₀ = x₁, and is least at (2, 2)."""

    x: jax.Array = jm.parameter([1.0, 1.3])

    def moments(self):
        return {"y": jnp.array([1 + 9 * jnp.abs(self.x[0] - self.x[1]), self.x.sum() - 4])}


class Idle(jm.Optimiser):
    def minimise(self, search, start):
        return jm.estimation.Outcome(start)


@pytest.fixture
def jacobians(monkeypatch):
    points, differentiate = [], Search.differentiate

    def counted(search, x):
        points.append(tuple(x))
        return differentiate(search, x)

    monkeypatch.setattr(Search, "differentiate", counted)
    return points


def test_no_jacobian_is_computed_twice_and_a_loose_tolerance_spares_most(jacobians):
    tight = jm.estimate(Decay(), NOISY, ["x"])
    spent = len(jacobians)
    assert len(set(jacobians)) == spent
    jacobians.clear()
    loose = jm.estimate(Decay(), NOISY, ["x"], optimiser=jm.GaussNewton(tolerance=1e-2))
    assert len(set(jacobians)) == len(jacobians) <= spent / 2
    assert jacobians[-1] == tuple(loose.x)
    assert loose.converged
    assert tight.objective < loose.objective < 1.01 * tight.objective


def test_max_steps_costs_a_jacobian_each_and_one_for_the_errors(jacobians):
    with pytest.warns(jm.ModelWarning, match="max_steps = 2"):
        fit = jm.estimate(Decay(), NOISY, ["x"], optimiser=jm.GaussNewton(max_steps=2))
    assert len(jacobians) == 3
    assert not fit.out_of_time


@pytest.mark.parametrize("settings", [{"max_steps": 0}, {"tolerance": 2}, {"patience": 0.5}])
def test_bad_settings_are_named(settings):
    with pytest.raises(jm.InputError, match=next(iter(settings))):
        jm.GaussNewton(**settings)


def test_a_search_does_not_wander_along_a_flat_direction():
    model = Linear(design=[[1, 1], [2, 2], [3, 3], [0.7, 0.7]], slopes=[0.5, 1.5])
    fit = jm.estimate(model, {"y": [2.3, 4.1, 6.2, 1.0]}, ["slopes"])
    assert fit.converged
    assert fit.x[1] - fit.x[0] == pytest.approx(1)


def test_a_minimum_at_a_kink_converges_and_says_so():
    model = Crease(x=[2.0, 2.0 + 1e-9])
    fit = jm.estimate(model, {"y": [0, 0]}, ["x"], optimiser=Idle(), check_derivatives=False)
    assert fit.converged
    assert "kink" in " ".join(fit.notes)


def test_a_crease_that_leads_downhill_is_a_stall_though_every_lone_move_climbs():
    model = Crease(x=[1.0, 1.0 + 1e-9])
    problem = jm.Problem(model, {"y": [0, 0]}, ["x"])
    for move in 1e-3 * np.vstack([np.eye(2), -np.eye(2)]):
        assert problem.objective(problem.start + move) > problem.objective(problem.start)
    with pytest.warns(jm.ModelWarning, match="still slopes"):
        jm.estimate(model, {"y": [0, 0]}, ["x"], optimiser=Idle(), check_derivatives=False)


def test_a_loose_search_that_stops_at_a_wall_of_failures_is_not_converged():
    with pytest.warns(jm.ModelWarning, match="still slopes.*no valid solution"):
        jm.estimate(Market(), {"singles": 1.5}, ["entry"], optimiser=jm.GaussNewton(1e-3))


def test_profiles_compile_nothing_for_another_parameter():
    fit = jm.estimate(Decay(), NOISY, ["x"])
    diagnosis, compiled = jm.diagnose(fit, exact=False), []
    diagnosis.profiles("x[0]", points=2)

    def note(event, *_, **__):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        profile = diagnosis.profiles("x[1]", points=3)
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert not compiled
    for rate, objective in zip(profile.value, profile.objective, strict=True):
        design = np.column_stack([np.exp(-rate * TIMES), np.ones(8)])
        assert objective == pytest.approx(np.linalg.lstsq(design, NOISY["y"])[1][0], rel=1e-8)


def test_profiles_and_slices_keep_to_their_limits(jacobians):
    diagnosis = jm.diagnose(jm.estimate(Decay(), NOISY, ["x"]), exact=False)
    whole = diagnosis.profiles("x[1]", points=3)
    jacobians.clear()
    short = diagnosis.profiles("x[1]", points=3, optimiser=jm.GaussNewton(max_steps=1))
    assert len(jacobians) == 2
    assert short.finished.tolist() == [False, True, False]
    assert short.objective.between(whole.objective - 1e-12, 1.1 * whole.objective).all()
    assert not diagnosis.profiles("x[1]", points=2, max_evaluations=2).finished.any()
    late = diagnosis.profiles("x[1]", points=3, time_budget=1e-9)
    assert late.objective.isna().tolist() == [True, False, True]
    assert diagnosis.slices("x[1]", points=3, time_budget=1e-9).objective.isna().sum() == 2


def test_the_hessian_starts_from_the_guess():
    problem = jm.Problem(Market(max_steps=3), {"singles": 0.2}, ["entry"])
    assert np.isnan(problem.hessian([0.2])).all()
    warm = problem.hessian([0.2], guess=singles(0.2, 0.5))
    exact = jax.hessian(lambda entry: (singles(entry, 0.5) - 0.2) ** 2)(0.2)
    np.testing.assert_allclose(warm, [[exact]], rtol=1e-9)


def nearly_flat(unit):
    design = np.array([[1, 1], [1, 1.01], [1, 0.99], [2, 2]]) * [1, 1 / unit]
    model = Linear(design=design, slopes=[1, unit])
    return jm.estimate(model, jm.Targets(model.moments(), 0.01), ["slopes"])


def test_scale_free_weak_draws_do_not_depend_on_units():
    spreads = [
        nearly_flat(unit).draws("weak", scale_free=True).std().to_numpy() / [1, unit]
        for unit in (1, 1000)
    ]
    np.testing.assert_allclose(*spreads, rtol=1e-6)
    fit = nearly_flat(1)
    rises = [fit.problem.objective(x) for x in fit.draws("weak", draws=500, scale_free=True).values]
    assert np.mean(rises) == pytest.approx(0.1**2 / 2, rel=0.15)


def test_draws_are_those_of_predict_compiled_or_not():
    fit = jm.estimate(Linear(), LINEAR, ["slopes"])
    table = fit.draws(draws=20, seed=3)
    expected = np.quantile(table.prod(axis=1), [0.025, 0.975])
    for options in ({"method": "draws", "draws": 20, "seed": 3}, {"draws": table.iloc[:, ::-1]}):
        band = fit.predict(lambda m: m.slopes.prod(), memory_budget=1, **options)
        np.testing.assert_allclose(band[["lower", "upper"]].iloc[0], expected)
    band = fit.predict(lambda m: float(np.prod(m.slopes)), draws=table, batched=False)
    np.testing.assert_allclose(band[["lower", "upper"]].iloc[0], expected)
    with pytest.raises(jm.InputError, match=r"no column for slopes\[1\]"):
        fit.predict(lambda m: m.slopes, draws=table.iloc[:, :1])


def test_a_draw_that_fails_eagerly_is_counted():
    fit = jm.estimate(Market(), jm.Targets({"singles": 0.5}, 0.01), ["entry"])
    table = fit.draws(draws=3).assign(entry=[0.1, 2, 0.3])
    with pytest.warns(jm.ModelWarning, match="1 of 3 draws"):
        band = fit.predict(lambda m: m.moments()["singles"], draws=table, batched=False)
    assert band.lower.iloc[0] > singles(0.1, 0.5)


class Share(jm.Model):
    rate: jax.Array = jm.parameter(1.0, lower=0.0)

    def moments(self):
        return {"share": self.rate / (self.rate + 0.1), "rate": self.rate}


@pytest.mark.parametrize("kind", [jm.GaussNewton, jm.LevenbergMarquardt])
@pytest.mark.parametrize(
    ("start", "target", "answer"),
    [(50, "share", 0.1), (1e-5, "share", 0.1), (1e-4, "rate", 0.5), (0, "rate", 0.5)],
)
def test_a_loose_search_from_a_poor_start_goes_all_the_way(kind, start, target, answer):
    fit = jm.estimate(Share(start), {target: 0.5}, ["rate"], optimiser=kind(tolerance=1e-3))
    assert fit.converged
    assert fit.x[0] == pytest.approx(answer, rel=1e-3)


def test_a_search_that_ends_at_a_poor_start_has_not_converged():
    class Loose(jm.Optimiser):
        def minimise(self, search, start):
            return jm.estimation.Outcome(start, tolerance=1e-3)

    with pytest.warns(jm.ModelWarning, match="still slopes"):
        jm.estimate(Share(1e-4), {"rate": 0.5}, ["rate"], optimiser=Loose())


class Mixed(jm.Model):
    x: jax.Array = jm.parameter([0.5, 0.05, 0.5, 0.5])

    def moments(self):
        return {"y": np.random.default_rng(3).normal(size=(8, 4)) @ self.x}


def test_draws_have_the_estimates_covariance_when_one_is_at_a_bound():
    targets = jm.Targets({"y": Mixed(x=[1.0, 1.0, 1.0, 1.0]).moments()["y"]}, 0.01)
    fit = jm.estimate(
        Mixed(), targets, {"x[0]": None, "x[1]": (0, 0.1), "x[2]": None, "x[3]": None}
    )
    draws = fit.draws(draws=20_000)
    np.testing.assert_allclose(draws.std(), fit.standard_errors.fillna(0), rtol=0.03, atol=1e-12)


class Forgetful(jm.Model):
    """A warm solve differs from a cold one by `gap`."""

    level: jax.Array = jm.parameter(1.0)
    gap: jax.Array = jm.parameter(0.0)
    _leeway = 1e-4

    def solve(self, guess):
        _, status = jm.fixed_point(lambda x: x / 2 + self.level, jnp.zeros(()))
        found = self.level + (0.0 if guess is None else self.gap)
        return jm.Solution(status, {"y": found}, guess=jnp.ones(()))


@pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")
@pytest.mark.parametrize(("gap", "alarm"), [(5e-5, False), (2e-4, True)])
def test_a_cold_solve_may_differ_by_the_models_leeway_and_no_more(gap, alarm):
    targets = jm.Targets({"y": 0.0}, 1.0)
    fit = jm.estimate(Forgetful(gap=gap), targets, ["level"], check_derivatives=False)
    assert ("a cold solve" in fit.message) == alarm
