"""Models with saving, goods or continuous states, against closed forms and plain searches."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxmarriage as jm
from jaxmarriage import family as fm

PERIODS = 5
TIMES = np.arange(PERIODS)


def crra(spending, aversion):
    return spending ** (1 - aversion) / (1 - aversion)


class Saver(jm.Family):
    """One woman, whose income, needs and borrowing limit change with age."""

    method: str = jm.setting("egm")
    asset_nodes: int = jm.setting(300)
    discount_factor: jax.Array = jm.parameter(0.95)
    gross_return: jax.Array = jm.parameter(1.04)
    aversion: jax.Array = jm.parameter(2.0)
    growth: jax.Array = jm.parameter(0.0)
    needs: jax.Array = jm.parameter(0.0)
    credit: jax.Array = jm.parameter(0.0)
    tightening: jax.Array = jm.parameter(0.0)
    wealth: jax.Array = jm.parameter(4.0)

    def ages(self):
        return range(30, 30 + 2 * PERIODS, 2)

    def unions(self):
        return ()

    def saving(self):
        return fm.Saving(8.0, self.asset_nodes, bottom=-0.9, method=self.method)

    def borrowing_limit(self, age):
        return -self.credit + self.tightening * (age - 30)

    def income(self, period):
        return 1.5 + self.growth * period

    def resources(self, home):
        return self.gross_return * home.assets + self.income(home.period)

    def utility(self, person, home):
        return jnp.exp(self.needs * home.period) * crra(home.spending, self.aversion)

    def entrants(self):
        return [fm.Group("single_woman", 1.0, {"assets": self.wealth})]

    def observe(self, home):
        return {"spending": fm.mean(home.spending), "savings": fm.mean(home.savings)}


def best_path(model, assets, start=0):
    """Spending from a period on. It follows the Euler equation until the limit that binds first."""
    limits = np.array([model.borrowing_limit(age) for age in model.ages()])
    limits[-1] = max(limits[-1], 0.0)
    gross, path = float(model.gross_return), []
    rise = float(model.discount_factor * gross * np.exp(model.needs)) ** float(1 / model.aversion)
    for t in range(start, PERIODS):
        prices = gross ** -np.arange(PERIODS - t)
        wealth = gross * assets + np.cumsum(prices * model.income(TIMES[t:])) - prices * limits[t:]
        path.append((wealth / np.cumsum(prices * rise ** np.arange(PERIODS - t))).min())
        assets = gross * assets + model.income(t) - path[-1]
    return np.array(path)


def worth(model, path, start=0):
    weights = np.exp(model.needs * TIMES[start:]) * model.discount_factor ** np.arange(len(path))
    return weights @ crra(path, model.aversion)


SAVERS = {
    "rich": {},
    "rising needs": {"needs": 0.3, "aversion": 3.0},
    "no credit": {"wealth": 0.0, "growth": 0.5},
    "some credit": {"wealth": 0.0, "growth": 0.5, "credit": 0.6},
    "less credit with age": {"wealth": -0.2, "growth": 0.5, "credit": 0.8, "tightening": 0.08},
    "must leave something": {"wealth": 1.0, "tightening": 0.06},
}


@pytest.mark.parametrize("case", SAVERS)
@pytest.mark.parametrize("method", ["egm", "grid_search"])
def test_spending_follows_the_euler_equation_up_to_the_limit(method, case):
    model = Saver(method=method, **SAVERS[case])
    moments, path = model.moments(), best_path(model, model.wealth)
    assert_allclose(moments["spending"], path, rtol=2e-3 if method == "egm" else 2e-2)
    assert_allclose(moments["entry_value_women"], worth(model, path), rtol=2e-4)


def test_household_at_gives_the_plan_between_the_nodes():
    model = Saver(**SAVERS["some credit"], needs=0.1)
    assets = np.array([-0.55, -0.1, 0.37, 2.2, 6.1])
    found = fm.household_at(
        model.solve(), "single_woman", np.array([[32], [36]]), {"assets": assets}
    )
    for row, start in enumerate((1, 3)):
        paths = [best_path(model, x, start) for x in assets]
        spending = np.array([x[0] for x in paths])
        cash = model.gross_return * assets + model.income(start)
        assert_allclose(found["spending"][row], spending, rtol=2e-3)
        assert_allclose(found["spending"][row] + found["savings"][row], cash, rtol=1e-12)
        assert_allclose(
            found["woman.value"][row], [worth(model, x, start) for x in paths], rtol=2e-4
        )


def test_a_simulated_life_keeps_to_the_limit():
    model = Saver(**SAVERS["less credit with age"])
    life = model.simulate(0, 1).to_frame()
    assert_allclose(life["spending"], best_path(model, model.wealth), rtol=2e-3)


@pytest.mark.filterwarnings("error:The mean Euler error")
def test_a_surprise_cut_in_credit_begins_a_new_plan():
    model = Saver(wealth=0.0, growth=0.5, credit=0.6)
    first = best_path(model, 0.0)[0]
    later = best_path(model.replace(credit=0.3, aversion=3.0), model.income(0) - first, start=1)
    found = model.reform(age=32, credit=0.3, aversion=3.0).moments()["spending"]
    assert_allclose(found, [first, *later], rtol=2e-3)


class AtTheBottom(Saver):
    def borrowing_limit(self, age):
        return None


def test_a_negative_bottom_is_the_limit_and_debts_are_repaid():
    moments = AtTheBottom(wealth=0.0, growth=0.8).moments()
    assert_allclose(moments["spending"], best_path(Saver(growth=0.8, credit=0.9), 0.0), rtol=2e-3)
    assert_allclose(np.asarray(moments["savings"])[[1, -1]], [-0.9, 0.0], atol=1e-6)


class Annuitant(jm.Family):
    """A man with a pension, which he can capitalise, a risk of death and needs that come and go."""

    periods: int = jm.setting(PERIODS)
    discount_factor: jax.Array = jm.parameter(0.96)
    aversion: jax.Array = jm.parameter(2.5)
    bequest: jax.Array = jm.parameter(3.0)
    needs_sd: jax.Array = jm.parameter(0.0)

    def unions(self):
        return ()

    def states(self):
        return {"man": {"needs": fm.Shock(self.needs_sd, nodes=3)}}

    def saving(self):
        return fm.Saving(12.0, 300, bottom=0.1)

    def resources(self, home):
        return 1.05 * home.assets + 0.05

    def utility(self, person, home):
        return jnp.exp(person.needs) * crra(home.spending, self.aversion)

    def survival(self, person, home):
        return 0.95 - 0.1 * home.period

    def terminal(self, person, home):
        return self.bequest * crra(1.05 * (home.savings + 1), self.aversion)

    def entrants(self):
        return [fm.Group("single_man", 2.0, {"assets": 10.0})]

    def observe(self, home):
        return {"spending": fm.mean(home.spending, of="men"), "alive": fm.total(1.0, of="men")}


@pytest.mark.parametrize("needs_sd", [1e-9, 0.4])
def test_spending_is_a_share_of_wealth_under_mortality_bequests_and_passing_needs(needs_sd):
    """The pension is worth one unit of assets, so value is k·u(W), for W = 1.05·(assets + 1)."""
    model = Annuitant(needs_sd=needs_sd)
    needs, chances = np.exp(needs_sd * 3**0.5 * np.array([-1, 0, 1])), np.array([1, 4, 1]) / 6
    lives, shares, k = 0.95 - 0.1 * TIMES, [], 3.0
    for t in TIMES[::-1]:
        later = 0.96 * 1.05**-1.5 * (lives[t] * k + (1 - lives[t]) * 3.0)
        roots = needs**0.4 + later**0.4
        shares.insert(0, chances @ (needs**0.4 / roots))
        k = chances @ roots**2.5
    wealth = 1.05 * 11 * np.cumprod([1, *(1.05 * (1 - np.array(shares[:-1])))])
    moments = model.moments()
    assert_allclose(moments["spending"], shares * wealth, rtol=1e-3)
    assert_allclose(moments["alive"], 2 * np.cumprod([1, *lives[:-1]]), rtol=1e-12)
    assert_allclose(moments["entry_value_men"], k * crra(wealth[0], 2.5), rtol=1e-3)


class Sharers(jm.Family):
    """A couple with Cobb–Douglas tastes, who split their money and her time."""

    periods: int = jm.setting(3)
    saves: bool = jm.setting(False)
    discount_factor: jax.Array = jm.parameter(0.9)
    weight: jax.Array = jm.parameter(0.3)
    hers: jax.Array = jm.parameter(0.6)
    his: jax.Array = jm.parameter(0.8)

    def saving(self):
        return fm.Saving(6.0, 200) if self.saves else None

    def choices(self, home):
        return {"hours": (0.0, 0.4)} if home.couple else {}

    def taste_shocks(self, home):
        return fm.Logit(0.3)

    def resources(self, home):
        return 1.0 + (home.assets if self.saves else 2 * home.hours if home.couple else 0.0)

    def goods(self, home):
        if home.single:
            return []
        return [
            fm.Split(home.spending, "woman.private", "man.private", "shared"),
            fm.Split(1 - home.hours, "woman.leisure", "housework"),
        ]

    def utility(self, person, home):
        if home.single:
            return jnp.log(home.spending)
        own = self.hers if person.is_woman else self.his
        value = own * jnp.log(person.private) + (1 - own) * jnp.log(home.shared)
        value += 0.2 * jnp.log(home.housework)
        return value + (0.5 * jnp.log(person.leisure) if person.is_woman else 0.0)

    def fixed_power(self, home):
        return self.weight

    def separation(self, home):
        return fm.Accept()

    def entrants(self):
        return [fm.Group("married", 1.0, {"assets": 4.0} if self.saves else {})]

    def observe(self, home):
        names = ("woman.private", "man.private", "shared", "woman.leisure", "housework")
        return {x: fm.mean(home[x], by=("age", "hours")) for x in names} | {
            "hours": fm.shares("hours")
        }


@pytest.mark.parametrize("saves", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("weight", "hers", "his"), [(0.3, 0.6, 0.8), (0.85, 0.2, 0.5)])
def test_goods_take_their_cobb_douglas_shares(saves, weight, hers, his):
    moments = Sharers(saves=saves, weight=weight, hers=hers, his=his).moments()
    hours, discounts = np.array([0.0, 0.4]), 0.9 ** np.arange(3)
    spending = np.ones((3, 1)) + 2 * hours
    if saves:
        spending = np.outer(7 * discounts / discounts.sum(), [1, 1])
    money = np.array([weight * hers, (1 - weight) * his, 1 - weight * hers - (1 - weight) * his])
    time = np.array([0.5 * weight, 0.2]) / (0.5 * weight + 0.2)
    goods = [*(x * spending for x in money), *(x * np.tile(1 - hours, (3, 1)) for x in time)]
    tolerance = 1e-3 if saves else 1e-7
    names = ("woman.private", "man.private", "shared", "woman.leisure", "housework")
    for name, amount in zip(names, goods, strict=True):
        assert_allclose(moments[name], amount, rtol=tolerance, err_msg=name)

    logs = np.log(goods)
    her_utility = np.tensordot([hers, 0, 1 - hers, 0.5, 0.2], logs, 1)
    his_utility = np.tensordot([0, his, 1 - his, 0, 0.2], logs, 1)
    odds = np.exp((weight * her_utility + (1 - weight) * his_utility) / 0.3)
    chances = odds / odds.sum(1, keepdims=True)
    assert_allclose(moments["hours"], chances, rtol=tolerance)
    for sex, utility in (("women", her_utility), ("men", his_utility)):
        value = discounts @ (chances * (utility - 0.3 * np.log(chances))).sum(1)
        assert_allclose(moments[f"entry_value_{sex}"], value, atol=tolerance)


class Rentiers(jm.Family):
    """People with log utility who live on their assets, and marry, part and die by chance."""

    periods: int = jm.setting(4)
    method: str = jm.setting("egm")
    discount_factor: jax.Array = jm.parameter(0.9)

    def saving(self):
        return fm.Saving(30.0, 400, method=self.method)

    def resources(self, home):
        return 1.1 * home.assets + 1e-6

    def utility(self, person, home):
        return jnp.log(home.spending)

    def survival(self, person, home):
        return 0.95 if person.is_woman else 0.7

    def terminal(self, person, home):
        return (3.0 if person.is_woman else 1.5) * jnp.log(home.savings + 1e-6)

    def fixed_power(self, home):
        return 0.3

    def separation(self, home):
        return fm.Either(0.2, fm.Refuse(), fm.Accept())

    def part(self, home):
        share = fm.maybe(0.25, 0.7, 0.3)
        return {
            "woman.assets": share.map(lambda x: x * home.assets),
            "man.assets": share.map(lambda x: (1 - x) * home.assets),
        }

    def widowed(self, home):
        return {"woman.assets": 0.8 * home.assets}

    def partner(self, home):
        return fm.Partner(0.4, {"assets": fm.maybe(0.5, 0.2 * home.assets, 0.8 * home.assets)})

    def courtship(self, pair):
        return fm.Accept()

    def entrants(self):
        return [
            fm.Group("married", 0.6, {"assets": 15.0}),
            fm.Group("single_woman", 0.4, {"assets": 10.0}),
        ]

    def observe(self, home):
        return {
            "wives": fm.total(home.spending, home.married),
            "single_women": fm.total(home.spending, home.single),
        }


def rentiers_spending():
    """Each person's value is k·log(assets) and a constant, so each household spends a share."""
    lives, bequests = np.array([0.95, 0.7]), np.array([3.0, 1.5])
    slopes, k = [], bequests
    for _ in range(4):
        k = 1 + 0.9 * (lives * k + (1 - lives) * bequests)
        slopes.insert(0, [k @ [0.3, 0.7], k[0]])
    settling = np.array([[0.8, 0.2 * 0.4], [0.4 * 1.5, 0.6]])
    ageing = 0.95 * np.array([[0.7, 0.3 * 0.8], [0.0, 1.0]])
    assets, spending = np.array([0.6 * 15, 0.4 * 10]), []
    for slope in slopes:
        cash = 1.1 * assets @ settling
        spending.append(cash / slope)
        assets = (cash - spending[-1]) @ ageing
    return np.array(spending).T


