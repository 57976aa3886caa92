"""Bad parameters, bad hooks and grids that are too small."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.models.limited_commitment import HumanCapital, couple_at, single_at


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"woman.risk_aversion": 1.0}, "risk_aversion"),
        ({"man.substitution": 1.0}, "man.substitution"),
        ({"man.income": 0.0}, "man.income"),
        ({"love_sd": -0.1}, "love_sd"),
        ({"asset_split": 1.2}, "asset_split"),
        ({"meeting_probability": np.nan}, "meeting_probability"),
        ({"meeting_profile": 11.0}, "meeting_profile"),
        ({"meeting_profile": [1.0, 1.0]}, "meeting_profile"),
        ({"start_assets": 50.0}, "asset_limit"),
        ({"commitment": "partial"}, "commitment"),
        ({"love_nodes": 40}, "Use 41"),
        ({"asset_limit": -1.0}, "asset_limit"),
        ({"love_limit": 0.0}, "love_limit"),
        ({"savings_nodes": 2.5}, "savings_nodes"),
        ({"woman": 0.7}, "Spouse"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(jm.InputError, match=message):
        jm.LimitedCommitment().replace(changes)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("rippled", r"does not fall at spending [\d.]+, for .*grid_search"),
        ("satiated", r"not positive at spending [\d.]+, for .*grid_search"),
        ("convex", r"at spending [\d.]+, for .*grid_search"),
        ("undefined", r"not finite at spending [\d.]+, for .*lowest_spending"),
    ],
)
def test_a_bad_utility_is_located(bench, form, message):
    with pytest.raises(jm.ConvergenceError, match=message):
        bench.using(form=form).solve()
    assert np.isnan(bench.using(form=form).solve(throw=False).married).all()


def test_bad_hooks_are_named(bench):
    class Leaky(HumanCapital):
        def transition(self, sex, situation):
            return 0.9 * super().transition(sex, situation)

    class Short(HumanCapital):
        def start_states(self, sex):
            return jnp.ones(1)

    with pytest.raises(jm.InputError, match="resources"):
        bench.replace(couple_tax=3.0)
    with pytest.raises(jm.InputError, match="Nobody may borrow"):
        bench.replace(legal_fee=1.5)
    with pytest.raises(jm.InputError, match=r"transition.*sum to one"):
        Leaky.preset("small")
    with pytest.raises(jm.InputError, match=r"start_states returned shape \(1,\) for women"):
        Short.preset("small")


def test_mass_that_leaves_the_grids_is_reported(bench, solution):
    assert bench.warnings(solution) == []
    with pytest.warns(jm.ModelWarning, match="Raise asset_limit"):
        rich = bench.replace(start_assets=39.0, discount_factor=1.5, interest_rate=0.2).solve()
    assert rich.mass_beyond_assets[0] > 0.9
    # The automatic grid ends near 1.17, which love passes about as often as a normal says.
    loyal = bench.using("full").solve()
    assert 2e-5 < loyal.mass_beyond_love.sum() < 3e-4
    with pytest.warns(jm.ModelWarning, match="love_nodes"):
        bench.replace(love_sd=0.003).solve()


@pytest.mark.parametrize(
    "changes",
    [
        {"period": 10},
        {"period": 0.5},
        {"power": 1.5},
        {"love": 9},
        {"assets": -1},
        {"man_state": 1},
    ],
)
def test_questions_off_the_grids_are_refused(solution, changes):
    with pytest.raises(jm.InputError, match=f"{next(iter(changes))} = "):
        couple_at(solution, **{"period": 0, "power": 0.5, "love": 0.0, "assets": 1.0, **changes})


def test_an_unknown_sex_is_refused(solution):
    with pytest.raises(jm.InputError, match="women"):
        single_at(solution, "woman", period=0, assets=1.0)
