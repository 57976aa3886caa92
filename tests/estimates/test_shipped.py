"""The stored fit belongs to the defaults, the targets and the code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm

pytestmark = pytest.mark.optimised


def cells(economy, fit):
    problem = jm.Problem(economy, fit.targets, fit.names, "identity")
    return np.asarray(problem.moments(problem.start))


def test_the_defaults_are_a_minimum_of_todays_objective():
    fit, (targets, weights) = jm.us_fit(), jm.us_targets()
    assert fit.converged
    assert not fit.unidentified
    assert fit.model.divorce_cost == jm.StateEconomy().divorce_cost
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
    place = fit.names.index("divorced_search")
    assert_allclose(band["standard_error"], 2 * fit.standard_errors[place])


def test_the_stored_moments_are_near_the_cheap_economys(cheap):
    fit = jm.us_fit()
    gaps = cells(cheap, fit) - fit.moments
    assert gaps @ jm.us_targets()[1] @ gaps < 0.03 * fit.objective


@pytest.mark.slow
def test_the_stored_moments_and_jacobian_are_the_models():
    fit = jm.us_fit()
    economy, root = fit.model.replace(last_year=2018, tolerance=1e-9), np.sqrt(jm.us_targets()[1])
    assert_allclose(cells(economy, fit), fit.moments, atol=1e-4)
    for name in ("divorced_search", "quality_age_slope", "college_meeting_delay"):
        place = fit.names.index(name)
        up, down = (cells(economy.replace({name: fit.x[place] + h}), fit) for h in (1e-3, -1e-3))
        wanted, found = root @ (up - down) / 2e-3, root @ fit.jacobian[:, place]
        assert np.linalg.norm(found - wanted) < 0.02 * np.linalg.norm(wanted), name
