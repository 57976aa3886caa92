"""The main job's model against a solver on a fine, even grid, and its targets against the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import jaxmarriage as jm
from jaxmarriage.cli import main

AGES = np.arange(18, 60)


def brute_force(model, college):
    """Singles, weddings, wives, divorces and work; by past divorce, age group and age."""
    p = {name: np.asarray(x.value) for name, x in model.parameters().items()}
    sd, keep, beta = p["love_sd"], p["love_persistence"], p["discount_factor"]
    love = np.linspace(-4, 4, 1601)
    step = np.exp(-(((love - keep * love[:, None]) / sd) ** 2) / 2)
    first = np.exp(-(love**2) * (1 - keep**2) / sd**2 / 2)
    step, first = step / step.sum(1, keepdims=True), first / first.sum()

    def meeting(age, college):
        away = (age - p["peak_age"][college]) / p["meeting_years"]
        never = p["meeting_rate"][college] * np.exp(-(away**2) / 2)
        return np.array([never, p["divorced_meeting_rate"]])

    # Spouses enjoy a marriage alike, and differ only in what they would have if they parted.
    couples, women, man, rules = np.zeros((2, 2, len(love))), np.zeros((2, 2)), 0.0, []
    for age in AGES[::-1]:
        alone, his, rule = np.log(p["her_wage"])[:, None] + beta * women, beta * man, {}
        cost = p["divorce_cost"] + p["divorce_cost_slope"] * (min(age, 40) - 20) / 10
        for level in (0, 1):
            effort = p["work_cost"][level] + p["work_cost_slope"] * (age - 30) / 10
            scale, gain = p["work_taste_scale"], np.log(1 + p["her_wage"][level]) - effort
            flow = scale * np.logaddexp(0, gain / scale) - np.log(1.7) + p["love_mean"] + love
            inside = flow + p["college_love"] * level + beta * couples[level] @ step.T
            outside = np.array([alone[level, 1], his])[:, None] - cost
            stays = (inside - outside).sum(0) > 0
            weds = inside.sum(0) > alone[level][:, None] + his
            couples[level] = np.where(stays, inside, outside)
            gains = (weds * (inside[0] - alone[level][:, None])) @ first
            women[level] = alone[level] + meeting(age, level) * gains
            rule[level] = stays, weds, expit(gain / scale)
        man = his + p["divorced_meeting_rate"] * (weds[1] * (inside[1] - his)) @ first
        rules.insert(0, rule[college])

    singles, wives, rows = np.array([1.0, 0.0]), np.zeros((2, len(love))), []
    for age, (stays, weds, works) in zip(AGES, rules, strict=True):
        new, gone = (singles * meeting(age, college))[:, None] * weds * first, wives @ ~stays
        rows.append([singles, new.sum(1), wives.sum(1), gone, [works] * 2])
        singles = singles - new.sum(1) + [0.0, gone.sum()]
        wives = (wives * stays + new) @ step
    return np.array(rows)[2:27].reshape(5, 5, 5, 2).transpose(2, 3, 0, 1)


@pytest.mark.parametrize("college", [0, 1])
def test_its_hazards_are_those_of_a_brute_force_solver(college):
    model = jm.MarriageCohort(college_love=0.1, divorce_cost=1.2, divorce_cost_slope=2.7)
    singles, weddings, wives, divorces, works = brute_force(model, college)
    found = {name: x[..., college] for name, x in model.moments().items() if x.ndim > 1}
    assert_allclose(found["marriage_hazard_by_college"], weddings.sum(2) / singles.sum(2), 0.01)
    assert_allclose(found["divorce_hazard_by_college"], divorces.sum(2) / wives.sum(2), 0.03)
    assert_allclose(found["wives_work"], works[0].mean(1), 1e-9)  # It does not vary with age here.


def test_the_targets_are_one_diagonal_of_the_surveys():
    targets, survey = jm.us_cohort_targets(), jm.us_life_cycle.hazards()
    cell = "divorce_hazard_by_period_by_education[education=high,womens_age=30-34,period=1995-1999]"
    name = "divorce_hazard_by_college[woman.divorced=0,ages=30,woman.college=1]"
    place = targets.names.index(name)
    assert targets.values[place] == survey.values[cell]
    assert targets.standard_errors[place] == pytest.approx(survey.standard_errors[cell])
    assert "divorce_hazard[woman.divorced=0,ages=30]" not in targets.names  # It would count twice.
    assert "divorce_hazard[woman.divorced=0,ages=35]" in targets.names
    with pytest.raises(jm.InputError, match="born = 1966"):
        jm.us_cohort_targets(1966)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")
def test_the_main_job_fits_and_writes_its_files(tmp_path):
    assert main(["demo", "--output", str(tmp_path), "--quiet", "--no-cache"]) == 0
    written = "estimates.csv estimates.tex fitted_moments.csv summary.txt diagnosis.txt fit.npz"
    assert {*written.split(), "economy_fit.csv"} < {x.name for x in tmp_path.iterdir()}
    fit, page = jm.load(tmp_path / "fit.npz"), (tmp_path / "report.html").read_text("utf-8")
    assert fit.converged
    assert fit.j_test.p_value > 0.05
    assert not fit.at_bounds
    for words in ("careers added", "a policy</h2>", "not computed in this run"):
        assert words in page
