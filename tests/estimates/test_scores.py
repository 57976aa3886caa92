"""The defaults against the US data."""

import re

import equinox as eqx
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.estimates.scores import us_hazard_ratios
from jaxmarriage.report.plots.state_economy import cautions

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::jaxmarriage.ModelWarning")]


@pytest.fixture(params=["cheap_solution", pytest.param("whole_solution", marks=pytest.mark.slow)])
def solution(request):
    return request.getfixturevalue(request.param)


def test_the_estimate_meets_its_goals(solution):
    scores = jm.us_scores(solution)
    assert scores.married_by_age <= 0.03
    assert scores.divorced_by_age <= 0.016
    assert scores.divorce_hazard <= 0.3
    assert scores.series <= 0.9
    assert scores.wives_work <= 1.0
    assert scores.responses_inside >= 17
    for hazard in ("first_marriage_hazard", "remarriage_hazard"):
        by_age = np.nanmean(np.log(us_hazard_ratios(solution, hazard)), axis=0)
        assert np.all(np.abs(by_age) <= np.log(1.5))


def test_the_estimate_is_sane_at_its_edges(solution):
    assert 0.5 <= solution["old_divorce_hazard"] / jm.us_life_cycle.early_divorce() <= 2
    hazard = np.asarray(solution.age_divorce_hazard)
    assert np.all(hazard[:, 25:].max(1) <= hazard[:, 1:25].max(1) / 2)
    assert np.nanmax([solution.age_at_ceiling_singles, solution.age_at_ceiling_couples]) < 0.01


def test_divorce_answers_to_match_quality_and_to_the_law(cheap, cheap_solution):
    def hazard(solution):
        return solution["divorce_hazard"][1985 - 1968]

    better = cheap.replace({"quality_mean.new": cheap.quality_mean.new + cheap.quality_sd})
    assert hazard(better.solve()) < 0.8 * hazard(cheap_solution)
    early, *_, never = cheap_solution["divorce_hazard_by_state"][:, 1975 - 1968]
    assert early > 1.1 * never


def test_scores_need_the_datas_years_and_ages(cheap_solution):
    other = cheap_solution.model.replace(moment_years=(1970, 2018))
    with pytest.raises(jm.InputError, match="moment_years"):
        jm.us_scores(eqx.tree_at(lambda x: x.model, cheap_solution, other))


@pytest.mark.slow
def test_the_series_preset_has_the_scores_that_a_separate_program_measured():
    scores = jm.us_scores(jm.StateEconomy.preset("series").solve())
    assert scores[:2] == pytest.approx((0.127, 0.017), abs=0.001)
    assert scores.divorce_hazard == pytest.approx(1.05, abs=0.03)
    assert (scores.series, scores.wives_work) == pytest.approx((0.77, 0.85), abs=0.01)
    assert scores.responses_inside == 17


def test_the_surveys_own_chances_score_as_a_perfect_fit(cheap_solution):
    labels, found = cheap_solution.model.labels(), jm.us_life_cycle.hazards().values
    cells = [f"womens_age={y},period={x}" for x in labels["period"] for y in labels["womens_age"]]
    name = "remarriage_hazard_by_period"
    table = np.reshape([found.get(f"{name}[{x}]", 9.0) for x in cells], cheap_solution[name].shape)
    exact = eqx.tree_at(lambda x: x.named_moments[name], cheap_solution, table)
    assert jm.us_scores(exact).remarriage_hazard == pytest.approx(0, abs=1e-12)
    assert "remarriage" not in " ".join(cautions.hazards(exact))
    table[labels["period"].index("1980-1984"), labels["womens_age"].index("25-29")] *= 1.6
    (caution,) = cautions.hazards(
        eqx.tree_at(lambda x: x.named_moments[name], cheap_solution, table)
    )
    assert re.search(r"\b1 of \d+ for remarriage", caution)


def test_shapes_by_age_are_flagged_only_where_they_are_wrong(cheap_solution):
    married, upturn, work = cautions.ages(cheap_solution)
    assert "in 2018" in married
    assert "turns up before 50" in upturn
    assert "wives' work by age" in work
    mended = eqx.tree_at(
        lambda x: (x.named_moments["married_by_age"], x.named_moments["divorce_hazard_by_age"]),
        cheap_solution,
        (jm.us_life_cycle.marital_status()["married_by_age"], np.full((51, 30), 0.02)),
    )
    assert cautions.ages(mended) == [work]
