"""The paper's method against brute force and the reference values, without `StateEconomy`."""

import json

import numpy as np
import pytest

from baselines.state_economy import load_economy, steady_state
from baselines.state_economy.economy import REFERENCE
from baselines.state_economy.equilibrium import plans, steady_life
from baselines.state_economy.household import grid_search, utility

CASES = {case["id"]: case for case in json.loads(REFERENCE.read_text())["cases"]}


@pytest.mark.parametrize("curvature", [1.5, 3.0])
def test_the_search_finds_what_trying_every_node_finds(curvature):
    rng = np.random.default_rng(0)
    cash, costs = rng.lognormal(0, 1.5, 2000), np.linspace(0, 8, 25)
    future = np.cumsum(rng.exponential(0.3, (6, 25)) ** 2, axis=1)  # far from concave
    choice, flow = grid_search(cash, costs, future, curvature)
    everything = utility(cash[:, None] - costs, curvature) + future[:, None]
    np.testing.assert_array_equal(choice, everything.argmax(axis=-1))
    np.testing.assert_array_equal(flow, utility(cash - costs[choice], curvature))


def test_nobody_is_lost_or_changes_education():
    economy = load_economy(asset_nodes=6, draws=20)
    life = steady_life(economy, economy.year(2000), unilateral=True)
    entered = life.opening[0].singles.sum(axis=(0, 3, 4))
    np.testing.assert_allclose(entered.sum(axis=1), 1)
    singles, couples = life.settled[29]
    pairs = couples.sum(axis=(2, 3, 4))
    married = np.array([pairs.sum(1), pairs.sum(0)])
    np.testing.assert_allclose(singles.sum(axis=(0, 3, 4)) + married, entered)


def test_a_state_solves_each_surprise_once():
    assert plans(np.inf, [1963]) == []
    needed = plans(1970, [1971])
    assert [plan for plan in needed if plan[0] == 1960] == [(1960, 4, False), (1960, 10, True)]
    assert [plan for plan in needed if plan[0] == 1970] == [(1970, 0, True)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["old-consent", "new-unilateral"])
def test_a_fine_grid_reaches_the_reference_steady_states(name):
    inputs, expected, tolerance = (CASES[name][key] for key in ("inputs", "expected", "abs_tol"))
    params = inputs["params"] | {f"prem_{inputs['era']}": expected["premium"]}
    economy = load_economy(params, asset_nodes=100, draws=400)
    for moment, value in steady_state(economy, inputs["era"], inputs["unilateral"]).items():
        assert (abs(value - expected[moment]) <= tolerance[moment]).all(), moment
