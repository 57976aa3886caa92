import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import norm

import jaxmarriage as jm
from baselines.continuous_time import Setup, solve_years
from baselines.parabolic_cylinder import closed_form_of

FLOWS = ("married", "marriage_hazard", "divorce_hazard")


@pytest.fixture(scope="module")
def model():
    return jm.ContinuousTime(year=2000)


def wide_draw(generator):
    def spread(low, high):
        return np.exp(generator.uniform(np.log(low), np.log(high)))

    return {
        "year": generator.uniform(1920, 2050),
        "discount_factor": generator.uniform(0.85, 0.999),
        "exit_probability": spread(0.005, 0.1),
        "meeting_rate": spread(0.05, 20),
        "draw_mean": generator.uniform(-8, 2),
        "draw_variance": spread(0.5, 30),
        "quality_mean": generator.uniform(-2, 3),
        "quality_variance": spread(0.01, 10),
        "mean_reversion": spread(0.005, 2),
    }


@pytest.mark.parametrize("count", [25, pytest.param(2000, marks=pytest.mark.slow)])
def test_wide_draws_match_the_closed_form(model, count):
    generator = np.random.default_rng(0)
    for _ in range(count):
        solution = model.replace(wide_draw(generator)).solve(throw=False)
        assert solution.converged, solution.model
        for name, value in closed_form_of(solution.model).items():
            assert solution[name] == pytest.approx(value, rel=1e-6, abs=1e-6), solution.model
        mass = simpson(solution.density, x=solution.quality)
        assert mass == pytest.approx(float(solution.married), rel=5e-3)


def test_the_error_is_of_sixth_order_and_a_coarse_grid_says_so(model):
    with pytest.warns(jm.ModelWarning, match="Raise nodes from 17"):
        coarse = model.replace(nodes=17).solve()
    fine, truth = model.solve(), closed_form_of(model)["threshold"]
    order = np.log(abs((coarse.threshold - truth) / (fine.threshold - truth))) / np.log(8)
    assert 5.5 < order < 6.5


def test_the_arrays_solve_equations_7_to_10(model):
    s = model.solve()
    b, surplus = np.asarray(s.quality), np.asarray(s.value_married - s.value_single)
    exit_rate, eta = -np.log1p(-1 / 47), float(model.mean_reversion)
    rho, diffusion = exit_rate - np.log(0.96), eta * 0.68
    assert (b[0], surplus[0], s.density[0]) == pytest.approx((float(s.threshold), 0, 0), abs=1e-12)
    assert np.all(np.diff(surplus) > 0)
    assert np.all(np.asarray(s.density) >= 0)

    draws = np.exp(-((b + 4.252) ** 2) / (2 * 8.063)) / np.sqrt(2 * np.pi * 8.063)
    search = simpson(surplus * draws, x=b)
    assert rho * s.value_single == pytest.approx(float(s.utility[0]) + search, abs=1e-5)
    slope = np.gradient(surplus, b)
    flow = s.utility[1] + b + eta * (0.521 - b) * slope + diffusion * np.gradient(slope, b)
    np.testing.assert_allclose(rho * s.value_married[2:-2], flow[2:-2], atol=2e-3)

    assert simpson(s.density, x=b) == pytest.approx(float(s.married), abs=1e-5)
    outflow = diffusion * np.polyfit(b[:6] - b[0], s.density[:6], 5)[-2]
    assert outflow / s.married == pytest.approx(float(s.divorce_hazard), rel=1e-5)


def test_the_origin_of_quality_and_the_unit_of_time_do_not_matter(model):
    base = model.solve()
    market = model._market(base.utility)
    solve = jm.continuous_time.solve_exact
    shifted = market._replace(
        utility_single=market.utility_single + 10,
        utility_married=market.utility_married + 10 - 3,
        draw_mean=market.draw_mean + 3,
        quality_mean=market.quality_mean + 3,
    )
    found, status = solve(shifted)
    assert status.converged
    assert found.threshold == pytest.approx(float(base.threshold) + 3, abs=1e-9)
    assert found.married == pytest.approx(float(base.married), abs=1e-9)

    faster = model.replace(
        discount_factor=0.96**2,
        exit_probability=1 - (46 / 47) ** 2,
        mean_reversion=2 * model.mean_reversion,
        meeting_rate=2.0,
    ).solve()
    for name, factor in zip(FLOWS, (1, 2, 2), strict=True):
        assert faster[name] == pytest.approx(factor * float(base[name]), abs=1e-9)


