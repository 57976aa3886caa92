"""The stored fit belongs to the defaults, the targets and the code."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.report.plots.state_economy.taxation import taxation_section

pytestmark = pytest.mark.optimised


def cells(solution, fit):
    places = fit.targets.locate(layouts(solution.moments(), solution.model))[1]
    tables = {name: np.ravel(x) for name, x in solution.moments().items()}
    return np.array([tables[name][place] for name, place in places])


@pytest.mark.parametrize("kind", [jm.StateEconomy, jm.CareerEconomy])
def test_the_defaults_are_those_of_a_converged_fit(kind):
    fit = jm.us_fit(kind is jm.CareerEconomy)
    assert fit.converged
    assert not fit.unidentified
    assert fit.model.divorce_cost == kind().divorce_cost
    assert len(fit.names) <= 55


SLOPES = pytest.mark.xfail(
    strict=True, reason="a whole linearised step promises 2.6%; it gains 0.4%"
)


@pytest.mark.parametrize("careers", [False, pytest.param(True, marks=SLOPES)])
def test_the_defaults_are_a_minimum_of_todays_objective(careers):
    fit, (targets, weights) = jm.us_fit(careers), jm.us_targets(careers)
    inside = ~np.isin(fit.names, fit.at_bounds)
    slopes, gaps = (np.sqrt(weights) @ x for x in (fit.jacobian, targets.values - fit.moments))
    left = np.linalg.lstsq(slopes[:, inside], gaps)[1]
    assert left > 0.98 * (gaps @ gaps)


def test_the_covariance_is_the_sandwich():
    fit, (targets, weights) = jm.us_fit(), jm.us_targets()
    inside = ~np.isin(fit.names, fit.at_bounds)
    root = np.sqrt(weights)
    response = np.linalg.pinv(root @ fit.jacobian[:, inside]) @ root
    variance = response @ targets.covariance @ response.T
    assert_allclose(fit.standard_errors[inside], np.sqrt(np.diag(variance)), rtol=1e-5)
    band = fit.predict(lambda economy: 2 * economy.divorced_search)
    assert_allclose(band["standard_error"], 2 * fit.standard_errors["divorced_search"])


def test_the_stored_moments_are_near_the_cheap_economys(cheap_solution):
    fit = jm.us_fit()
    gaps = cells(cheap_solution, fit) - fit.moments
    assert gaps @ jm.us_targets()[1] @ gaps < 0.03 * fit.objective


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")
def test_the_estimate_with_careers_has_its_stored_moments_and_meets_its_scores():
    fit = jm.us_fit(careers=True)
    solution = fit.model.replace(last_year=2018).solve()
    assert_allclose(cells(solution, fit), fit.moments, atol=1e-3)
    limits = {"married_by_age": 0.022, "divorced_by_age": 0.013, "divorce_hazard": 0.22}
    scores = jm.us_scores(solution)._asdict()
    for name, limit in (limits | {"series": 0.75, "wives_work": 0.4}).items():
        assert scores[name] <= limit, name


@pytest.mark.slow
def test_the_stored_moments_and_jacobian_are_the_models():
    fit = jm.us_fit()
    economy, root = fit.model.replace(last_year=2018, tolerance=1e-9), np.sqrt(jm.us_targets()[1])
    assert_allclose(cells(economy.solve(), fit), fit.moments, atol=1e-4)
    for name in ("divorced_search", "quality_age_slope", "college_meeting_delay"):
        place = fit.names.index(name)
        moved = (economy.replace({name: fit.x[place] + h}) for h in (1e-3, -1e-3))
        up, down = (cells(x.solve(), fit) for x in moved)
        wanted, found = root @ (up - down) / 2e-3, root @ fit.jacobian[:, place]
        assert np.linalg.norm(found - wanted) < 0.02 * np.linalg.norm(wanted), name


def test_the_report_gives_the_stored_policy_with_its_band():
    answers = jm.us_answers()
    assert (answers["standard_error"] > 0).all()
    estimate, error, draws = answers.loc[("Individual taxation: wives_employed", 2000)]
    low, high = scipy.stats.t.interval(0.95, draws, estimate, error)
    section = taxation_section(answers)
    assert_allclose(section.tables[0].iloc[0], [estimate, low, high], atol=0.01)
    assert f"{estimate:+.1f} points" in section.finding
