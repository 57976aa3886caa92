"""Users' own utility, and the worked example of work and human capital."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.models.limited_commitment import HumanCapital, couple_at
from tests.models.limited_commitment.workbench import assert_lives_match_moments


@pytest.fixture(scope="module")
def ladder():
    return HumanCapital.preset("small")


def test_log_utility_gives_its_closed_form_shares_and_marginal_utility(bench):
    solution = bench.using(form="logs").solve(throw=False)
    power = np.array(bench.labels()["power"])[:, None]
    assert solution.converged
    assert abs(solution.private_share - np.stack([1 - power, power]) / 1.5).max() < 1e-8
    assert abs(solution.single_private_share - 1 / 1.5).max() < 1e-8
    assert abs(solution.marginal_utility * solution.spending_levels - 1.5).max() < 1e-8


def test_a_good_that_nobody_values_is_not_bought(bench):
    solution = bench.using(form="no public good").solve(throw=False)
    power = np.array(bench.labels()["power"])[1:-1, None]
    hers = power**0.5 / (power**0.5 + (1 - power) ** 0.5)
    assert solution.converged
    assert abs(solution.private_share[1, 1:-1] - hers).max() < 1e-8
    assert abs(solution.mean_public).max() < 1e-8


def test_a_smaller_share_of_assets_makes_wives_work_more(ladder):
    poor, rich = (ladder.replace(asset_split=x).moments() for x in (0.1, 0.9))
    assert poor["couple_choice"][:, 1].mean() > rich["couple_choice"][:, 1].mean() + 0.005
    assert poor["woman_state"][-1, -1] > rich["woman_state"][-1, -1]


def test_an_idle_choice_changes_nothing_but_adds_its_shocks_to_every_value(ladder, bench):
    start = {"start_power": 0.5, "start_assets": 3.0}
    idle = ladder.replace(work_cost=0.0, home_income=1.0, wage_step=0.0).solve()
    plain = bench.replace(start).solve()
    bonus = 0.02 * np.log(2) * sum(1.03**-k for k in range(10))
    np.testing.assert_allclose(idle.stay_value[0, :, :, 1], plain.stay_value[0] + bonus, atol=1e-7)
    for name, moment in plain.moments().items():
        np.testing.assert_allclose(idle[name], moment, atol=1e-6)
    # Half work: from the bottom rung, a fifth climb each period.
    np.testing.assert_allclose(idle.woman_state[1], [0.8, 0.2, 0.0], atol=1e-9)


def test_lives_with_work_and_human_capital_match_moved_mass(ladder):
    assert_lives_match_moments(ladder.simulate(0, 4000), ladder.moments())


class Layoffs(jm.LimitedCommitment):
    """Both sexes have an exogenous state, and partners' states are drawn afresh."""

    def states(self, sex):
        return (1.0, 0.5) if sex == "men" else (1.0, 1.3)

    def earnings(self, sex, situation):
        return situation.state(sex)

    def transition(self, sex, situation):
        stays = jnp.where(situation.state(sex) == 1.0, 0.9 if sex == "men" else 0.7, 0.4)
        return jnp.array([stays, 1 - stays])

    def partner_states(self, sex, situation):
        return jnp.array([0.2, 0.8])


@pytest.mark.slow
def test_exogenous_states_follow_their_chain_and_match_simulated_lives():
    model = Layoffs.preset("small", meeting_probability=0.4, start_power=0.4)
    solution = model.solve()
    chain = np.array([[0.7, 0.3], [0.4, 0.6]])
    expected = [np.linalg.matrix_power(chain, k)[0] for k in range(10)]
    np.testing.assert_allclose(solution.woman_state, expected, atol=1e-12)
    assert_lives_match_moments(model.simulate(0, 4000), solution.moments())
    last = couple_at(
        solution, period=9, power=0.5, love=0.5, assets=0.0, woman_state=1, man_state=1
    )
    assert last["spending"] == pytest.approx(1.8)


@pytest.mark.slow
def test_grid_search_agrees_with_egm_and_takes_the_utilities_that_egm_refuses(bench):
    sizes = {"asset_nodes": 120, "asset_limit": 20.0, "love_nodes": 41, "asset_split": 0.23}
    fast, slow = (bench.replace(sizes, method=x) for x in ("egm", "grid_search"))
    by_egm, by_search = fast.solve(), slow.solve()
    assert abs(by_egm.stay_value - by_search.stay_value)[..., :80].max() < 2e-3
    for name in ("married", "mean_power", "mean_spending"):
        np.testing.assert_allclose(by_egm[name], by_search[name], atol=5e-3)
    for form in ("rippled", "satiated"):
        assert slow.using(form=form).solve(throw=False).converged
    convex = slow.using(form="convex").solve(throw=False)
    assert convex.converged
    # Both value the public good in full, so with convex utility it takes everything.
    assert convex.private_share[:, 1:-1].max() < 1e-6


@pytest.mark.slow
def test_grid_search_reports_saving_that_stops_at_the_top_of_the_grid():
    sizes = {"power_nodes": 4, "love_nodes": 21, "asset_nodes": 20, "spending_nodes": 20}
    misers = jm.LimitedCommitment(
        method="grid_search", asset_limit=2.0, discount_factor=1.3, **sizes
    )
    with pytest.warns(jm.ModelWarning, match="Raise asset_limit"):
        misers.replace(meeting_probability=0.0, commitment="full").solve()


class Survey(jm.LimitedCommitment):
    """Three couples and some single women, as from a table."""

    def entrants(self):
        couples = {"love": [0.4, 0.2, -0.9], "assets": [0.5, 6.0, 2.0]}
        return [
            jm.family.Group("married", [0.3, 0.3, 0.1], couples, power=[0.4, 0.5, 0.6]),
            jm.family.Group("single_woman", 0.3, {"assets": 1.0}),
        ]


@pytest.mark.slow
def test_any_population_lives_through_a_reform_as_its_simulated_lives_do():
    model = Survey.preset(
        "small", unilateral=0.0, settlement=True, asset_nodes=80, meeting_probability=0.3
    )
    reformed = model.replace({"woman.income": 0.6}).reform(age=4, unilateral=1.0, asset_split=0.3)
    moments = reformed.moments()
    assert moments["divorces"][0] == pytest.approx(0.1)
    assert moments["married"][0] == pytest.approx(0.6 + moments["marriages"][0])
    assert_lives_match_moments(reformed.simulate(0, 20_000), moments)


def test_a_subclass_keeps_its_own_meaning_of_the_names_that_the_law_uses():
    class Own(jm.LimitedCommitment):
        unilateral: jnp.ndarray = jm.parameter(0.0)
        settlement: jnp.ndarray = jm.parameter(0.3)
        entrants: jnp.ndarray = jm.parameter(2.0)
        family: jnp.ndarray = jm.parameter(4.0)

    declared = Own.preset("small")._family()
    assert isinstance(declared.separation(None), jm.family.OwnRule)
    assert len(declared.entrants()) == 1
    consent = jm.LimitedCommitment(unilateral=0.0, settlement=True)._family().separation(None)
    assert consent.otherwise.settle
