from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

import jaxmarriage as jm
from baselines import search_matching as baseline
from jaxmarriage.models.search_matching.household import flow_surplus
from jaxmarriage.models.search_matching.moments import group_weights
from reference_checks import load_cases
from reference_checks.search_matching import build

CASES = load_cases(Path(__file__).parents[2] / "reference" / "search-matching.json")
Population = jm.search_matching.Population


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_economy(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)


@pytest.mark.parametrize(
    ("preset", "economy"), [("small", "baseline"), ("benchmark", "paper_size_stand_in")]
)
def test_presets_are_the_reference_economies(economies, preset, economy):
    ours, theirs = jm.SearchMatching.preset(preset), build(economies[economy]["inputs"])
    for name, found in ours.parameters().items():
        if name != "hours_shock_scale":
            np.testing.assert_allclose(found.value, theirs.parameters()[name].value, atol=1e-12)
    assert "men.log_wage_mean" in ours.presets()[preset].stand_ins


def test_defaults_give_the_figures_in_the_papers_text():
    model = jm.SearchMatching()
    gain = np.asarray(model.education_gain)
    assert gain[1, 1] - gain[0, 1] - gain[1, 0] == pytest.approx(3.33, abs=0.005)
    age = np.array(model.women.ages)
    period = np.arange(1, 16)
    wife_term = model.age_gain[2] * period + model.age_gain[3] * period**2
    assert age[wife_term > 0].max() == 28


def test_population_accounts(solved):
    couples = np.asarray(solved.couples)
    for sex, partners in (("men", (3, 4, 5)), ("women", (0, 1, 2))):
        everyone = solved[f"singles_{sex}"] + couples.sum(partners)
        np.testing.assert_allclose(everyone, solved[f"population_{sex}"], atol=1e-11)


def test_singles_are_searchers_less_marriages_plus_divorces_and_widowhoods(solved):
    for sex, partners in (("men", (3, 4, 5)), ("women", (0, 1, 2))):
        married, intact, marriages, divorces = (
            np.sum(np.asarray(solved[name]), partners)
            for name in ("couples", "intact", "marriages", "divorces")
        )
        survivors = np.roll(np.einsum("ahk,ahkl->ahl", married, solved[f"transition_{sex}"]), 1, 0)
        widowed = survivors - intact
        assert widowed[1:].min() > 0
        expected = np.asarray(solved[f"searchers_{sex}"]) - marriages + divorces + widowed
        np.testing.assert_allclose(solved[f"singles_{sex}"], expected, atol=1e-11)


def test_wage_transition_matches_scipy(rich, solved):
    rho, edges = float(rich.women.wage_correlation[1, 1]), norm.ppf([1e-17, 1 / 3, 2 / 3])
    joint = multivariate_normal([0, 0], [[1, rho], [rho, 1]], abseps=1e-10, releps=1e-10)
    mass = joint.cdf([edges[1], edges[2]], lower_limit=[edges[0], edges[1]])
    expected = 3 * mass * float(rich.women.survival[1])
    assert float(solved.transition_women[1, 1, 0, 1]) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_the_simultaneous_sweep_at_random_parameters(small, seed):
    draw = np.random.default_rng(seed).uniform
    model = small.replace(
        meeting_rate=draw(0.2, 1.0),
        marriage_cost=draw(-1, 5),
        marriage_shock_scale=draw(0.3, 2),
        public_good_weight=draw(0.1, 2, (2, 2)),
        education_gain=draw(-3, 4, (2, 2)),
    )
    solution = model.solve()
    singles = np.log(solution.singles_men), np.log(solution.singles_women)
    ours = np.ravel([solution.reservation_men, solution.reservation_women, *singles])
    np.testing.assert_allclose(ours, baseline.solve(model, tolerance=1e-11)[0], atol=1e-8)


def test_random_starts_agree_and_a_warm_start_is_immediate(rich, solved):
    draw, shape = np.random.default_rng(0).uniform, solved.guess[0].shape
    for _ in range(5):
        other = rich.solve((draw(-2, 4, shape), draw(0, 10, shape), draw(-10, 10, ())))
        np.testing.assert_allclose(other.surplus, solved.surplus, atol=1e-8)
    assert rich.solve(solved.guess).steps == 1


