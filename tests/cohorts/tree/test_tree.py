"""The tree, its strides and its clearing, on toys whose answers are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxmarriage.cohorts.tree import clearing, forest, strides, waves
from jaxmarriage.cohorts.tree.lanes import Markets, Outcome, Warm
from jaxmarriage.cohorts.tree.plan import Plan
from jaxmarriage.cohorts.tree.schedule import Calendar, Frame, lanes_needed, make_tree
from jaxmarriage.core import Status

AGES, FIRST, LAST, REGIONS, REFORMS = 6, 10, 29, 5, 3
ROOM = 1 + (AGES + LAST - FIRST) * REGIONS + REGIONS * REFORMS * (AGES - 1)
FRAME = Frame(AGES, FIRST, LAST, 1, REGIONS, REFORMS, ROOM)
SIZES = np.array([1.0, 0.37, -0.61])


def calendar(seed):
    random = np.random.default_rng(seed)
    reform = random.choice([*range(FIRST, FIRST + 9, 2), LAST + 2, np.inf], (REGIONS, REFORMS))
    news = np.maximum(reform - random.choice([0, 0, 2, 9], reform.shape), FIRST)
    return Calendar(jnp.array(reform), jnp.array(news))


def outlook(entry, reform, moved):
    """What one expects of each age and all later ones."""
    years = entry + jnp.arange(AGES)
    flow = (years[:, None] >= reform) @ SIZES + moved * jnp.maximum(years - FIRST + 1, 0) / 7
    return jnp.cumsum(flow[::-1])[::-1]


class Savers:
    """Each year's stock depends on the last year's, and on all that is expected."""

    def nobody(self):
        return jnp.zeros(())

    def settle(self, own, start, guess):
        def step(stock, item):
            return jnp.where(item[0] >= own.first_age, 0.8 * stock + item[1], stock), stock

        future = outlook(own.entry, own.reform, 1.0)
        start = jnp.where(own.first_age > 0, start, 0.0)
        stocks = jax.lax.scan(step, start, (jnp.arange(AGES), future))[1]
        return Outcome(guess, stocks, stocks + future), Status.direct(), jnp.zeros(AGES)

    def differentiable(self, own, start, found, guess):
        return found


def lived(reform, news, entry):
    stock, found = 0.0, []
    for year in range(entry, entry + AGES):
        years = np.arange(year, entry + AGES)
        flow = (years[:, None] >= np.where(news <= year, reform, np.inf)) @ SIZES
        expected = (flow + (year >= FIRST) * (years - FIRST + 1) / 7).sum()
        found.append(stock + expected)
        stock = 0.8 * stock + expected
    return found


@jax.jit(static_argnums=(0, 1))
def grown(plan, frame, calendar):
    tree, lane = make_tree(frame, calendar)
    warm = Warm(jnp.full(frame.capacity, -1), jnp.zeros((frame.capacity, AGES, 1)))
    record = forest.grow_tree(plan, frame, Savers(), tree, warm).record
    return record[lane, np.arange(AGES)], tree, strides.choose(frame, tree)[1]


@pytest.mark.parametrize("plan", [Plan(), Plan(True, 7)], ids=["chain", "waves"])
def test_every_region_lives_its_own_history_of_news(plan):
    for seed in range(12):
        given = calendar(seed)
        found, tree, _ = grown(plan, FRAME, given)
        expected = [
            [lived(reform, news, entry) for entry in FRAME.entry_years]
            for reform, news in zip(*map(np.asarray, given), strict=True)
        ]
        assert_allclose(found, expected, atol=1e-12, err_msg=str(seed))
        names = np.asarray(tree.name)[np.asarray(tree.needed)]
        assert len(set(names)) == len(names) == lanes_needed(FRAME, given)


@pytest.mark.parametrize("width", [1, 7, 500])
def test_each_lane_has_one_seat_after_its_parent(width):
    tree = grown(Plan(), FRAME, calendar(0))[1]
    members, real, seat = map(np.asarray, waves.batches(FRAME, tree, width))
    lanes, tree = np.flatnonzero(tree.needed), jax.tree.map(np.asarray, tree)
    assert sorted(members[real]) == list(lanes) == list(members.ravel()[seat[lanes]])
    branches = lanes[tree.first_age[lanes] > 0]
    assert (seat[tree.parent[branches]] // width < seat[branches] // width).all()


def test_strides_solve_fewer_lanes_and_stay_close_on_any_calendar():
    frame = Frame(AGES, FIRST, LAST, 1, REGIONS, REFORMS, ROOM, 2, 2)
    for seed in range(12):
        exact, tree, _ = grown(Plan(), FRAME, calendar(seed))
        found, _, solved = grown(Plan(), frame, calendar(seed))
        assert solved.sum() < tree.needed.sum()
        assert solved[tree.parent][solved].all()
        # The toy is far from linear, and its last age is often extrapolated.
        error = abs(found - exact) / abs(exact).max()
        assert max(error.mean(), error[..., :-1].max() / 10) < 1e-3, seed


def test_reform_years_are_interpolated_at_the_same_age():
    """The toy's response to a reform depends on the age at it alone, so this is exact."""
    years = jnp.array([[16.0], [17.0], [19.0], [20.0], [23.0]])
    frames = (Frame(AGES, FIRST, LAST, 1, 5, 1, ROOM, 1, stride) for stride in (1, 4))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "SIZES", SIZES[:1])
        (exact, _, every), (found, _, some) = (
            grown(Plan(), x, Calendar(years, years)) for x in frames
        )
    assert every.sum() - some.sum() == 3 * (AGES - 1)
    assert_allclose(found, exact, atol=1e-12)


YEARS = 25
RESPONSE = np.random.default_rng(0).uniform(0.0, 0.5, (AGES, AGES)) + np.eye(AGES) / 2


def supply(prices):
    """By year and age. Those who are surprised respond only to what is past."""
    year, age, met = np.ogrid[:YEARS, :AGES, :AGES]
    when = np.where(year > 0, np.clip(year - age + met, 0, YEARS - 1), 0)
    return (RESPONSE * ((year - age > 0) | (met <= age) | (when == 0)) * prices[when, 0]).sum(-1)


@jax.jit
def cleared(demand, slope):
    markets = Markets(Warm(jnp.zeros(1, int), jnp.zeros(1)), Status.direct(), jnp.zeros(1))
    return clearing.clear(
        lambda prices, _: (supply(prices), (), markets),
        lambda prices, totals: slope * prices + jnp.tanh(totals.sum(1) / 9)[:, None] - demand,
        jnp.zeros((YEARS, 1)),
        markets,
        1e-11,
        60,
    )


@pytest.mark.parametrize("slope", [0.0, 0.25])
def test_clearing_takes_few_steps_and_has_exact_derivatives(slope):
    demand = 0.1 + 0.01 * np.sin(np.arange(YEARS))[:, None]
    found = cleared(demand, slope)
    assert found.status.converged
    assert found.status.steps <= 14
    assert_allclose(
        slope * found.prices[:, 0] + np.tanh(supply(found.prices).sum(1) / 9),
        demand[:, 0],
        atol=1e-10,
    )
    total = lambda x: cleared(demand, x).totals.sum()  # noqa: E731
    difference = (total(slope + 1e-5) - total(slope - 1e-5)) / 2e-5
    assert jax.grad(total)(slope) == pytest.approx(float(difference), rel=1e-5)


def test_a_condition_that_cannot_be_met_is_a_failure():
    found = cleared(np.full((YEARS, 1), 1.5), 0.0)
    assert not found.status.converged
    assert found.status.residual >= 0.5
