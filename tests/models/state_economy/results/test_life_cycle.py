"""Moments by age, and the parameters that shape them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage.models.state_economy.presets import NOT_IN_THE_PAPER

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")


@pytest.fixture(scope="module")
def lived(ageing):
    return ageing.solve()


def test_each_share_follows_from_last_years_and_the_hazards(lived):
    stocks = [np.asarray(lived[f"{x}_by_age"]) for x in ("married", "never_married", "divorced")]
    first, again, parting = (
        lived[f"{x}_hazard_by_age"][1:, 2:] for x in ("first_marriage", "remarriage", "divorce")
    )
    married, never, divorced = (x[:-1, 1:-1] for x in stocks)
    assert_allclose(sum(stocks), 1.0, atol=1e-12)
    assert_allclose(stocks[1][1:, 2:], never * (1 - first), atol=1e-11)
    assert_allclose(stocks[2][1:, 2:], divorced * (1 - again) + married * parting, atol=1e-11)


def test_a_hazard_is_missing_only_where_nobody_is_at_risk(lived):
    for name, ages in (("first_marriage", 0), ("divorce", 1), ("remarriage", 2)):
        missing = np.isnan(lived[f"{name}_hazard_by_age"])
        assert missing[:, :ages].all()
        assert not missing[:, ages:].any()


def test_the_splits_agree_with_the_papers_series(lived):
    age = 27 - 20
    assert_allclose(lived.never_married_by_age[:, age], lived.never_married)
    split = lived.never_married_by_age_by_sex_by_education[:, age]
    assert_allclose(split[:, 1, 0], lived.never_married_women_low)
    assert_allclose(lived.married_by_age_by_state.mean(-1), lived.married_by_state)
    assert_allclose(lived.old_divorce_hazard, lived.divorce_hazard[0])


def test_a_surveys_cell_pools_five_years_of_women_who_are_two_years_younger(lived):
    years, ages = slice(1980 - 1963, 1985 - 1963), slice(22 - 20, 27 - 20)
    ended = lived.people.divorces.sum((-1, -2))[years, ages]
    at_risk = ended / lived.divorce_hazard_by_age[years, ages]
    cell = lived.to_frame("divorce_hazard_by_period").loc["1980-1984", "20-24"]
    assert_allclose(cell, ended.sum() / at_risk.sum())


def test_if_all_who_meet_marry_the_hazards_are_the_chances_of_meeting(ageing):
    eager = {"quality_mean.old": 30.0, "homogamy": 0.5, "meeting_slope": 0.0, "divorce_cost": 0.0}
    eager |= {"divorce_taste_sd": 200.0, "college_meeting_delay": 0.0}
    solution, decades = ageing.replace(eager).solve(), np.arange(12) / 10
    chance = 1 / (1 + np.exp(-(0.5 + 0.8 * decades - 0.6 * decades**2)))
    assert_allclose(solution.remarriage_hazard_by_age[0, 2:], chance[2:], rtol=1e-9)
    assert_allclose(solution.first_marriage_hazard_by_age[0], chance / 2.5, rtol=1e-9)


def test_both_sexes_count_the_same_weddings_when_the_divorced_search_more(lived):
    tally = lived.people
    singles = (tally.never_married + tally.divorced).sum(-1)
    assert_allclose(singles + tally.couples.sum((-1, -2))[..., None], 1.0, atol=1e-12)


def test_old_couples_divorce_less_if_quality_rises_with_age(ageing, lived):
    later = ageing.replace(quality_age_slope=ageing.quality_age_slope + 0.5).solve()
    assert np.all(later.divorce_hazard_by_age[:, -1] < lived.divorce_hazard_by_age[:, -1])


@pytest.mark.parametrize("preset", ["start", "paper", "series"])
def test_the_papers_model_has_none_of_our_parameters(preset):
    economy = jm.StateEconomy.preset(preset)
    assert [getattr(economy, name) for name in NOT_IN_THE_PAPER] == [0.0] * 5


@pytest.mark.slow
def test_simulated_lives_have_the_hazards_and_work_by_age(ageing, lived):
    frame = ageing.simulate(jax.random.key(2), 100_000, cohorts=(1975,)).to_frame()
    frame["before"] = frame.groupby("person_id").status.shift()
    for age in (23, 29):
        rows, cell = frame[frame.age == age], (1975 + age - 20 - 1963, age - 20)
        wives = rows[rows.married & (rows.sex == "women")]
        never = rows[~rows.before.isin(["married", "divorced"])]
        for drawn, exact in (
            (never.married, lived.first_marriage_hazard_by_age[cell]),
            (
                never[never.education == "high"].married,
                lived.first_marriage_hazard_by_age_by_education[cell][1],
            ),
            (rows[rows.before == "divorced"].married, lived.remarriage_hazard_by_age[cell]),
            (~rows[rows.before == "married"].married, lived.divorce_hazard_by_age[cell]),
            (wives.employed, lived.wives_employed_by_age[cell]),
            (wives[wives.child == 1].employed, lived.wives_employed_by_age_by_child[cell][1]),
        ):
            assert abs(drawn.mean() - exact) < 4 * drawn.astype(float).sem()