@pytest.mark.parametrize("share", [0.001, 0.3, 0.5, 0.95])
def test_flow_surplus_is_on_the_frontier(share):
    output, own, other = np.random.default_rng(0).normal(0, 8, (3, 50))

    def excess(x, i):
        return np.logaddexp(own[i] + share * x, other[i] + (1 - share) * x) - output[i] / 2

    expected = [brentq(excess, -1e6, 1e6, (i,), xtol=1e-13) for i in range(50)]
    actual = jax.jit(flow_surplus)(output, own, other, share)
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-11)


def test_one_period_economy_has_a_closed_form_with_a_users_production():
    class Complements(jm.SearchMatching):
        complementarity: jax.Array = jm.parameter(0.7)

    def production(model, couples):
        return 2.0 + model.complementarity * jnp.log(couples.husband.wage * couples.wife.wage)

    men, women = (
        Population(periods=1, education=("all",), entrants=mass, log_wage_mean=mean)
        for mass, mean in ((0.8, 0.3), (0.6, 0.1))
    )
    model = Complements(
        men=men,
        women=women,
        wage_bins=2,
        meeting_rate=1.0,
        marriage_cost=0.2,
        public_good_weight=0.0,
        education_gain=0.0,
        production=production,
    )
    solution = model.solve()
    his, hers = (np.exp(mean + 0.5 * norm.ppf([0.25, 0.75])) for mean in (0.3, 0.1))
    surplus = 2 + 0.7 * np.log(np.outer(his, hers)) - 2 * np.log(his[:, None] + hers)
    expected = 0.4 * 0.3 * expit(surplus / 0.81349 - 0.2)
    np.testing.assert_allclose(np.squeeze(solution.couples), expected, rtol=1e-12)
    assert np.isnan(solution.divorce_rate)


def test_wage_groups_split_bins():
    np.testing.assert_allclose(group_weights(10, 4)[:4, 0], [0.4, 0.4, 0.2, 0], atol=1e-15)
    np.testing.assert_allclose(group_weights(10, 4).sum(0), 1)


def test_results_are_labelled(solved):
    for name in (*solved.arrays, *solved.moments()):
        assert not any(str(axis).startswith("axis_") for axis in solved.to_frame(name).index.names)
    cell = "single_share_women[woman_age=26,education=college,wage_group=2]"
    assert solved.to_frame().loc[cell, "value"] == solved.single_share_women[2, 1, 2]


def test_plot(solved):
    assert all(axes.has_data() for axes in solved.plot().axes)


def test_a_meeting_probability_above_one_is_reported_and_not_clipped(small):
    model = small.replace(meeting_rate=2.0, marriage_cost=5.0)
    with pytest.raises(
        jm.ConvergenceError, match=r"meeting probability of .* is 1\.\d+, above one"
    ):
        model.solve()
    attempt = model.solve(throw=False)
    assert not attempt.converged
    assert np.isnan(attempt.marriage_rate)
    z, _ = baseline.solve(model)
    searchers = 0.25 + np.exp(z[32:].reshape(2, 4, -1)[:, :3]).sum((1, 2))
    assert float(attempt.max_meeting_probability) == pytest.approx(2 * searchers.max())


def test_marrying_off_more_people_than_exist_is_reported(small):
    with pytest.raises(jm.ConvergenceError, match="above one"):
        small.replace(meeting_rate=30.0).solve()


@pytest.mark.slow
def test_too_few_steps_raise_with_the_place(small):
    with pytest.raises(jm.ConvergenceError, match=r"largest in the .* of women aged"):
        small.replace(max_steps=2).solve()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wife_share": 1.0}, "wife_share"),
        ({"hours": (0.0, 40.0)}, "fractions of full time"),
        ({"hours": (0.0, 1.0), "hours_shock_scale": 2.0}, "Lower hours_shock_scale"),
        ({"men.survival": [1.0, 1.0, 1.0, 0.0]}, "men.survival"),
        ({"women.search_periods": 30}, "counts periods from entry"),
        ({"women.entry_age": 20}, "men.entry_age = 22 but women.entry_age = 20"),
        ({"men.wage_correlation": 1.2}, "men.wage_correlation"),
        ({"men": {"entrants": 1.0}}, "not a Population"),
        ({"wage_groups": 0}, "wage_groups"),
        ({"production": 3.0}, "function of"),
        ({"production": lambda model, couples: jnp.zeros(7)}, "does not broadcast"),
    ],
)
def test_bad_input_is_named(small, changes, message):
    with pytest.raises(jm.InputError, match=message):
        small.replace(changes).solve()