@pytest.mark.parametrize("method", ["egm", pytest.param("grid_search", marks=pytest.mark.slow)])
def test_assets_pass_through_weddings_divorces_and_deaths(method):
    moments = Rentiers(method=method).moments()
    found = [moments["wives"], moments["single_women"]]
    assert_allclose(found, rentiers_spending(), rtol=2e-3 if method == "egm" else 2e-2)


@pytest.mark.slow
def test_simulated_assets_pass_through_them_too():
    frame = Rentiers().simulate(0, 50_000).to_frame().reset_index()
    for status, wanted in zip(("married", "single"), rentiers_spending(), strict=True):
        spending = frame[frame["status"] == status].groupby("age")["spending"].sum()
        assert_allclose(spending / 50_000, wanted, rtol=0.025)


class Wanderer(jm.Family):
    periods: int = jm.setting(8)
    discount_factor: jax.Array = jm.parameter(0.9)
    persistence: jax.Array = jm.parameter(0.8)
    start_sd: jax.Array = jm.parameter(0.3)

    def unions(self):
        return ()

    def states(self):
        walk = fm.RandomWalk(0.2, 101, persistence=self.persistence, start_sd=self.start_sd)
        return {"woman": {"wage": walk}}

    def resources(self, home):
        return jnp.exp(home.woman.wage)

    def utility(self, person, home):
        return home.spending

    def observe(self, home):
        wage = home.woman.wage
        return {
            "mean": fm.mean(wage),
            "variance": fm.variance(wage),
            "after_good_years": fm.total(wage, previously=wage > 0),
        }