def test_without_subsistence_the_gap_ignores_the_wage(model):
    poor, rich = (model.replace(subsistence=0, initial_wage=w).solve() for w in (1, 7))
    assert poor.utility_gap == pytest.approx(float(rich.utility_gap), abs=1e-11)


@pytest.mark.parametrize("changes", [{}, {"home_curvature": 0.6, "goods_substitution": -2.0}])
def test_no_feasible_allocation_beats_the_households(model, changes):
    m = model.replace(changes)
    s, zeta, kappa = m.solve(), float(m.home_curvature), float(m.goods_substitution)
    wage, price, near = float(m.wage), float(m.price), 1 + np.linspace(-1e-3, 1e-3, 21)
    for adults, best, goods, hours in zip(
        (1, 2), s.utility, s.home_goods, s.home_hours, strict=True
    ):
        d, h = np.meshgrid(float(goods) * near, float(hours) * near)
        output = (0.206 * d**kappa + 0.794 * h**kappa) ** (1 / kappa) / adults**0.766
        spare = (wage * (adults - h - price * d) - 0.131) / adults**0.766
        utility = 0.278 * np.log(spare) + 0.722 / zeta * output**zeta
        assert utility.max() == pytest.approx(float(best), abs=1e-12)


def test_a_guess_changes_the_cost_and_not_the_answer(model):
    cold = model.solve()
    warm, wild = model.solve(cold.guess), model.solve(np.float64(1e3))
    assert warm.steps < cold.steps
    assert (warm.married, wild.married) == pytest.approx([float(cold.married)] * 2, abs=1e-10)


def test_a_market_where_nobody_marries_still_has_a_divorce_rate(model):
    solution = model.replace(draw_variance=0.002).solve()
    assert solution.married == 0
    assert solution.divorce_hazard == pytest.approx(
        closed_form_of(solution.model)["divorce_hazard"], rel=1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"meeting_rate": 3.0, "draw_mean": -2.0},
        {"quality_variance": 2.0, "mean_reversion": 0.4},
    ],
)
def test_the_paper_scheme_is_the_limit_of_the_nested_loops(changes):
    ours = jm.ContinuousTime(scheme="paper", year=1975, **changes).moments()
    for name, value in solve_years(Setup(**changes), [1975])[0].items():
        assert ours[name] == pytest.approx(value, abs=1e-7)


@pytest.mark.slow
def test_the_paper_scheme_nears_the_exact_one_as_both_steps_shrink(model):
    errors = [
        model.replace(scheme="paper", grid_width=20.0, nodes=n, pseudo_time_step=step)
        .solve()
        .married
        - model.solve().married
        for n, step in ((10_001, 1e-2), (100_001, 1e-4))
    ]
    assert abs(errors[1]) < abs(errors[0]) / 5 < 4e-3


@pytest.mark.slow
def test_a_hundred_thousand_nodes_keep_their_accuracy(model):
    solution = model.replace(nodes=100_000).solve()
    for name, value in closed_form_of(solution.model).items():
        assert solution[name] == pytest.approx(value, abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_discrete_time_when_marriages_reach_higher_than_new_matches():
    changes = {"quality_variance": 1.44, "draw_variance": 3.61, "quality_persistence": 0.94}
    solution = jm.DiscreteTime(year=2000, **changes).solve()
    quality, h = np.linspace(-16, 14, 1201, retstep=True)
    mean = 0.521 + 0.94 * (quality - 0.521)
    moves = norm.pdf(quality, mean[:, None], np.sqrt(1.44 * (1 - 0.94**2))) * h
    draws, surplus = norm.pdf(quality, -4.252, 1.9) * h, quality
    for _ in range(400):
        gain = np.maximum(surplus, 0) * 0.96 * (1 - 1 / 47)
        surplus = float(solution.utility_gap) + quality + moves @ gain - draws @ gain
    assert solution.threshold == pytest.approx(np.interp(0, surplus[:800], quality[:800]), abs=2e-4)
    assert solution.grid_error < 1e-9
