import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.toys import Hazards, Linear, Market, singles

TARGETS = jm.Targets({"y": [0.9, 2.1, 3.2, -2.8]}, 0.1)


@pytest.fixture(scope="module")
def fit():
    return jm.estimate(Linear(), TARGETS, ["slopes"])


def test_a_planted_unidentified_combination_is_found_and_named():
    model = Linear(loading=3 * Linear().design[:, 0])
    fit = jm.estimate(model, TARGETS, ["slopes", "level"])
    diagnosis = jm.diagnose(fit)
    (direction,) = diagnosis.weak_directions()
    assert (diagnosis.rank, diagnosis.unidentified) == (2, ("slopes[0]", "level"))
    assert direction.flat
    assert direction.changes == pytest.approx({"slopes[0]": 1, "level": -1 / 3})
    assert "Raising slopes[0] by 1 while lowering level by 0.333" in str(diagnosis)
    plain = jm.estimate(Linear(), TARGETS, ["slopes"])
    np.testing.assert_allclose(fit.standard_errors, [np.inf, plain.standard_errors.iloc[1], np.inf])
    assert fit.j_test == pytest.approx(plain.j_test)
    predicted = fit.predict(lambda m: {"sum": m.slopes[0] + 3 * m.level, "level": m.level})
    np.testing.assert_allclose(predicted.standard_error, [plain.standard_errors.iloc[0], np.inf])
    band = fit.predict(lambda m: {"y": m.moments()["y"][0], "level": m.level}, method="weak")
    assert band.standard_error["y"] < 1e-6 < 0.01 < band.standard_error["level"]


def test_a_nearly_flat_direction_is_weak_in_any_units():
    for unit in (1.0, 1e6):
        model = Linear(loading=unit * (Linear().design[:, 0] + jnp.array([0.01, 0, 0, 0])))
        diagnosis = jm.diagnose(model, TARGETS, ["slopes", "level"], exact=False)
        (direction,) = diagnosis.weak_directions()
        assert diagnosis.identified
        assert not direction.flat
        assert set(direction.loadings) == {"slopes[0]", "level"}
        assert diagnosis.to_frame().verdict["level"] == "weakly identified"


def test_a_model_with_no_fit_and_too_few_moments():
    diagnosis = jm.diagnose(Hazards())
    assert diagnosis.rank == 1
    assert diagnosis.weak_directions()[0].changes == pytest.approx(
        {"marriage_rate": 1, "divorce_rate": 0.5}
    )
    assert "not an estimate" in str(diagnosis)


def test_the_exact_hessian_differs_from_gauss_newton_by_the_misfit():
    def residuals(x):
        return jnp.array([singles(*x) - 0.3, singles(*x) ** 2 - 0.2])

    diagnosis = jm.diagnose(Market(), {"singles": 0.3, "meetings": 0.2}, ["entry", "crowding"])
    x = jnp.array([0.2, 0.5])
    exact, slopes = (
        jax.jit(jax.hessian(lambda x: jnp.sum(residuals(x) ** 2)))(x),
        jax.jacfwd(residuals)(x),
    )
    np.testing.assert_allclose(diagnosis.hessian(exact=True), exact, rtol=1e-8)
    np.testing.assert_allclose(diagnosis.hessian(), 2 * slopes.T @ slopes, rtol=1e-8)
    np.testing.assert_allclose(diagnosis.eigenvalues.exact, np.linalg.eigvalsh(exact), rtol=1e-7)
    np.testing.assert_allclose(np.diag(diagnosis.hessian(scale_free=True)), 1)


def test_profiles_and_slices_are_the_known_parabolas(fit):
    diagnosis = jm.diagnose(fit, exact=False)
    profile = diagnosis.profiles("slopes[0]", points=5, width=2)
    z = (profile.value - fit.x[0]) / fit.standard_errors.iloc[0]
    np.testing.assert_allclose(profile.objective - fit.objective, z**2, atol=1e-8)
    sliced = diagnosis.slices("slopes[0]", points=5)
    np.testing.assert_allclose(sliced.distance, 300 * (sliced.value - fit.x[0]) ** 2, atol=1e-8)
    np.testing.assert_allclose(sliced["y[0]"], sliced.value)


def test_sensitivity_to_a_calibrated_parameter_matches_re_estimation(fit):
    moved = jm.estimate(Linear(level=0.1), TARGETS, ["slopes"])
    found = jm.diagnose(fit, exact=False).calibration_sensitivity()["level"]
    np.testing.assert_allclose(found, (moved.x - fit.x) / 0.1, rtol=1e-6)


def test_check_measures_grid_error_in_standard_errors():
    class Riemann(jm.Model):
        height: jax.Array = jm.parameter(1.0)
        nodes: int = jm.setting(10)

        def moments(self):
            return {"area": self.height + jnp.mean(jnp.arange(self.nodes) / self.nodes)}

    check = jm.estimate(Riemann(), jm.Targets({"area": 2.0}, 0.05), ["height"]).check()
    np.testing.assert_allclose(check.to_frame().loc["height"], [-0.025, -0.5])
    assert "Estimate on the finer grids" in str(check)


def test_check_finds_a_second_equilibrium_only_where_there_is_one():
    class Norms(jm.Model):
        pull: jax.Array = jm.parameter(2.0)
        bias: jax.Array = jm.parameter(0.1)

        def solve(self, guess):
            start = 1.0 if guess is None else guess
            x, status = jm.fixed_point(
                lambda x: jnp.tanh(self.pull * x + self.bias), start, memory=0
            )
            return jm.Solution(status, {"married": x}, guess=x)

    for pull, others in ((2.0, 1), (0.5, 0)):
        model = Norms(pull=pull)
        check = jm.estimate(model, model.moments(), ["bias"]).check(guesses=20)
        assert len(check.equilibria) == others
        assert all(solution.married < 0 for solution in check.equilibria)


class Sum(jm.Model):
    first: jax.Array = jm.parameter(0.3)
    second: jax.Array = jm.parameter(0.3)
    third: jax.Array = jm.parameter(0.3)

    def moments(self):
        return {"sum": self.first + self.second + self.third, "third": self.third, "one": 1.0}


def test_weak_draws_that_hold_the_bounds_stay_in_the_valley():
    free = {"first": (0.1, 0.5), "second": (0, 1), "third": (0, 0.4)}
    fit = jm.estimate(Sum(), {"sum": 1.0, "third": 0.5, "one": 1.0}, free)
    held, clipped = (fit.draws("weak", hold_bounds=hold) for hold in (True, False))
    np.testing.assert_allclose(held["third"], 0.4)
    np.testing.assert_allclose(held.sum(axis=1), 1.0, atol=1e-6)
    assert (held["first"].min(), held["first"].max()) == pytest.approx((0.1, 0.5))
    assert np.abs(clipped.sum(axis=1) - 1).max() > 0.05
