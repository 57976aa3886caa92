import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage.data.us import shi_figures

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")


def by_state(solution):
    found = solution.moments().items()
    return {name: np.nan_to_num(x) for name, x in found if name.endswith("_by_state")}


def test_moments_are_labelled_and_hold_the_papers_series(tiny, solved):
    assert solved.converged
    assert solved.price_mode == "given"
    assert "prices: given" in repr(solved)
    assert set(shi_figures.national()) <= set(solved.moments())
    labels, axes = tiny.labels(), tiny.axes()
    for name, value in {**solved.moments(), **solved.arrays}.items():
        if name != "people":
            assert value.shape == tuple(len(labels[axis]) for axis in axes[name]), name
    for name, value in solved.moments().items():
        if "hazard_by" not in name:
            mothers = name.endswith("_by_child") and "_by_age" in name  # There are none at entry.
            assert np.isfinite(value[:, 1:] if mothers else value).all(), name


def test_mass_is_conserved_by_sex_and_education(solved):
    tally = solved.people
    spouses = np.stack([tally.couples.sum(-1), tally.couples.sum(-2)], axis=-2)
    everyone = tally.never_married + tally.divorced + spouses
    assert_allclose(everyone.sum(-1), 1.0, atol=1e-13)
    assert_allclose(everyone[1:, 1:], everyone[:-1, :-1], atol=1e-11)


def test_stocks_are_past_stocks_plus_weddings_less_divorces(solved):
    tally = solved.people
    change = tally.couples[1:, 1:] - tally.couples[:-1, :-1]
    assert_allclose(change, (tally.weddings - tally.divorces)[1:, 1:], atol=1e-11)
    assert tally.divorces.max() > 1e-3


def test_assets_are_last_years_saving_and_no_tax_is_raised(solved):
    assert_allclose(solved.tax_revenue, 0.0, atol=1e-13)
    tally = solved.people
    # Weddings are counted on coarser asset nodes, which moves a little wealth.
    assert_allclose(tally.assets.sum(-1)[1:, 1:], tally.saved[:-1, :-1], atol=0.02)


def test_no_shock_gives_no_movement(tiny):
    forces = ("quality_mean", "wage_variance", "gender_ratio", "skill_premium")
    still = {f"{name}.new": getattr(tiny, name).old for name in forces}
    solution = tiny.replace(still, reform_year=np.inf).solve()
    for name, series in by_state(solution).items():
        assert np.ptp(series, axis=(0, 1)).max() < 1e-9, name
    assert np.isnan(solution.event_divorced).all()


def test_nothing_moves_before_a_reform(solved):
    reform = 1977 - 1963
    for name, (_, late, never) in by_state(solved).items():
        assert_allclose(late[:reform], never[:reform], rtol=0, atol=1e-13, err_msg=name)
    _, late, never = solved.divorce_rate_by_state[:, reform]
    assert late > 1.2 * never


def test_an_announced_reform_moves_people_from_the_announcement(tiny, solved):
    solution = tiny.replace(reform_notice={"late": 4}).solve()
    _, late, never = solution.marriage_rate_by_state
    news, reform = 1973 - 1963, 1977 - 1963
    assert_allclose(late[:news], never[:news], rtol=0, atol=1e-13)
    assert abs(late[news] - never[news]) > 1e-6
    _, late, never = solution.divorce_rate_by_state
    assert late[reform - 1] < 1.05 * never[reform - 1]
    assert late[reform] > 1.2 * never[reform]
    # Cohorts that enter under the new law are the same whether or not it was announced.
    assert_allclose(solution.married_by_state[:, -1], solved.married_by_state[:, -1], atol=1e-10)


def test_a_states_result_does_not_depend_on_the_others(tiny, solved):
    other = tiny.replace(reform_year=[1977, 1977, 1964], population=[1.0, 0.0, 5.0]).solve()
    for name, series in by_state(solved).items():
        assert_allclose(by_state(other)[name][0], series[1], atol=1e-9, err_msg=name)


