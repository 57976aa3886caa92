"""Random combinations of the engine's ingredients, against a solver that enumerates them."""

import jax
import numpy as np
import pytest

from jaxmarriage import family as fm
from tests.family import brute_force
from tests.family.mixtures import KINDS, Mixture, random_mixture, sin

ON_NODES = tuple(x for x in KINDS if x != "stock")
LIVES = 20_000


def assert_close(found, wanted, name=""):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9, err_msg=name)


def assert_agrees(model, steps):
    solution = model.solve()
    found, wanted = dict(solution.moments()), brute_force.moments(steps)
    for status in steps[0].period.states:
        name = f"{status}.value"
        assert_close(solution[name], brute_force.values(steps, status, model.axes()[name]), name)
    assert set(found) == set(wanted)
    for name, moment in wanted.items():
        assert_close(found[name], moment, name)
    return solution


def assert_accounts_balance(model, moments):
    for alive in (moments[name] for name in moments if name.startswith("alive")):
        assert (np.diff(alive) < 0).all() if model.mortal else np.ptp(alive) < 1e-12
    if "market" in model.partners:
        assert_close(moments["weddings_women"], moments["weddings_men"])
        couples = [moments[f"couples_{x}"] * moments[f"alive_{x}"] for x in ("women", "men")]
        assert_close(*couples)


def check(model, phases=(0.0, 1.3, 4.1)):
    for each in (model.replace(phase=x) for x in phases):
        assert_accounts_balance(each, assert_agrees(each, brute_force.solve(each)).moments())


def assert_lives_match(model, steps, sex):
    """Each status's share, and each variable's mean within it, are within sampling error."""
    j = ("women", "men").index(sex)
    frame = model.simulate(jax.random.key(j), LIVES, sex=sex).to_frame().reset_index()
    for step in steps:
        now, sums = frame[frame["age"] == step.period.clock["age"]], {}
        for (i, *_), chance, option in step.cells:
            weight = step.mass[j, i] * chance / steps[0].mass[j].sum()
            status = option.status if option.status in step.period.unions else "single"
            for name, value in (option.values | {"": 1.0}).items() if weight else ():
                sums[status, name] = sums.get((status, name), 0) + weight * value ** np.arange(
                    1.0, 3
                )
        for (status, name), (mean, square) in sums.items():
            here = now[now["status"] == status]
            found = (here[name].sum() if name else len(here)) / LIVES
            error = np.sqrt(max(square - mean**2, 0) / LIVES)
            assert abs(found - mean) < 4.5 * error + 3 / LIVES, (step.period.clock, status, name)


def check_reforms(model):
    """A surprise, a reform known from the start, and two that are each announced a period ahead."""
    new, newer = model.replace(phase=0.8), model.replace(phase=2.0)
    assert_agrees(model.reform(age=30, phase=0.8), brute_force.solve(model, (new, 2, 2)))
    foreseen = model.reform(age=30, known_from=20, phase=0.8)
    assert_agrees(foreseen, brute_force.solve(model, (new, 2, 0)))
    announced = model.reform(age=30, known_from=25, phase=0.8)
    chained = announced.reform(age=35, known_from=30, phase=2.0)
    assert_agrees(chained, brute_force.solve(model, (new, 2, 1), (newer, 3, 2)))


class Cycle(Mixture):
    """Each state's transition reads all the others."""

    def transition(self, home):
        names = list(self.lasting(home.status))
        angle = self.phase + sum(k * home[x] for k, x in enumerate(self.late(home), 1))
        return {x: fm.maybe(0.5 + 0.4 * sin(angle + k), 1, 3) for k, x in enumerate(names)}


SMALL_PLAN = (("woman", "x", "finite", None), ("couple", "y", "chain", "man"))
SMALL_MARKET = Mixture(seed=7, plan=SMALL_PLAN, partners="market", mortal=True, entry="choice")


@pytest.mark.slow
def test_two_unions_in_a_market_with_deaths_and_a_choice_at_entry():
    plan = (
        ("woman", "x", "stock", None),
        ("man", "x", "ar1", None),
        ("couple", "y", "finite", "both"),
        ("couple", "z", "shock", "nobody"),
        ("single_man", "w", "finite", None),
    )
    check(
        Mixture(seed=3, plan=plan, kinds_of_union=2, partners="market", mortal=True, entry="choice")
    )


def test_given_partners_and_a_table_of_entrants():
    plan = (
        ("woman", "x", "finite", None),
        ("man", "x", "finite", None),
        ("couple", "y", "chain", "nobody"),
        ("single_woman", "v", "stock", None),
    )
    check(Mixture(seed=5, plan=plan, entry="table"))


def test_reforms_of_people_who_stay_single():
    check_reforms(random_mixture(200))


def test_transitions_that_read_each_other_and_their_simulated_lives():
    plan = tuple(("man", name, "finite", None) for name in "xyz")
    model = Cycle(seed=2, plan=plan, kinds_of_union=0, partners="none", mortal=True)
    check(model)
    assert_lives_match(model, brute_force.solve(model), "men")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 8, 12, 19, 23])
def test_random_models_agree(seed):
    check(random_mixture(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100, 101])
def test_simulated_lives_of_each_sex_agree(seed):
    model = random_mixture(seed, ON_NODES)
    steps = brute_force.solve(model)
    for sex in ("women", "men"):
        assert_lives_match(model, steps, sex)


def test_a_market_finds_a_new_equilibrium_at_each_piece_of_news():
    new, newer = (SMALL_MARKET.replace(phase=x) for x in (0.8, 2.0))
    announced = SMALL_MARKET.reform(age=30, known_from=25, phase=0.8)
    chained = announced.reform(age=35, phase=2.0)
    steps = brute_force.solve(SMALL_MARKET, (new, 2, 1), (newer, 3, 3))
    assert_agrees(chained, steps)
    assert_lives_match(chained, steps, "men")


@pytest.mark.slow
def test_a_model_can_begin_where_another_has_got_to():
    steps = brute_force.solve(SMALL_MARKET)
    wanted = brute_force.moments(steps)
    people = fm.entrants_from(SMALL_MARKET.solve(), 30)

    class Sequel(Mixture):
        def ages(self):
            return super().ages()[2:]

        def entrants(self):
            return people

    found = Sequel(seed=7, plan=SMALL_PLAN, partners="market", mortal=True).moments()
    for name in ("alive", "spending", "couples", "weddings", "partings", "grouped"):
        for sex in ("women", "men"):
            assert_close(found[f"{name}_{sex}"], wanted[f"{name}_{sex}"][..., 2:], name)
