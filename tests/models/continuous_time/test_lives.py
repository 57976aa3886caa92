"""Survival, simulated lives and the transition, each against another route to the same number."""

import numpy as np
import pytest
from scipy.integrate import simpson

import jaxmarriage as jm
from jaxmarriage.models.continuous_time import Transition

DURATIONS = (1, 2, 5, 10, 20, 40)
PEOPLE = 40_000


def assert_share(events, share):
    assert np.mean(events) == pytest.approx(float(share), abs=4 * np.sqrt(share / np.size(events)))


@pytest.mark.parametrize(
    "kind", [jm.ContinuousTime, pytest.param(jm.DiscreteTime, marks=pytest.mark.slow)]
)
def test_simulated_newlyweds_survive_as_the_equations_say(kind):
    model = kind(year=2000, exit_probability=1e-6, durations=DURATIONS)
    panel, moments = model.simulate(0, PEOPLE, periods=6, start="newlywed"), model.moments()
    divorced = np.cumsum(panel["divorces"], axis=1) > 0
    for position, years in enumerate(DURATIONS[:3]):
        assert_share(divorced[:, years], 1 - moments["survival"][position])
    assert_share(divorced[~divorced[:, 2], 5], moments["interval_divorce"][2])
    np.testing.assert_allclose(
        panel["duration"][~divorced[:, 5] & (panel["exits"].sum(1) == 0), 5], 5
    )


@pytest.mark.parametrize(
    "kind", [pytest.param(jm.ContinuousTime, marks=pytest.mark.slow), jm.DiscreteTime]
)
def test_a_stationary_panel_stays_stationary(kind):
    model = kind(year=2000)
    panel, solution = model.simulate(1, PEOPLE, periods=21), model.solve()
    married = np.asarray(panel["married"])
    for period in (0, 20):
        assert_share(~married[:, period], 1 - solution.married)
    assert np.nanmin(panel["quality"]) >= solution.threshold
    assert np.array_equal(np.isnan(panel["quality"]), ~married)
    assert_share(panel["exits"][:, 1:], 1 / 47)
    rate = solution.moments().get("divorce_hazard", solution.prob_divorce * 46 / 47)
    assert panel["divorces"][:, 1:].mean() == pytest.approx(
        float(rate * solution.married), rel=0.035
    )
    assert len(panel.to_frame()) == PEOPLE * 21


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, {"quality_mean": -2.0, "quality_variance": 0.05}, {"mean_reversion": 1.5}]
)
def test_survival_integrates_to_the_stock_of_couples(changes):
    roots = np.linspace(0, 16, 321)
    model = jm.ContinuousTime(exit_probability=0.1, durations=(roots[1:] ** 2).tolist(), **changes)
    s = model.solve()
    years = simpson(2 * roots * 0.9 ** (roots**2) * np.append(1, s.survival), x=roots)
    assert years == pytest.approx(float(s.married / (1 - s.married) / s.marriage_hazard), rel=1e-5)


def test_the_hazard_is_undefined_once_almost_no_marriage_is_left():
    moments = jm.ContinuousTime(durations=DURATIONS, quality_mean=-4, mean_reversion=1).moments()
    assert np.isfinite(moments["hazard"][0])
    assert np.isnan(moments["hazard"][-1])
    assert moments["survival"][-1] == pytest.approx(0, abs=1e-7)


def test_a_constant_path_stays_at_its_steady_state():
    economy = jm.ContinuousTime(wage_growth=0, price_decline=0)
    path, steady = Transition(economy=economy).solve(), economy.moments()
    for name, values in path.moments().items():
        assert np.ptp(values) < 1e-8
        assert values[0] == pytest.approx(float(steady[name]), abs=1e-4)
    assert path.divorces_on_news == pytest.approx(0, abs=1e-9)


def test_the_transition_balances_its_flows():
    path = Transition().solve()
    married = np.asarray(path.married)
    weddings, divorces = -np.log1p(-path.prob_marriage), -np.log1p(-path.prob_divorce)
    net = (1 - married) * weddings - married * (divorces - np.log1p(-1 / 47))
    np.testing.assert_allclose(np.gradient(married)[5:-5], net[5:-5], atol=2e-5)
    np.testing.assert_allclose(np.trapezoid(path.density, path.quality), married, atol=1e-10)
    assert path.divorces_on_news > 0
    assert married[1] - married[0] == pytest.approx(float(net[0]), abs=3e-4)


def test_a_transition_on_too_coarse_a_grid_is_a_failure():
    economy = jm.ContinuousTime(draw_mean=3.0, draw_variance=1e-5, meeting_rate=0.01)
    with pytest.raises(jm.ConvergenceError):
        Transition(economy=economy).solve()
