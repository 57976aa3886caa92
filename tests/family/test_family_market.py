"""One model with savings, limited commitment and an equilibrium marriage market at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage import family as fm

FREE = {
    "meeting": 0.3,
    "love_sd": 0.45,
    "divorce_cost": 0.1,
    "her_wage": 0.9,
    "discount_factor": 0.85,
}


class Market(jm.Family):
    discount_factor: jax.Array = jm.parameter(0.95, above=0.5, below=1.2)
    meeting: jax.Array = jm.parameter(0.55, above=0.0, upper=0.75)
    love_sd: jax.Array = jm.parameter(0.3, above=0.05)
    divorce_cost: jax.Array = jm.parameter(0.25)
    her_wage: jax.Array = jm.parameter(0.7, above=0.1)
    periods: int = jm.setting(5)

    def states(self):
        wage = fm.Chain((0.8, 1.3), [[0.8, 0.2], [0.3, 0.7]])
        return {"man": {"wage": wage}, "couple": {"love": fm.RandomWalk(self.love_sd, 31)}}

    def saving(self):
        return fm.Saving(6.0, 24, spending_nodes=40)

    def power(self):
        return fm.Power(11, edge=0.05)

    def resources(self, home):
        earned = sum(self.her_wage if x.is_woman else x.wage for x in home.members)
        return 1.05 * home.assets + earned * jnp.where(home.age < 3, 1.0, 0.5)

    def utility(self, person, home):
        if home.single:
            return jnp.log(home.spending)
        share = home.power if person.is_woman else 1 - home.power
        return jnp.log(1.1 * share * home.spending) + home.love

    def separation(self, home):
        return fm.Renegotiate(cost=self.divorce_cost)

    def market(self, pair):
        return fm.Search(self.meeting * pair.man.wage, 0.2)

    def observe(self, home):
        return {
            "married": fm.mean(home.married),
            "married_men": fm.mean(home.married, of="men"),
            "weddings": fm.flow("single", "married"),
            "grooms": fm.flow("single", "married", of="men"),
            "divorces": fm.flow("married", "single"),
            "power": fm.mean(home.power, home.married),
            "savings": fm.mean(home.savings),
            "spending": fm.mean(home.spending),
        }


@pytest.fixture(scope="module")
def solution():
    return Market().solve()


@pytest.mark.optimised
def test_mass_is_conserved_and_both_sexes_count_the_same_weddings(solution):
    mass = {
        x: np.asarray(solution[f"{x}.mass"]).reshape(5, -1)
        for x in ("married", "single_woman", "single_man")
    }
    assert min(x.min() for x in mass.values()) > -1e-15
    for single in ("single_woman", "single_man"):
        np.testing.assert_allclose(mass["married"].sum(1) + mass[single].sum(1), 1.0, atol=1e-13)
    assert solution["weddings"].min() > 0.05
    assert solution["divorces"][1:].min() > 0.005
    np.testing.assert_allclose(solution["weddings"], solution["grooms"], atol=1e-13)
    stock = np.cumsum(solution["weddings"] - solution["divorces"])
    np.testing.assert_allclose(solution["married"], stock, atol=1e-13)
    np.testing.assert_allclose(
        solution.guess["single_man"][0].ravel(), solution["single_man.arrivals"].ravel(), atol=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("sex", ["women", "men"])
def test_simulated_lives_match_the_moments(solution, sex):
    lives = Market().simulate(0, 40_000, sex=sex)
    married, arrived_single = np.asarray(lives["married"]), np.asarray(lives["arrived_as"]) == 1
    samples = {
        "married": married,
        "weddings": married & arrived_single,
        "divorces": ~married & ~arrived_single,
    }
    samples["power"] = lives["power"]
    if sex == "women":
        samples |= {name: lives[name] for name in ("savings", "spending")}
    for name, values in samples.items():
        values = np.asarray(values, float)
        error = np.nanstd(values, 0) / np.sqrt(np.isfinite(values).sum(0))
        gap = abs(np.nanmean(values, 0) - solution[name])
        assert (gap <= 4 * error + 2e-3).all(), (name, gap)


@pytest.mark.slow
def test_gradients_match_differences():
    model = Market()

    def summary(model):
        moments = model.moments()
        return sum(moments[x].mean() for x in ("married", "divorces", "power", "savings"))

    gradient = jax.jit(jax.grad(summary))(model)
    for name in FREE:
        up, down = (summary(model.replace({name: getattr(model, name) + h})) for h in (1e-6, -1e-6))
        assert getattr(gradient, name) == pytest.approx(float(up - down) / 2e-6, rel=1e-4), name


@pytest.mark.slow
def test_five_parameters_are_recovered_from_a_distant_start(solution):
    names = ("married", "divorces", "power", "savings", "spending")
    targets = jm.Targets({name: solution[name] for name in names})
    fit = jm.estimate(Market().replace(FREE), targets, free=list(FREE))
    assert fit.converged
    np.testing.assert_allclose(fit.estimates, [getattr(Market(), name) for name in FREE], rtol=1e-4)