def variances(model):
    kept = float(model.persistence) ** (2 * np.arange(8))
    return model.start_sd**2 * kept + 0.2**2 * (np.cumsum(kept) - kept)


@pytest.mark.parametrize(
    ("persistence", "start_sd"), [(1.0, 0.2), (0.8, 0.1), (-0.5, 0.2), (0.5, 0.5)]
)
def test_a_walk_has_the_variance_of_its_age(persistence, start_sd):
    model = Wanderer(persistence=persistence, start_sd=start_sd)
    moments, variance = model.moments(), variances(model)
    assert_allclose(moments["mean"], 0.0, atol=1e-12)
    assert_allclose(moments["variance"], variance, rtol=1e-2)
    before = persistence * np.sqrt(variance[:-1] / (2 * np.pi))
    assert_allclose(moments["after_good_years"], [0, *before], rtol=1e-2)
    value = 0.9 ** np.arange(8) @ np.exp(variance / 2)
    assert_allclose(moments["entry_value_women"], value, rtol=1e-3)


@pytest.mark.slow
def test_simulated_walks_have_that_variance():
    model = Wanderer()
    frame = model.simulate(0, 20_000).to_frame().reset_index()
    assert_allclose(frame.groupby("age")["woman.wage"].var(), variances(model), rtol=0.04)


