"""The solved model against closed forms, brute force, its own limits, and simulated lives."""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxmarriage as jm
from jaxmarriage.models.limited_commitment import couple_at, single_at
from tests.models.limited_commitment.workbench import (
    assert_lives_match_moments,
    couple_utilities,
    paper_utility,
)

ANNUITY = sum(1.03**-k for k in range(10))
# The relative error in spending that 40 asset nodes allow.
COARSE = 1e-2
# Money in sixteenths puts more nodes near the borrowing limit, where the poorest divorcees live.
SMALL_UNITS = {"woman.income": 16.0, "man.income": 16.0, "start_assets": 16.0, "couple_tax": 3.2}
# Every look-up has this many points, so that one compilation serves.
POINTS = 200
RAMP = np.linspace(0.0, 1.0, POINTS)


def last_indifference_point():
    alone = paper_utility(3.575 / 2, 3.575 / 2)
    return brentq(lambda power: couple_utilities(power, 7.15)[0] - alone, 0.1, 0.4)


def test_the_last_period_updates_power_to_the_exact_indifference_points(solution):
    low = last_indifference_point()
    assert low == pytest.approx(0.2236, abs=5e-5)
    found = couple_at(solution, period=9, power=RAMP, love=0.0, assets=5.0)
    np.testing.assert_allclose(found["power"], np.clip(RAMP, low, 1 - low), atol=2e-3)
    bound = RAMP < 0.2
    np.testing.assert_allclose(found["woman_value"][bound], found["woman_outside_option"][bound])


def test_in_model_2_his_constraint_binds_near_assets_of_8(bench):
    solution = bench.replace(asset_split=0.23).solve()
    found = couple_at(solution, period=9, power=0.5, love=0.0, assets=15 * RAMP)
    assert 15 * RAMP[np.argmax(found["power"] < 0.5)] == pytest.approx(8, abs=0.5)


def test_spending_grows_as_the_euler_equation_says_under_full_commitment(bench):
    solution = bench.using("full", discount_factor=0.99, start_power=0.3).solve()
    growth = (0.99 * 1.03) ** (np.arange(10) / 1.2)
    level = (1.03 + 2 * ANNUITY) / (growth @ 1.03 ** -np.arange(10))
    np.testing.assert_allclose(solution.mean_spending, level * growth, rtol=COARSE)
    np.testing.assert_allclose([solution.married, solution.mean_power], [[1] * 10, [0.3] * 10])
    np.testing.assert_allclose(solution.love_variance, 0.01 * np.arange(10), atol=1e-4)


@pytest.mark.parametrize("tolerance", [COARSE, pytest.param(1e-3, marks=pytest.mark.slow)])
def test_a_single_who_never_meets_spends_an_annuity(bench, tolerance):
    model = bench if tolerance == COARSE else jm.LimitedCommitment()
    solution = model.replace(meeting_probability=0.0).solve()
    found = single_at(solution, "men", period=0, assets=1 + 5 * RAMP)
    spending = 1 + 1.03 * (1 + 5 * RAMP) / ANNUITY
    np.testing.assert_allclose(found["spending"], spending, rtol=tolerance)
    value = ANNUITY * paper_utility(spending / 2, spending / 2)
    np.testing.assert_allclose(found["value"], value, rtol=tolerance / 10)


def test_a_huge_divorce_cost_makes_limited_commitment_full(bench):
    limited, full = (bench.using(x, divorce_cost=1e9).solve() for x in ("limited", "full"))
    for name in ("stay_value", "savings", "couple_mass"):
        np.testing.assert_allclose(limited[name], full[name], atol=1e-10)


def test_without_commitment_incoming_power_is_ignored(bench, solution):
    none = bench.using("none", asset_split=0.3).solve()
    found = couple_at(none, period=3, power=RAMP, love=0.1, assets=4.0)
    for name in ("power", "woman_value", "spending"):
        assert np.ptp(found[name]) < 1e-12
    assert found["power"][0] < 0.5
    state = {"period": 9, "power": RAMP[::-1], "love": 0.2 * RAMP - 0.1, "assets": 3.0}
    divorced = couple_at(bench.using("none").solve(), **state)["divorced"]
    np.testing.assert_array_equal(divorced, couple_at(solution, **state)["divorced"])
    assert 0 < divorced.sum() < POINTS


def test_full_commitment_with_divorce_follows_the_weighted_surplus(bench):
    solution = bench.using("full_with_divorce").solve()
    found = couple_at(solution, period=4, power=0.1, love=RAMP - 0.5, assets=2.0)
    hers, his = (found[f"{x}_stay_value"] - found[f"{x}_outside_option"] for x in ("woman", "man"))
    np.testing.assert_array_equal(found["divorced"], 0.1 * hers + 0.9 * his < 0)
    assert (~found["divorced"] & (hers < 0)).any()
    np.testing.assert_allclose(found["power"][~found["divorced"]], 0.1)


def test_swapping_the_sexes_mirrors_power(bench):
    tastes = {"risk_aversion": 1.5, "public_weight": 1.6, "substitution": 0.35, "income": 0.7}
    first, second = (
        bench.replace({f"{who}.{k}": x for k, x in tastes.items()}, asset_split=split).solve()
        for who, split in (("woman", 0.3), ("man", 0.7))
    )
    np.testing.assert_allclose(first.stay_value, second.stay_value[:, ::-1, ::-1], atol=1e-7)
    np.testing.assert_allclose(first.power_low, 1 - second.power_high, atol=1e-6)


