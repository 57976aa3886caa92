"""`TwoEarners` against a general optimiser, its reference cases, and bad input."""

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxmarriage as jm
from jaxmarriage import family as fm
from reference_checks import load_cases
from tests.conftest import ROOT


def test_the_benchmark_has_the_authors_states():
    size = jm.TwoEarners.preset("benchmark").size()
    assert (size.periods * size.states["married"], size.options["married"]) == (13_200_000, 9)
    assert size.memory < 4e9


def best_last_period(model, power, love, assets, capital):
    """The couple's problem in the last period, from the equations of the manual's page."""
    people, found = (model.woman, model.man), []
    for hours in [(x, y) for x in model.hours for y in model.hours]:
        earned = sum(
            n * np.exp(x.log_wage + x.capital_return * capital)
            for n, x in zip(hours, people, strict=True)
        )
        kinks = np.array([0.0, *model.couple_brackets, np.inf])
        tax = np.clip(earned - kinks[:-1], 0, np.diff(kinks)) @ np.asarray(model.tax_rates)
        money = float(1.03 * assets + earned - tax)

        def utilities(x, hours=hours, money=money):
            goods = money * np.exp([*x[:2], 0.0]) / np.exp([*x[:2], 0.0]).sum()
            free = 5.824 - np.array(hours)
            home = free / (1 + np.exp(-x[2:]))
            skill, share = float(model.home_productivity), float(model.time_share)
            time = (skill * home[0] ** 0.4 + (2 - skill) * home[1] ** 0.4) ** 2.5
            good = ((1 - share) * goods[2] ** 0.38 + share * time**0.38) ** (1 / 0.38)
            curve, weight = (
                np.array([getattr(p, k) for p in people])
                for k in ("leisure_curvature", "leisure_weight")
            )
            leisure = weight * (free - home) ** (1 - curve) / (1 - curve)
            return (
                -2 / np.sqrt(goods[:2])
                + leisure
                + float(model.woman.home_weight) * np.log(good + 0.5)
                + love
            )

        best = minimize(lambda x, u=utilities: -u(x) @ [power, 1 - power], np.zeros(4), tol=1e-12)
        found.append((-best.fun, utilities(best.x)))
    option = int(np.argmax([value for value, _ in found]))
    return option, found[option][1]


@pytest.mark.slow
def test_the_last_period_matches_a_general_optimiser():
    model = jm.TwoEarners.preset("small", periods=2, spending_nodes=200)
    solution, labels = model.solve(), model.labels()
    for power, assets in (
        (labels["power"][2], labels["assets"][3]),
        (labels["power"][5], labels["assets"][11]),
    ):
        states = {
            "power": power,
            "love": 1.0,
            "assets": assets,
            "woman.capital": 1.5,
            "man.capital": 1.5,
        }
        found = fm.household_at(solution, "married", 1, states)
        option, values = best_last_period(model, power, 1.0, assets, 1.5)
        assert np.argmax(found["choice_probability"]) == option
        np.testing.assert_allclose([found["woman.value"], found["man.value"]], values, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", load_cases(ROOT / "tests/reference/two-earners.json"), ids=lambda x: x.name
)
def test_the_reference_cases(case):
    outcome = case.check()
    assert outcome.passed, outcome


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"meeting_probability": 0.2}, "remarriage=True"),
        ({"woman.risk_aversion": 1.0}, "risk_aversion"),
        ({"time": 2.0}, "hours below time"),
        ({"start_assets": 500.0}, "assets = 500"),
        ({"tax_rates": [0.1, 0.2]}, "one fewer than tax_rates"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(jm.InputError, match=message):
        jm.TwoEarners.preset("small", **changes)
