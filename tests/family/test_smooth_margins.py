"""Densities, shocks, pools and grouped flows, against closed forms and plain integration."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxmarriage as jm
from jaxmarriage import family as fm
from tests.family.test_closed_forms import Saver, best_path

NODES, HEIGHTS = np.array([-1.0, 0.0, 0.5, 2.0]), np.array([0.2, 1.0, 3.0, 0.5])


class Meeting(jm.Family):
    """One period. A woman gains tilt × love − bar × (1 + her kind), and a man a little more."""

    periods: int = jm.setting(1)
    discount_factor: jax.Array = jm.parameter(0.9)
    bar: jax.Array = jm.parameter(0.2)
    tilt: jax.Array = jm.parameter(1.0)
    college_cost: jax.Array = jm.parameter(0.1)

    def states(self):
        love = fm.Finite(NODES, kept_by="nobody")
        return {"woman": {"kind": (0, 1)}, "man": {"keen": (1, 3)}, "couple": {"love": love}}

    def resources(self, home):
        return 1.0

    def utility(self, person, home):
        if home.single:
            return 0.4 * person.kind if person.is_woman else 0.0
        gain = self.tilt * home.love - self.bar * (1 + home.woman.kind)
        return gain + (0.4 * person.kind if person.is_woman else 0.1)

    def market(self, pair):
        searching = pair.singles(lambda home: home.man.keen, of="men")
        return fm.Search(0.3 * pair.man.keen / searching, elasticity=1.0)

    def join(self, pair):
        return {"love": fm.Density(NODES, HEIGHTS)}

    def entrants(self):
        kind = fm.Choose((0, 1), (0.0, self.college_cost), fm.Probit(0.7))
        keen = fm.Lottery((1, 3), (0.75, 0.25))
        return [
            fm.Group("single_woman", states={"woman.kind": kind}),
            fm.Group("single_man", states={"man.keen": keen}),
        ]

    def observe(self, home):
        return {
            "hers": fm.hazard("single", "married", by="woman.kind"),
            "his": fm.flow("single", "married", by="man.keen", of="men"),
            "left": fm.flow("single", "single", by="woman.kind"),
            "love": fm.shares("love", home.married, by=()),
            "kind": fm.mean(home.woman.kind, by=()),
        }


@pytest.mark.parametrize(("bar", "tilt"), [(0.2, 1.0), (-0.35, 1.0), (-0.6, -1.0), (1.1, 1.0)])
def test_a_density_pools_and_a_probit_match_integration(bar, tilt):
    love = np.linspace(-1, 2, 3_000_001)
    weights = np.interp(love, NODES, HEIGHTS)
    gains = tilt * love - bar * np.array([[1], [2]])
    joining = 0.3 * weights / weights.sum() * (gains >= 0)
    values = np.array([0, 0.4]) + (joining * gains).sum(1)
    lead = (values[1] - values[0] - 0.1) / 0.7
    kinds = norm.cdf([-lead, lead])
    couples = np.array([kinds @ joining @ np.interp(love, NODES, x) for x in np.eye(4)])
    wanted = {
        "hers": joining.sum(1),
        "his": couples.sum() * np.array([0.5, 0.5]),
        "left": kinds * (1 - joining.sum(1)),
        "love": couples / couples.sum(),
        "kind": kinds[1],
        "entry_gain_women": values[1] - values[0],
        "entry_value_women": kinds @ (values - [0, 0.1]) + 0.7 * norm.pdf(lead),
    }
    found = Meeting(bar=bar, tilt=tilt).moments()
    for name, value in wanted.items():
        assert_allclose(found[name], value, atol=2e-6, err_msg=name)


def test_simulated_couples_draw_from_the_density():
    lives, found = Meeting().simulate(3, 200_000).to_frame(), Meeting().moments()
    assert_allclose(lives.groupby("woman.kind")["married"].mean(), found["hers"], atol=0.005)
    shares = (lives["love"].dropna().to_numpy()[:, None] == NODES).mean(0)
    assert_allclose(shares, found["love"], atol=0.008)


class Bargain(jm.Family):
    """Couples for one period, with values that are curved in power."""

    periods: int = jm.setting(1)
    discount_factor: jax.Array = jm.parameter(0.9)
    start: jax.Array = jm.parameter(0.2)
    spread: jax.Array = jm.parameter(0.5)

    def resources(self, home):
        return 1.0

    def utility(self, person, home):
        if home.single:
            return 0.0
        return 2 * home.power - 0.6 if person.is_woman else 1.1 - 2 * home.power**2

    def power(self):
        return fm.Power(np.linspace(0, 1, 201))

    def separation(self, home):
        return fm.Renegotiate(sd=self.spread, cost=0.1)

    def entrants(self):
        return [fm.Group("married", power=self.start)]

    def observe(self, home):
        return {"married": fm.mean(home.married), "power": fm.mean(home.power, home.married)}


@pytest.mark.parametrize(("start", "spread"), [(0.2, 0.5), (0.9, 0.5), (0.1, 3.0), (0.15, 0.05)])
def test_renegotiation_under_a_shock_matches_a_bargain_at_every_draw(start, spread):
    outside = norm.ppf((np.arange(200_000) + 0.5) / 200_000) * spread - 0.1
    low, high = (outside + 0.6) / 2, np.sqrt(np.maximum(1.1 - outside, 0) / 2)
    stays, power = low <= high, np.clip(start, low, high)
    found = Bargain(start=start, spread=spread).moments()
    assert_allclose(found["married"], stays.mean(), atol=1e-4)
    assert_allclose(found["power"], power[stays].mean(), atol=1e-3)
    for sex, inside in {"women": 2 * power - 0.6, "men": 1.1 - 2 * power**2}.items():
        wanted = np.where(stays, inside, outside).mean()
        assert_allclose(found[f"entry_value_{sex}"], wanted, atol=2e-3)


class Coarse(Saver):
    curved: bool = jm.setting(False)
    top: float = jm.setting(8.0)

    def saving(self):
        return fm.Saving(self.top, 10, curved=self.curved, ceiling=self.top < 8)

    def borrowing_limit(self, age):
        return None


def test_curved_values_are_several_times_nearer_to_the_closed_form():
    start = 8 * (6 / 9) ** 2  # a node
    wanted = (-1 / best_path(Saver(), start) * 0.95 ** np.arange(5)).sum()
    chord, curve = (
        abs(Coarse(curved=x, wealth=start).solve(throw=False)["entry_value_women"] - wanted)
        for x in (False, True)
    )
    assert curve < chord / 4


def test_a_ceiling_limits_saving_and_is_no_cause_for_a_warning():
    found = Coarse(top=0.2, wealth=0.2, growth=-0.3).moments()
    assert_allclose(found["savings"][:3], 0.2, atol=1e-12)
    assert_allclose(found["spending"][:3], 1.5 - 0.3 * np.arange(3) + 0.04 * 0.2, atol=1e-12)


MISTAKES = {
    "a density on other nodes": (
        {"join": lambda self, pair: {"love": fm.Density(NODES[::-1], HEIGHTS)}},
        "density on the nodes of love",
    ),
    "a density on too few": (
        {"join": lambda self, pair: {"love": fm.Density(NODES[:3], HEIGHTS[:3])}},
        "all of its 4 nodes",
    ),
    "a flow by a state that its origin lacks": (
        {"observe": lambda self, home: {"x": fm.flow("single", "married", by="love")}},
        "has no 'love' as a period begins",
    ),
    "a grouped flow of couples who enter off the nodes": (
        {
            "entrants": lambda self: [fm.Group("married")],
            "observe": lambda self, home: {"x": fm.flow("married", "single", by="love")},
        },
        "on_nodes=True",
    ),
    "a pool of nobody": (
        {"market": lambda self, pair: fm.Search(pair.singles(of="boys"))},
        "of = 'boys' is unknown",
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named(name):
    hooks, message = MISTAKES[name]
    with pytest.raises(jm.InputError, match=message):
        type("Wrong", (Meeting,), hooks)().solve()
