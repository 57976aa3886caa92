"""Mistakes in a declaration are named by hook, state and age, before the solve is compiled."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage import family as fm


class Plain(jm.Family):
    discount_factor: jax.Array = jm.parameter(0.9)
    leak: jax.Array = jm.parameter(0.0)
    love_sd: jax.Array = jm.parameter(0.3, lower=0.0)

    def ages(self):
        return range(30, 34)

    def states(self):
        return {"woman": {"skill": range(3)}, "couple": {"love": fm.RandomWalk(self.love_sd, 5)}}

    def choices(self, home):
        return {"works": (0, 1)} if home.has_woman else {}

    def resources(self, home):
        return 1.0 + home.assets

    def utility(self, person, home):
        return jnp.log(home.spending) + (home.love if home.couple else 0.0)


def variant(**hooks):
    return type("Variant", (Plain,), hooks)


def leaky(self, home):
    if not home.has_woman:
        return {}
    gap = self.leak * (home.age == 32) * (home.woman.skill == 1)
    return {"woman.skill": fm.Lottery((0, 1), (0.5, 0.5 - gap))}


def saving(self):
    return fm.Saving(5.0, 6, spending_nodes=8)


def branching(self, person, home):
    return 1.0 if home.age > 31 else 0.0


def for_women(function):
    return lambda self, home: function(home) if home.has_woman else {}


def meets(self, home):
    return fm.Partner(0.5)


MISTAKES = {
    "a misspelt state in a hook": (
        {"transition": for_women(lambda home: {"woman.skill": home.woman.skil})},
        r"In `transition`, for 'married'.*Did you mean 'woman.skill'",
    ),
    "a misspelt state in its answer": (
        {"transition": for_women(lambda home: {"woman.skil": 0})},
        r"In `transition`.*no state 'woman.skil'.*'woman.skill'",
    ),
    "an absent spouse": (
        {"resources": lambda self, home: 1.0 + home.woman.skill},
        r"In `resources`, for 'single_man'.*no 'woman.skill'",
    ),
    "a misspelt owner": ({"states": lambda self: {"women": {"x": (0, 1)}}}, r"`states`.*'woman'"),
    "a value off the grid": (
        {"transition": for_women(lambda home: {"woman.skill": home.woman.skill + home.works})},
        r"`transition` for married.*age = 30, woman.skill = 2, works = 1, new woman.skill = 3",
    ),
    "no choice on offer": (
        {
            "offered": lambda self, home: (
                home.age + home.woman.skill < 35 if home.has_woman else True
            )
        },
        r"`offered` for married.*age = 33, woman.skill = 2",
    ),
    "no resources": (
        {"resources": lambda self, home: 1.0 - (home.age == 31) * home.single},
        r"`resources` for single_woman.*age = 31, resources = 0",
    ),
    "an if on an array": ({"utility": branching}, r"In `utility`, for 'married'.*jnp.where"),
    "math on an array": (
        {"utility": lambda self, person, home: math.log(home.spending)},
        r"In `utility`.*plain Python",
    ),
    "a dict by age": (
        {"utility": lambda self, person, home: {30: 0.9}[home.age]},
        r"In `utility`.*look up a list or a dict",
    ),
    "a flow to death": (
        {"observe": lambda self, home: {"x": fm.hazard("married", "widowed")}},
        r"'widowed', which is unknown.*Deaths are in no flow",
    ),
    "utility that is not finite": (
        {"utility": lambda self, person, home: jnp.log(32.0 - home.age)},
        r"`utility` for married is finite.*age = 32",
    ),
    "a state that nobody inherits": (
        {"states": lambda self: {"couple": {"children": (0, 1)}}},
        r"Nobody inherits.*'children'.*kept_by",
    ),
    "a single's state that parting does not give": (
        {"states": lambda self: Plain.states(self) | {"single_man": {"owes": (0, 1)}}},
        r"In `part`.*inherits no 'owes'",
    ),
    "a size that cannot fit": (
        {"states": lambda self: {"woman": {x: range(300) for x in "abcde"}}},
        r"cannot fit.*GB.*300 woman.a",
    ),
    "a vector for a number": (
        {"resources": lambda self, home: jnp.ones(2)},
        r"`resources`.*\(2,\)",
    ),
    "entrants off the grid": (
        {"saving": saving, "entrants": lambda self: [fm.Group("married", 1.0, {"assets": 9.0})]},
        r"`entrants`.*assets = 9",
    ),
    "an unknown group": (
        {"observe": lambda self, home: {"x": fm.mean(1.0, by="skill")}},
        r"In `observe`.*'woman.skill'",
    ),
    "a chance above one": ({"partner": lambda self, home: fm.Partner(1.5)}, r"`partner`.*1.5"),
    "two kinds of partner": (
        {"partner": meets, "market": lambda self, pair: fm.Search(0.5)},
        "not both",
    ),
    "renegotiation at a fixed weight": (
        {"separation": lambda self, home: fm.Renegotiate()},
        r"In `separation`.*weight is fixed",
    ),
    "a shock to a rule that moves power": (
        {"power": lambda self: fm.Power(3), "separation": lambda self, home: fm.Nash(sd=0.1)},
        "cannot have a shock",
    ),
    "a settlement with no assets": (
        {"separation": lambda self, home: fm.MutualConsent(settle=True)},
        "Define `saving`",
    ),
    "a wedding that sets no power": (
        {
            "power": lambda self: fm.Power(3),
            "partner": meets,
            "courtship": lambda *_: fm.BothGain(),
        },
        "gives a new couple no power",
    ),
    "assets in marginal utility": (
        {"saving": saving, "utility": lambda self, _, home: jnp.log(home.spending + home.assets)},
        "assets change the marginal utility",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_without_a_solve(mistake):
    hooks, message = MISTAKES[mistake]
    with pytest.raises(jm.InputError, match=message):
        jax.eval_shape(lambda model: model.moments(), variant(**hooks)())


def test_chances_that_do_not_sum_to_one_raise_or_spoil_their_own_member():
    model = variant(transition=leaky)()
    with pytest.raises(jm.InputError, match=r"age = 32, woman.skill = 1, their sum = 0.9.*to one"):
        model.replace(leak=0.1)
    married = jax.vmap(lambda x: model.replace(leak=x).moments()["single"])(jnp.array([0.0, 0.1]))
    np.testing.assert_array_equal(married, [[1.0] * 4, [np.nan] * 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"age": 29, "leak": 1.0}, "age = 29"),
        ({"age": 31, "known_from": 32, "leak": 1.0}, "known_from = 32"),
        ({"age": 31, "leek": 1.0}, "Did you mean 'leak'"),
        ({"age": 31}, "needs changes"),
        ({"age": 31, "love_sd": -1.0}, "love_sd = -1"),
        ({"age": 31, "love_sd": 0.5}, "nodes of love.*fixed limit"),
    ],
)
def test_a_bad_reform_is_named(arguments, message):
    with pytest.raises(jm.InputError, match=message):
        Plain().reform(**arguments)


def test_a_field_may_not_hide_a_hook():
    class Hidden(Plain):
        survival: jax.Array = jm.parameter(0.9)

    with pytest.raises(jm.InputError, match="survival is the name of a hook"):
        Hidden()


def test_a_market_that_asks_for_too_many_meetings_fails():
    crowded = variant(market=lambda self, pair: fm.Search(1.5))()
    with pytest.raises(jm.ConvergenceError, match=r"chance of 1\.5 at age 3"):
        crowded.solve()
    assert np.isnan(crowded.solve(throw=False)["married"]).all()
