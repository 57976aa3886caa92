import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")
experiments = jm.state_economy


@pytest.fixture(scope="module")
def cleared(tiny, solved):
    return tiny.general_equilibrium(solved)


def test_clearing_at_the_backed_out_demand_recovers_the_prices(cleared, solved):
    solution = cleared.replace({"skill_premium.old": 1.5, "skill_premium.new": 1.5}).solve()
    assert solution.price_mode == "cleared"
    assert solution.steps > 3
    assert_allclose(solution.skill_premium, solved.skill_premium, atol=1e-10)
    assert_allclose(solution.college_women, solved.college_women, atol=1e-10)


def test_a_counterfactual_clears_the_market_in_every_year(tiny, solved):
    solution = tiny.counterfactual(reform_year={"early": None}, college_cost_mean=[5.0, 5.0])
    low, high = solution.labour_supply.T
    odds = solved.skill_demand / (1 - solved.skill_demand)
    assert_allclose(solution.skill_premium, odds * (high / low) ** (-1 / 1.43), atol=1e-10)
    assert (solution.skill_premium < solved.skill_premium).all()
    assert solution.price_residual.max() < 1e-12
    assert_allclose(*solution.divorced_by_state[::2], atol=1e-13)


def test_output_is_exhausted_by_the_firms_marginal_products(solved):
    demand, ratio = solved.skill_demand, solved.gender_ratio
    low, high = solved.labour_supply.T / 24 / (1 + ratio)

    def output(low):
        index = ((1 - demand) * low ** (0.43 / 1.43) + demand * high ** (0.43 / 1.43)) ** (
            1.43 / 0.43
        )
        return solved.productivity * solved.capital**0.33 * index**0.67

    assert_allclose(output(low), solved.output, rtol=1e-12)
    price_of_men = (output(low + 1e-6) - output(low - 1e-6)) / 2e-6 / (1 + ratio)
    assert_allclose(price_of_men, 1.0, rtol=1e-7)


def test_the_decomposition_moves_one_force_at_a_time(tiny, solved, cleared):
    runs = experiments.decompose(tiny, solved)
    assert list(runs) == ["baseline", *experiments.FORCES]
    for name in ("quality_mean", "skill_demand", "gender_ratio", "wage_variance"):
        for other in experiments.FORCES:
            expected = solved[name] if other == name else solved[name][0]
            assert_allclose(runs[other][name], expected, atol=1e-12)
        assert_allclose(*runs[name].divorced_by_state[::2], atol=1e-13)
    assert runs["law"].event_divorced.min() > 0
    assert np.ptp(experiments.only_forces(cleared).solve().college_men) < 1e-9
    share = experiments.only_forces(cleared, skill_demand=0.1).skill_demand
    assert_allclose(np.ptp(share), 0.1 * np.ptp(solved.skill_demand))


def test_a_short_horizon_is_reported(cleared):
    assert not [x for x in cleared.warnings(cleared.solve()) if "horizon" in x]
    with pytest.warns(jm.ModelWarning, match="horizon may be too short"):
        cleared.replace(skill_demand=np.linspace(0.4, 0.7, 33)).solve()


def test_welfare_matches_a_closed_form(tiny, solved):
    assert_allclose(experiments.welfare(solved, solved).by_education, 0.0, atol=1e-14)
    # Smaller equivalence scales raise everyone's consumption by 0.1%, and by the envelope theorem
    # choices matter only at second order for those who never marry.
    alone = tiny.replace(meeting_intercept=-1e3)
    richer = alone.replace(single_scale=alone.single_scale / 1.001)
    welfare = experiments.welfare(alone.solve(), richer.solve())
    assert_allclose(welfare.by_sex[12:], 0.001, rtol=0.05)
    assert welfare.to_frame("by_state").index.names == ["state", "cohort", "sex", "education"]


def test_welfare_counts_a_surprise_for_those_alive_at_it(tiny, solved):
    gains = experiments.welfare(solved, tiny.replace(reform_year={"late": None}).solve()).by_state
    cohorts = np.array(tiny.labels()["cohort"])
    assert_allclose(gains[1, cohorts + 11 < 1977], 0.0, atol=1e-9)
    assert np.abs(gains[1, cohorts == 1972]).min() > 1e-6
    assert_allclose(gains[::2], 0.0, atol=1e-9)


def test_changes_that_could_have_no_effect_are_refused(tiny, solved, cleared):
    with pytest.raises(jm.InputError, match="no effect"):
        tiny.counterfactual({"skill_premium.new": 3.0}, baseline=solved)
    with pytest.raises(jm.InputError, match="general_equilibrium"):
        experiments.only_forces(tiny, "law")
    with pytest.raises(jm.InputError, match="quality_mean"):
        experiments.only_forces(cleared, "quality")
    with pytest.raises(jm.InputError, match="not this economy's"):
        tiny.replace(divorce_cost=20.0).counterfactual(asset_split=0.6, baseline=solved)


@pytest.mark.slow
def test_the_labour_motive_is_the_gain_in_a_life_without_marriage(tiny, solved):
    motives = experiments.college_motives(solved)
    alone = tiny.replace(meeting_intercept=-1e3).solve()
    assert_allclose(motives.labour[:, 1], alone.college_gain_women, atol=1e-9)
    assert_allclose((motives.labour + motives.marriage)[:, 0], solved.college_gain_men)
    assert (motives.marriage < 0).all()


def separate(earnings, spouse_earnings, married, year):
    return 0.2 * earnings + (year >= 1972) * 0.1 * spouse_earnings


@pytest.mark.slow
def test_a_balanced_reform_keeps_every_years_revenue(tiny):
    economy = tiny.replace(tax=lambda own, spouse, married, year: 0.2 * (own + spouse))
    baseline = economy.solve(throw=False)
    found = economy.counterfactual(tax=separate, baseline=baseline, balanced_budget=True)
    np.testing.assert_allclose(found.tax_revenue, baseline.tax_revenue, atol=1e-10)
    assert found.levy[0] > found.levy[-1] > 0.005
    assert found.steps < 25

    # The same levy as part of a plain tax gives the same economy.
    def whole(own, spouse, married, year):
        levy = found.levy[jnp.clip(year - economy.steady_year, 0, len(found.levy) - 1)]
        return separate(own, spouse, married, year) + levy * (own + spouse)

    plain = economy.counterfactual(tax=whole, baseline=baseline)
    for name in ("wives_employed", "married", "skill_premium", "tax_revenue"):
        np.testing.assert_allclose(plain[name], found[name], atol=1e-8, err_msg=name)
    with pytest.raises(jm.ConvergenceError, match=r"No levy balanced .* in 1975"):
        found.model.replace({"revenue_path[path_year=1975]": 9.0}).solve()


@pytest.mark.slow
def test_strides_keep_the_us_shares_within_half_a_point():
    economy = jm.StateEconomy.preset("coarse", last_year=2018)
    exact, strided = economy.solve(), economy.replace(cohort_stride=3).solve()
    assert strided.passes < 0.55 * exact.passes
    for stem in ("married", "never_married", "divorced", "wives_employed"):
        for name in (stem, f"{stem}_by_age", f"{stem}_by_state"):
            np.testing.assert_allclose(strided[name], exact[name], atol=0.005, err_msg=name)