def test_the_nation_pools_states_by_population(solved):
    pooled = np.array([2.0, 1.0, 3.0]) / 6 @ solved.divorced_by_state
    assert_allclose(solved.divorced, pooled, atol=1e-13)


def test_the_event_study_matches_weighted_least_squares(tiny, solved):
    years = np.array(tiny.labels()["year"])
    since = (years - np.asarray(tiny.reform_year)[:, None] + 1).ravel()
    edges = [*tiny.event_bins, np.inf]
    bins = [(since >= edges[k]) & (since < edges[k + 1]) for k in range(5)]
    state, year = np.indices((3, len(years))).reshape(2, -1)
    design = np.column_stack([*bins, np.eye(3)[state], np.eye(len(years))[year]])
    root = np.sqrt(np.asarray(tiny.population))[state]
    outcome = np.ravel(solved.divorced_by_state)
    expected = np.linalg.lstsq(design * root[:, None], outcome * root, rcond=None)[0][:5]
    assert_allclose(solved.event_divorced, expected, atol=1e-10)


def test_a_guess_changes_the_cost_and_not_the_answer(tiny, solved):
    assert tiny.solve(solved.guess).passes < solved.passes / 3
    changed = tiny.replace(divorce_cost=25.0, reform_year={"early": 1972})
    warm, cold = changed.solve(solved.guess), changed.solve()
    for name, value in cold.moments().items():
        assert_allclose(warm[name], value, atol=1e-9, err_msg=name)


def test_the_asset_split_moves_divorced_womens_welfare_and_keeps_wealth(tiny, solved):
    solution = tiny.replace(asset_split=0.9).solve()
    # Newlyweds pool assets on a coarse grid, which loses up to 1%; the split must add nothing.
    even, uneven = (
        x.people.assets[1:, 1:].sum(-1) / x.people.saved[:-1, :-1] for x in (solved, solution)
    )
    assert_allclose(uneven, even, atol=1e-3)
    assert_allclose(uneven[:, :5], 1.0, atol=2e-3)
    men, women = jm.state_economy.welfare(solved, solution).by_sex[-1]
    assert women > 0 > men


def test_marriages_keep_their_quality_if_the_fall_in_its_mean_does_not_reach_them(tiny, solved):
    solution = tiny.replace(quality_pass_through=0.0).solve()
    assert_allclose(solution.divorce_hazard[0], solved.divorce_hazard[0], atol=1e-10)
    assert solution.divorce_hazard[8] < 0.99 * solved.divorce_hazard[8]


def test_log_utility_is_the_limit_of_power_utility(tiny):
    below, at, above = (tiny.replace(risk_aversion=x).solve() for x in (0.999, 1.0, 1.001))
    assert_allclose(at.assets_couples, (below.assets_couples + above.assets_couples) / 2, atol=1e-5)


def test_it_converges_where_the_saving_rule_folds(tiny):
    folded = tiny.replace(divorce_taste_sd=0.5, divorce_cost=2.0, single_terminal_divisor=0.1)
    assert folded.solve().converged


def test_mass_at_the_ceiling_is_reported(tiny):
    with pytest.warns(jm.ModelWarning, match="asset ceiling"):
        tiny.replace(asset_ceiling_slope=0.0).solve()
    roomy = tiny.replace(asset_ceiling_slope=5.0)
    assert roomy.warnings(roomy.solve()) == []


def test_a_market_that_does_not_clear_is_named(tiny):
    pattern = (
        r"did not clear in early, for the cohort that enters in 1952, at age \d+: its residual"
    )
    with pytest.raises(jm.ConvergenceError, match=pattern):
        tiny.replace(married_terminal_power=900.0).solve()


def test_a_solution_survives_saving(solved, tmp_path):
    solved.save(tmp_path / "economy.npz")
    loaded = jm.load(tmp_path / "economy.npz")
    assert loaded.price_mode == "given"
    assert_allclose(loaded.people.couples, solved.people.couples, rtol=0)