def test_mass_is_conserved_and_stocks_follow_flows(solution):
    couples, singles = np.asarray(solution.couple_mass), np.asarray(solution.single_mass)
    assert min(couples.min(), singles.min()) > -1e-15
    np.testing.assert_allclose(couples.sum((1, 2, 3)) + singles.sum(1), 1.0, atol=1e-13)
    stock = 1 + np.cumsum(np.asarray(solution.marriages) - np.asarray(solution.divorces))
    np.testing.assert_allclose(solution.married, stock, atol=1e-13)
    assert 0 < solution.euler_error.max() < 2e-3


def test_savings_match_brute_force_where_the_endogenous_grid_folds(bench):
    # With constant love, tomorrow's values need no expectation, and divorce leaves a sharp kink.
    solution = bench.replace(love_sd=0.0, asset_split=0.1, divorce_cost=0.02).solve()
    assert solution.folded_share[8] > 0
    powers, assets = (np.array(bench.labels()[axis]) for axis in ("power", "assets"))
    trial, worst = np.linspace(0, 30, 6001), 0.0
    for node in (3, 10, 17):
        power = powers[node]
        unit = couple_utilities(power, 1.0) @ [power, 1 - power]
        for column in range(20, 40):
            state = {"period": 9, "power": power, "love": solution.love[column]}
            found = couple_at(solution, **state, assets=np.resize(assets, POINTS))
            later = (power * found["woman_value"] + (1 - power) * found["man_value"])[: len(assets)]

            def objective(saved, cash, unit=unit, later=later):
                flow = unit * np.maximum(cash - saved, 1e-12) ** -0.2
                return flow + np.interp(saved, assets, later) / 1.03

            cash = 2 + 1.03 * assets[:30]
            best = objective(trial, cash[:, None]).max(1)
            chosen = objective(np.asarray(solution.savings)[8, node, column, :30], cash)
            worst = max(worst, (best - chosen).max())
    assert worst < 5e-4


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"regime": "none", "nash_weight": 0.7, "partner_gap": 0.6, "meeting_probability": 0.5},
        {"regime": "full_with_divorce", "wedding": "fixed", "wedding_power": 0.4},
        {"wedding": "equal_gains", "legal_fee": 0.3, "start_love": -0.3, **SMALL_UNITS},
    ],
    ids=["model 1", "no commitment", "full with divorce", "users' budget"],
)
def test_moved_mass_matches_simulated_lives(bench, changes):
    model = bench.using(**changes)
    panel, moments = model.simulate(0, 20_000), model.moments()
    if "start_love" in changes:
        assert moments["married"][0] == 0
        assert np.isnan(moments["mean_power"][0])
        np.testing.assert_allclose(panel["assets"][:, 0], 0.35 * 16)
        panel = {name: column[:, 1:] for name, column in panel.columns.items()}
        moments = {name: value[1:] for name, value in moments.items()}
    assert_lives_match_moments(panel, moments)


def test_results_are_labelled_saved_and_drawn(bench, solution, tmp_path):
    frame = bench.simulate(0, 20_000).to_frame()
    assert len(frame) == 200_000
    assert frame["power"].isna().equals(~frame["married"])
    assert solution.to_frame("single_value").index.names == ["period", "sex", "assets"]
    assert len(solution.plot().axes) == 6
    jm.LimitedCommitment.preset("model_2").save(tmp_path / "model")
    assert jm.load(tmp_path / "model").asset_split == 0.23


@pytest.mark.slow
def test_model_3_approaches_its_closed_form():
    # Utility is −b·C^(−0.2) in spending per head, so values are −a·wealth^(−0.2).
    single_b, married_b = -paper_utility(0.5, 0.5), -couple_utilities(0.5, 2.0)[0]
    single, married = single_b, married_b
    for _ in range(9):
        later = np.array([0.9 * single + 0.1 * married, married]) * 1.03**-1.2
        single, married = (np.array([single_b, married_b]) ** (1 / 1.2) + later ** (1 / 1.2)) ** 1.2
    outside, spending = -single * (0.515 + ANNUITY) ** -0.2, 2 + 1.03 / ANNUITY
    exact = brentq(lambda x: ANNUITY * couple_utilities(x, spending)[0] - outside, 0.1, 0.5)
    assert (exact, spending) == pytest.approx((0.292, 2.117), abs=5e-4)

    errors = []
    for nodes in (31, 401):
        solution = jm.LimitedCommitment.preset("model_3", power_nodes=nodes, love_nodes=3).solve()
        errors.append(abs(solution.mean_power - exact).max())
    assert errors[1] < min(1e-3, errors[0] / 4)
    np.testing.assert_allclose(solution.mean_spending, spending, atol=2e-3)
    # The last period is homothetic, so no assets give the same points with no interpolation.
    last = couple_at(solution, period=9, power=0.5, love=0.0, assets=0.0)
    assert [last["power_low"], last["power_high"]] == pytest.approx([0.2236, 0.7764], abs=5e-5)


@pytest.mark.slow
def test_moved_mass_matches_many_lives_on_the_default_grids():
    model = jm.LimitedCommitment.preset("model_2")
    assert_lives_match_moments(model.simulate(1, 50_000), model.moments(), grid_error=1e-3)
