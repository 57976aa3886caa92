"""The method of moments against estimagic, closed forms and repeated sampling."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxmarriage as jm
from reference_checks import load_cases, method_of_moments
from tests.conftest import ROOT
from tests.lowering import assert_lowers_for_cuda
from tests.toys import Couple, Hazards, Linear, Market, singles

REFERENCE = ROOT / "tests" / "reference" / "msm.json"
Y = np.array([0.9, 2.1, 3.2, -2.8])
COVARIANCE = 0.01 * (np.eye(4) + 0.5) * np.outer([1, 2, 1, 3], [1, 2, 1, 3])
DESIGN = np.asarray(Linear().design)
TARGETS = jm.Targets({"y": Y}, covariance=COVARIANCE)


def response(weights):
    return np.linalg.solve(DESIGN.T @ weights @ DESIGN, DESIGN.T @ weights)


@pytest.mark.parametrize("case", load_cases(REFERENCE), ids=lambda case: case.name)
def test_reference(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)


def test_the_users_model_of_the_manual():
    targets = jm.Targets({"married": 0.7}, covariance=[[1e-4]])
    fit = jm.estimate(Hazards(), targets, free=["divorce_rate"], weights="optimal")
    assert fit.converged
    assert fit.estimates["divorce_rate"] == pytest.approx(0.1 / 0.7 - 0.1)
    assert fit.standard_errors["divorce_rate"] == pytest.approx(0.01 * 0.1 / 0.7**2)
    assert fit.j_test is None
    predicted = fit.predict(lambda m: m.moments(), level=0.9).loc["married"]
    assert predicted.upper == pytest.approx(0.7 + 0.01 * scipy.stats.norm.ppf(0.95))


@pytest.mark.parametrize(
    ("weights", "groups", "matrix"),
    [
        ("identity", None, np.eye(4)),
        ("relative", None, np.diag(Y**-2)),
        ("diagonal", None, np.diag(1 / np.diag(COVARIANCE))),
        ("optimal", None, np.linalg.inv(COVARIANCE)),
        ("two-step", None, np.linalg.inv(COVARIANCE)),
        (np.eye(4) + 0.3, None, np.eye(4) + 0.3),
        ("identity", {"y[2]": 9.0}, np.diag([1.0, 1, 9, 1])),
    ],
)
def test_every_kind_of_weights_is_weighted_least_squares(weights, groups, matrix):
    fit = jm.estimate(Linear(), TARGETS, ["slopes"], weights, group_weights=groups)
    np.testing.assert_allclose(fit.estimates, response(matrix) @ Y, rtol=1e-8)
    np.testing.assert_allclose(fit.covariance, response(matrix) @ COVARIANCE @ response(matrix).T)
    best = np.linalg.inv(COVARIANCE)
    gaps = DESIGN @ response(best) @ Y - Y
    assert fit.j_test[:2] == pytest.approx((gaps @ best @ gaps, 2))


def test_a_singular_covariance_counts_by_its_rank():
    repeat = np.vstack([np.eye(4), [[1, 1, 0, 0]]])
    model = Linear(design=repeat @ DESIGN, loading=np.zeros(5))
    targets = jm.Targets({"y": repeat @ Y}, covariance=repeat @ COVARIANCE @ repeat.T)
    fit, plain = jm.estimate(model, targets, ["slopes"]), jm.estimate(Linear(), TARGETS, ["slopes"])
    np.testing.assert_allclose(fit.to_frame(), plain.to_frame(), rtol=1e-7)
    assert fit.j_test == pytest.approx(plain.j_test)
    assert "5 moments count as 4" in fit.summary()


def test_intervals_cover_and_the_j_test_has_its_size():
    model, data = method_of_moments.problem(json.loads(REFERENCE.read_text()))
    truth = np.array([0.14, 0.03, 0.88])
    moments = list(model.replace(values=truth).moments().values())
    covered, rejected = [], []
    for draw in np.random.default_rng(0).multivariate_normal(moments, data.covariance, 500):
        targets = jm.Targets(dict(zip(data.names, draw, strict=True)), covariance=data.covariance)
        fit = jm.estimate(model, targets, ["values"], "diagonal", check_derivatives=False)
        covered.append(np.abs(fit.x - truth) < 1.96 * fit.standard_errors)
        rejected.append(fit.j_test.p_value < 0.05)
    assert np.all((np.mean(covered, axis=0) >= 0.92) & (np.mean(covered, axis=0) <= 0.98))
    assert 0.02 <= np.mean(rejected) <= 0.08


def test_no_covariance_gives_no_standard_errors_and_says_so():
    fit = jm.estimate(Linear(), {"y": Y}, ["slopes"])
    assert fit.standard_errors.isna().all()
    assert "no standard errors" in fit.summary()
    with pytest.warns(jm.ModelWarning, match="no interval"):
        assert fit.predict(lambda m: m.slopes).upper.isna().all()


def test_a_binding_bound_is_reported_without_a_standard_error():
    fit = jm.estimate(Linear(), TARGETS, {"slopes[0]": None, "slopes[1]": (0, 1.5)}, "identity")
    assert fit.converged
    assert fit.at_bounds == ("slopes[1]",)
    first = DESIGN[:, 0] / (DESIGN[:, 0] @ DESIGN[:, 0])
    np.testing.assert_allclose(fit.estimates, [first @ (Y - 1.5 * DESIGN[:, 1]), 1.5], rtol=1e-7)
    np.testing.assert_allclose(fit.standard_errors, [np.sqrt(first @ COVARIANCE @ first), np.nan])


def test_a_step_into_a_region_with_no_equilibrium_is_rejected_and_the_search_goes_on():
    fit = jm.estimate(Market(entry=0.3), {"singles": singles(0.499, 0.5)}, ["entry"])
    assert fit.rejected > 0
    assert fit.converged
    assert fit.estimates["entry"] == pytest.approx(0.499)


def test_a_search_that_ends_against_such_a_region_is_not_called_converged():
    class Walled(Hazards):
        def constraints(self):
            return {"wall": jm.Constraint(self.divorce_rate < 0.08)}

    with pytest.warns(jm.ModelWarning, match="stalled.*no valid solution"):
        fit = jm.estimate(Walled(), {"married": 0.5}, ["divorce_rate"])
    assert not fit.converged
    assert "NOT CONVERGED" in fit.summary()


def test_targets_span_scenarios_and_a_parameter_is_freed_for_one():
    targets = {"singles[entry=0.1]": singles(0.1, 0.6), "singles[entry=0.30]": singles(0.3, 0.4)}
    fit = jm.estimate(Market(), targets, ["crowding[entry=0.1]", "crowding[entry=0.3]"])
    np.testing.assert_allclose(fit.estimates, [0.6, 0.4], rtol=1e-8)


def test_ties_tables_and_normalisations():
    truth = Couple().replace({"wife.patience": 0.7, "husband.patience": 0.7, "cost": [1, 2, 3]})
    fit = jm.estimate(Couple(), truth.moments(), [("wife.patience", "husband.patience"), "cost"])
    assert fit.names == ("wife.patience", "cost[duration=2]", "cost[duration=3]")
    np.testing.assert_allclose([*fit.x, fit.model.husband.patience], [0.7, 2, 3, 0.7], rtol=1e-8)


def test_first_stage_error_is_carried_through():
    fit = jm.estimate(Linear(), TARGETS, ["slopes"], "two-step", first_stage={"level": 0.3})
    total = COVARIANCE + 0.09 * np.outer(Linear().loading, Linear().loading)
    np.testing.assert_allclose(
        fit.covariance, np.linalg.inv(DESIGN.T @ np.linalg.solve(total, DESIGN))
    )


def test_wald_test_and_bands_by_draws():
    fit = jm.estimate(Linear(), TARGETS, ["slopes"])
    gap = fit.x - [1, 2]
    expected = gap @ np.linalg.solve(fit.covariance, gap)
    assert fit.wald_test({"slopes[1]": 2, "slopes[0]": 1}).statistic == pytest.approx(expected)
    assert fit.wald_test(Linear(slopes=[1, 2])).p_value == pytest.approx(np.exp(-expected / 2))
    drawn = fit.predict(lambda m: m.moments(), method="draws", draws=4000)
    pd.testing.assert_frame_equal(drawn, fit.predict(lambda m: m.moments()), rtol=0.03, atol=0.01)


def test_draws_say_when_a_bound_clips_them():
    free = jm.estimate(Linear(), TARGETS, ["slopes"])
    floor = free.x[1] - free.standard_errors.iloc[1]
    start = Linear(slopes=free.x)
    fit = jm.estimate(start, TARGETS, {"slopes[0]": (None, None), "slopes[1]": (floor, None)})
    with pytest.warns(jm.ModelWarning, match=r"16% of the draws of slopes\[1\] cross a bound"):
        assert fit.draws(draws=100_000)["slopes[1]"].min() == floor


def test_a_problem_is_pure():
    problem = jm.Problem(
        Market(), {"singles": 0.3, "meetings": 0.1}, ["entry", "crowding"], "relative"
    )

    def closed(x):
        return (singles(*x) / 0.3 - 1) ** 2 + (singles(*x) ** 2 / 0.1 - 1) ** 2

    points = jnp.array([[0.2, 0.5], [0.25, 0.3]])
    for transform in (lambda f: f, jax.grad, jax.hessian):
        found = jax.jit(jax.vmap(transform(problem.objective)))(points)
        np.testing.assert_allclose(found, jax.jit(jax.vmap(transform(closed)))(points), rtol=1e-8)
    chunked = problem.jacobian(points[0], memory_budget=1)
    np.testing.assert_allclose(chunked, jax.jit(jax.jacrev(problem.residuals))(points[0]))
    assert np.isnan(problem.objective([2.0, 0.5]))
    assert_lowers_for_cuda(jax.grad(problem.objective), points[0])


def test_a_saved_fit_opens_whole(tmp_path):
    fit = jm.estimate(Linear(), TARGETS, ["slopes"])
    fit.save(tmp_path / "fit")
    opened = jm.load(tmp_path / "fit", Linear)
    assert opened.summary() == fit.summary()
    assert opened.problem.objective(opened.x) == pytest.approx(fit.objective)
    assert r"slopes[0]" in opened.to_latex().replace("{", "").replace("}", "")
    assert opened.to_csv().splitlines()[0] == "parameter,estimate,standard_error,lower,upper"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"maried": 0.7}, ["divorce_rate"]), "Did you mean 'married'"),
        (({"married": 0.7}, ["divorse_rate"]), "Did you mean 'divorce_rate'"),
        (({"married": np.nan}, ["divorce_rate"]), "married is nan"),
        (({"married": [0.7, 0.6]}, ["divorce_rate"]), r"shape \(2,\)"),
        (({"married[year=1950]": 0.7}, ["divorce_rate"]), "no further axis 'year'"),
        (({"married": 0.7}, ["divorce_rate", "marriage_rate"]), "2 free parameters but only 1"),
        (({"married": 0.7}, ["divorce_rate", "divorce_rate"]), "freed twice"),
        (({"married": 0.7}, []), "Name the parameters"),
        (({"married": 0.7}, {"divorce_rate": (0.1, 1)}), "starts at 0.05, outside"),
        (({"married": 0.7}, {"divorce_rate": 3}), r"Give \(lower, upper\)"),
        (({"married": 0.7}, ["divorce_rate"], "optimal"), "needs sampling errors"),
        (({"married": 0.7}, ["divorce_rate"], "optimall"), "Did you mean 'optimal'"),
        (({"married": 0.0}, ["divorce_rate"], "relative"), "married is 0"),
        (({"married": 0.7}, ["divorce_rate"], [[-1.0]]), "not positive semi-definite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(jm.InputError, match=message):
        jm.estimate(Hazards(), *arguments)


def test_what_cannot_be_freed_or_started_says_why():
    with pytest.raises(jm.InputError, match="it sets the unit"):
        jm.Problem(Couple(), Couple().moments(), ["cost[duration=1]"])
    with pytest.raises(jm.InputError, match="is a setting"):
        jm.Problem(Couple(), Couple().moments(), ["durations"])
    with pytest.raises(jm.ConvergenceError, match="residual"):
        jm.estimate(Market(entry=2.0), {"singles": 0.3}, ["entry"])