class Earners(jm.Family):
    """People with log utility, who marry, part and die, and whose every income has one scale."""

    periods: int = jm.setting(4)
    discount_factor: jax.Array = jm.parameter(0.9)
    scale: jax.Array = jm.parameter(1.0)

    def states(self):
        return {"man": {"wage": fm.AR1(0.7, 0.3, nodes=2)}}

    def choices(self, home):
        return {"works": (0, 1)} if home.has_woman else {}

    def taste_shocks(self, home):
        return fm.Logit(0.2)

    def resources(self, home):
        hers = 0.4 + home.works if home.has_woman else 0.0
        return self.scale * (hers + (jnp.exp(home.man.wage) if home.has_man else 0.0))

    def utility(self, person, home):
        effort = home.works if person.is_woman else 0.0
        return jnp.log(home.spending / len(home.members) ** 0.7) - effort

    def survival(self, person, home):
        return 0.95 if person.is_woman else 0.8

    def partner(self, home):
        return fm.Partner(0.5)

    def courtship(self, pair):
        return fm.BothGain(sd=0.5)

    def separation(self, home):
        return fm.BothGain(sd=0.5, cost=0.3)


def test_a_tenth_more_income_is_worth_a_tenth_more_spending():
    found = fm.consumption_equivalent(Earners(), Earners(scale=1.1))
    assert_allclose([found["women"], found["men"]], 0.1, rtol=1e-7)


@pytest.mark.slow
def test_a_surprise_is_worth_that_from_its_age():
    found = fm.consumption_equivalent(Earners(), Earners().reform(age=2, scale=1.1), age=2)
    assert_allclose([found["women"], found["men"]], 0.1, rtol=1e-7)


@pytest.mark.slow
def test_a_savers_equivalent_scales_her_whole_path():
    before, after = Saver(needs=0.1), Saver(needs=0.1, growth=0.3)
    path, better = (best_path(x, 4.0) for x in (before, after))
    wanted = brentq(lambda x: worth(before, (1 + x) * path) - worth(after, better), 0, 1)
    assert_allclose(fm.consumption_equivalent(before, after)["women"], wanted, rtol=2e-3)
