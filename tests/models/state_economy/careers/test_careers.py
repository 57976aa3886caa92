"""The additions of `CareerEconomy`. `test_reference.py` checks it with them off."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage.models.state_economy.careers.cohorts import by_year, make_family
from jaxmarriage.models.state_economy.careers.primitives import OFF

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")

YEARS = (1968, 1975)
TINY = {
    "regions": ("early", "never"),
    "reform_year": [1970, None],
    "population": [2.0, 1.0],
    "last_age": 27,
    "divorced_ages": (21, 27),
    "working_ages": (21, 27),
    "never_married_age": 23,
    "last_year": YEARS[1],
    **dict.fromkeys(("moment_years", "event_years", "asset_years"), YEARS),
    "force_duration": 12.0,
    "married_terminal_level": 8.0,
    "asset_nodes": 10,
    "meeting_nodes": 4,
    "wage_nodes": 3,
    "match_nodes": 3,
    "cohort_stride": 1,
    "reform_stride": 1,
    "reform_capacity": 1,
    "tolerance": 1e-9,
}


@pytest.fixture(scope="module")
def economy():
    """The estimate values final assets for a life of 30 years. With 8, next to nobody would wed."""
    ends = {"single_terminal_divisor": 0.7, "married_terminal_divisor": 0.44}
    return jm.CareerEconomy(**TINY, **ends, single_terminal_power=0.8)


@pytest.fixture(scope="module")
def solved(economy):
    return economy.solve()


def test_it_has_every_moment_of_the_economy_without_careers(economy, solved):
    plain = jax.eval_shape(jm.StateEconomy(**TINY).moments)
    assert {x: y.shape for x, y in plain.items()} == {x: solved[x].shape for x in plain}
    assert len(solved.to_frame("wives_exit_rate")) == 8
    assert solved.to_frame("marriage_residual").shape[0] > 1
    assert solved.plot(names=["wives_employed_high"]).axes


def test_people_are_conserved_and_both_sexes_count_the_same_weddings(solved):
    people = solved.people
    spouses = np.stack([people.couples.sum(-1), people.couples.sum(-2)], -2)
    assert_allclose((people.never_married + people.divorced + spouses).sum(-1), 1, atol=1e-12)
    assert_allclose(people.began_married[1:, 1:], people.couples[:-1, :-1], atol=1e-12)
    stayed = people.never_married + people.divorced
    left = (people.began_single.sum(-3) - stayed).sum(-1)
    net = (people.weddings - people.divorces).sum((-2, -1))
    assert_allclose(left, np.stack([net, net], -1), atol=1e-12)


def test_nothing_moves_before_a_reform_and_divorce_rises_at_it(solved):
    early, never = solved["divorce_hazard_by_state"]
    assert_allclose(early[:2], never[:2], atol=1e-9)
    assert (early[2:] > never[2:]).all()


def test_with_no_return_and_no_tax_the_accounts_close(economy):
    found = economy.replace(tax_progressivity=0.0, return_to_experience=0.0).solve()
    assert_allclose(found.tax_revenue, 0.0, atol=1e-12)
    singles = economy.replace(return_to_experience=0.0, work_cost=-50.0, wage_moments="workers")
    everyone = singles.solve()  # Every woman works, so her mean wage is a man's times the ratio.
    assert_allclose(everyone["wives_employed"], 1.0, atol=1e-9)
    units = np.asarray(everyone.people.womens_units).sum(-1)
    profile = np.polyval(np.asarray(economy.wage_profile)[::-1], np.arange(8))
    assert_allclose(units / profile, 1.0, atol=2e-3)


def test_each_addition_moves_wives_work_the_right_way(economy, solved):
    def changed(**changes):
        return economy.replace(changes).solve(solved)

    assert (changed(return_to_work_cost=0.0)["wives_exit_rate"] > solved["wives_exit_rate"]).all()
    assert (changed(joint_filing=0.0)["wives_employed"] > solved["wives_employed"]).all()
    assert (changed(birth_change=0.0)["wives_with_child"] > solved["wives_with_child"]).all()


def test_with_no_force_it_stays_at_rest(economy, solved):
    still = jm.state_economy.only_forces(economy.general_equilibrium(solved))
    premium = {"skill_premium.new": economy.skill_premium.old}
    found = still.replace(premium, skill_demand=None).solve()
    for name in ("married", "wives_with_child", "wives_employed"):
        assert_allclose(found[name], found[name][0], atol=1e-7)


def test_a_year_at_home_costs_the_stated_return(economy):
    family = make_family(economy, **{name: x[0] for name, x in by_year(economy).items()})
    rust = economy.experience_depreciation
    after = [(1 - rust) * 0.6 + rust * works for works in (0, 1)]
    for college in (0, 1):
        home, work = (family.efficiency(np.array(5), 0.3, college, x) for x in after)
        assert_allclose(np.log(work / home), economy.return_to_experience[college])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experience_nodes": 1}, "return_to_experience has an effect"),
        ({"remembers_work": False}, "change remembers_work"),
        ({"quality_pass_through": 0.5}, "Only StateEconomy"),
        ({"marriage_delay.new": -1.0}, "marriage_delay delays"),
        ({"commitment": "none"}, "commitment"),
        ({"cash_nodes": 99}, "no effect"),
        ({"power_nodes": 4}, "must be odd"),
        (
            {"regions": list("abcd"), "reform_year": [1964, 1965, 1966, 1967], "population": 1.0},
            "reform_capacity",
        ),
    ],
)
def test_bad_input_is_named(economy, changes, message):
    with pytest.raises(jm.InputError, match=message):
        economy.replace(changes)


def test_it_is_saved_whole(solved, tmp_path):
    solved.save(tmp_path / "careers.npz")
    loaded = jm.load(tmp_path / "careers.npz")
    assert type(loaded.model) is jm.CareerEconomy
    assert_allclose(loaded["wives_exit_rate"], solved["wives_exit_rate"])


@pytest.mark.slow
def test_simulated_lives_match_the_moments_and_have_the_same_columns(economy, solved):
    panel, plain = economy.simulate(1, 60_000, cohorts=[1968]), jm.StateEconomy(**TINY)
    assert set(jax.eval_shape(lambda: plain.simulate(0, 4)).columns) < set(panel.columns)
    lives, ages = panel.to_frame(), np.arange(8)
    assert lives["married"].mean() > 0.2
    for status in ("married", "divorced"):
        found = (lives["status"] == status).groupby(lives["age"]).mean()
        assert_allclose(found, solved[f"{status}_by_age"][ages, ages], atol=0.012)
    wives = lives[lives["married"] & (lives["sex"] == "women")].groupby("age")
    assert_allclose(
        wives["employed"].mean(), solved["wives_employed_by_age"][ages, ages], atol=0.02
    )
    assets = solved["age_assets_couples"][ages + 5, ages]
    assert_allclose(wives["household_assets"].mean(), assets, rtol=0.08)


@pytest.mark.slow
def test_with_the_additions_off_a_tax_gives_what_the_plain_economy_gives():
    def tax(own, spouse, married, year):
        return 0.1 * own + 0.3 * spouse + 0.02 * married

    shared = TINY | {"asset_nodes": 30, "meeting_nodes": 10, "tax": tax, "asset_split": 0.4}
    shared |= {"meeting_age_slope": -1.0, "college_meeting_delay": 0.3, "quality_age_slope": 0.5}
    shared |= {"single_terminal_divisor": 0.6, "state_assets_median": [0.03, 0.2]}
    ours = jm.CareerEconomy.preset("start", **shared).solve()
    theirs = jm.StateEconomy.preset("start", **shared, cash_nodes=64).solve()
    assert set(OFF) - {"marriage_delay.new"} <= set(vars(ours.model))
    for name, wanted in theirs.moments().items():
        assert_allclose(ours[name], wanted, atol=4e-3, rtol=0.02, err_msg=name)


@pytest.mark.slow
def test_a_derivative_matches_differences(economy):
    def work(rust):
        return economy.replace(experience_depreciation=rust).moments()["wives_employed"][-1]

    slope = jax.jvp(work, (0.15,), (1.0,))[1]
    assert_allclose(slope, (work(0.15 + 1e-4) - work(0.15 - 1e-4)) / 2e-4, rtol=2e-3)


@pytest.mark.slow
def test_renegotiation_saves_marriages_only_under_unilateral_divorce(economy):
    limited = economy.replace(commitment="limited")
    for law in (False, True):
        fixed, moving = (x.steady_state("new", law)["divorce_hazard"] for x in (economy, limited))
        assert moving < fixed - 1e-5 if law else abs(moving - fixed) < 1e-8


@pytest.mark.slow
def test_a_counterfactual_keeps_revenue_and_has_a_welfare(economy, solved):
    alone = economy.counterfactual(joint_filing=0.0, baseline=solved, balanced_budget=True)
    assert_allclose(alone.tax_revenue, solved.tax_revenue, atol=1e-8)
    assert (alone.levy < 0).all()
    demand = economy.replace(joint_filing=0.0).solve().skill_demand
    assert abs(demand - alone.skill_demand).max() > 1e-4
    richer = economy.replace(wage_profile=1.1 * economy.wage_profile, tax_threshold=0.275).solve()
    gains = jm.state_economy.welfare(solved, richer).to_frame()
    assert 0.05 < gains.min().min() < gains.max().max() < 0.2