@pytest.mark.slow
def test_simulated_lives_match_the_mass(tiny):
    economy = tiny.replace(asset_split=0.7)
    solution, cohorts = economy.solve(), (1960, 1968)
    # Here prices go on rising after the horizon, and the last cohort must foresee that.
    rising = tiny.replace({"force_duration": 45.0, "skill_premium.shape_a": 8.0})
    last = rising.simulate(jax.random.key(1), 60_000, cohorts=(1994, 1995)).to_frame()
    college = last[(last.cohort == 1995) & (last.age == 20)].education.eq("high")
    people = jax.tree.map(lambda x: x[-1, 0], rising.solve().people)
    couples = people.couples[1].sum() + people.couples[:, 1].sum()
    assert abs(college.mean() - (people.never_married[:, 1].sum() + couples) / 2) < 0.012
    frame = economy.simulate(jax.random.key(0), 60_000, cohorts=cohorts).to_frame()
    assert frame.person_id.nunique() == 60_000
    for cohort in cohorts:
        for age in (4, 11):
            rows = frame[(frame.cohort == cohort) & (frame.age == 20 + age)]
            tally = jax.tree.map(lambda x: x[max(cohort + age - 1963, 0), age], solution.people)  # noqa: B023
            wife = rows.married & (rows.sex == "women")
            adults = 1 + rows.married
            for drawn, exact in (
                (rows.married, tally.couples.sum()),
                (rows.status == "divorced", tally.divorced.sum() / 2),
                (rows.spouse_education.eq("high") & wife, tally.couples[1].sum() / 2),
                (rows.employed & wife, tally.working_wives.sum() / 2),
                (rows.household_assets / adults, tally.assets.sum() / 2),
                (rows.household_consumption / adults, (tally.cash - tally.saved / 1.05) / 2),
            ):
                assert abs(drawn.mean() - exact) < 4 * drawn.astype(float).sem()


@pytest.mark.slow
def test_a_sweep_over_calendars_compiles_once_and_equals_separate_solves(tiny, caplog):
    calendars = np.random.default_rng(0).choice([*range(1964, 1996), *[np.inf] * 8], (20, 3))
    swept = jm.sweep(tiny, reform_year=calendars).moments()
    with jax.log_compiles():
        jm.sweep(tiny, reform_year=calendars[::-1])
    assert "Compiling" not in caplog.text
    for number, calendar in enumerate(calendars):
        for name, value in by_state(tiny.replace(reform_year=calendar).solve()).items():
            assert_allclose(np.nan_to_num(swept[name][number]), value, atol=1e-9, err_msg=name)


class FlatTax(jm.Part):
    rate: jax.Array = jm.parameter(0.0)
    marriage_penalty: jax.Array = jm.parameter(0.0)

    def __call__(self, earnings, spouse_earnings, married, year):
        return (self.rate + married * self.marriage_penalty) * (earnings + spouse_earnings)


@pytest.mark.slow
def test_own_assets_and_taxes(tiny):
    medians = [0.02, 0.2, 0.1]
    economy = tiny.replace(state_assets_median=medians, tax=FlatTax())
    solution = economy.solve()
    for state, median in enumerate(medians):
        for name, value in by_state(tiny.replace(initial_assets_median=median).solve()).items():
            assert_allclose(by_state(solution)[name][state], value[state], atol=1e-9, err_msg=name)
    taxed = economy.replace({"tax.rate": 0.2}).solve()
    assert_allclose(taxed.tax_revenue, 0.2 * 0.67 * taxed.output, rtol=1e-10)
    assert (economy.replace({"tax.marriage_penalty": 0.3}).solve().married < solution.married).all()
    with pytest.raises(jm.InputError, match="earnings left after tax"):
        economy.replace({"tax.rate": 1.0})


def test_changes_that_could_pass_for_nothing_are_applied_or_refused(tiny):
    assert np.isinf(tiny.replace(reform_year=None).reform_year).all()
    with pytest.raises(jm.InputError, match="state_assets_median is given"):
        tiny.replace(state_assets_median={"early": 0.1}).replace(initial_assets_median=0.2)
