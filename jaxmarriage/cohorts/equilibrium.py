"""The whole transition of a family's cohorts: every tree of lanes, and its prices."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxmarriage.cohorts import census
from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.lanes import FamilyLanes, pool_shapes
from jaxmarriage.cohorts.tree.clearing import Prices, clear
from jaxmarriage.cohorts.tree.forest import Census, Count, arranged, take_census, worst_market
from jaxmarriage.cohorts.tree.lanes import Markets, Warm
from jaxmarriage.cohorts.tree.plan import Needs, make_plan
from jaxmarriage.cohorts.tree.schedule import among_all, make_trees
from jaxmarriage.core import InputError, Status, suggest
from jaxmarriage.core.internals.closures import by_arguments, hoist
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.family import size
from jaxmarriage.family.grid.tabulate import blaming
from jaxmarriage.family.grid.world import World, scalar


class Guess(NamedTuple):
    """A warm start: the pools of every lane, and the prices."""

    warm: Warm
    prices: Prices


@jax.tree_util.register_static
class _Count(int):
    """A number that `shapes` remembers."""


def memory_needed(economy: History) -> int:
    """About how many bytes a solve takes on one core."""
    return int(shapes(count_bytes, economy))


def count_bytes(economy: History) -> _Count:
    """The same, for `shapes` to remember."""
    needs = _needs(economy)
    return _Count(needs.lane + needs.results)


def _pool_width(family: Any) -> _Count:
    return _Count(sum(map(math.prod, pool_shapes(World(family)).values())) or 1)


def cold_start(economy: History) -> Guess:
    """No pools, and the family's own prices in every year."""
    frame = economy._frame()
    lanes, width = (frame.trees, frame.capacity), int(shapes(_pool_width, economy.model._family()))
    warm = Warm(jnp.full(lanes, -1, int), jnp.zeros((*lanes, frame.ages, width)))
    return Guess(warm, economy._first_prices())


def _needs(economy: History) -> Needs:
    frame, world = economy._frame(), World(economy.model._family())
    one, observer = size.measure(world), census.observer_of(economy)
    pools, people = (
        _pool_width(world.family),
        sum(math.prod(x.shape()) for x in world.houses.values()),
    )
    totals = sum(3 * math.prod(observer.shape(name)) for name in observer.moments)
    results = frame.trees * frame.capacity * (3 * pools + totals)
    results += 2 * len(economy.calendar.regions) * len(frame.path_years) * totals
    seeds = 2 * frame.capacity * (people + frame.ages * pools)
    sizes = f"{sum(one.states.values()):,} states at each age and {frame.capacity:,} lanes"
    return Needs(one.memory, 8.0 * seeds, 8.0 * frame.ages * results, sizes)


def at_prices(
    economy: History, prices: Prices, warm: Warm, count: Count, measure: Callable | None = None
) -> Census:
    """Solve every region. `measure` is as for `FamilyLanes`, and `count` as for `take_census`."""
    frame, calendars = economy._frame(), economy._calendars()
    return take_census(
        make_plan(frame, _needs(economy)),
        frame,
        calendars,
        economy.tables["population"],
        lambda tree: FamilyLanes(economy, prices, tree, measure),
        count,
        arranged(warm, make_trees(frame, calendars)[0]),
    )


class _Named(dict):
    def __missing__(self, name: str) -> Any:
        raise InputError(f"There is no moment {name!r}. {suggest(name, self)}")


def conditions(economy: History, prices: Prices, nation: PyTree) -> Prices:
    """The residual of each price's condition, in the old steady state and in each year."""

    def in_year(local: dict[str, Any], moments: census.Moments, period: Any) -> Any:
        family, found = economy._national(prices, period, local), []
        for name, condition in economy.conditions:
            with blaming(f"clearing[{name!r}]"):
                found.append(scalar(condition(_Named(moments), family)))
        return jnp.stack(found)

    local, years = economy._local(), (census.yearly(economy, nation), jnp.arange(len(prices)) - 1)
    traced = hoist(lambda local: jax.vmap(functools.partial(in_year, local))(*years), local)
    for name in [sorted(local)[i] for i in by_arguments(traced)[0][1]]:
        raise InputError(
            f"A condition in `clearing` depends on {name}, which a region or a reform sets, so the "
            "nation has no one value of it. Add up what depends on it with fm.total, in `observe`."
        )
    return traced(local)


def find_equilibrium(economy: History, guess: Guess) -> tuple[Status, census.Moments, Guess, dict]:
    """Solve, and return the status, the moments, a guess and the diagnostics."""
    frame, count = economy._frame(), functools.partial(census.count, economy)
    trees, lane = make_trees(frame, economy._calendars())
    cold, found = cold_start(economy), {}
    if guess.warm.pools.shape[2:] != cold.warm.pools.shape[2:]:
        guess = guess._replace(warm=cold.warm)
    prices = guess.prices if guess.prices.shape == cold.prices.shape else cold.prices

    @jax.jit  # So that finding its shapes does not trace it twice.
    def evaluate(prices: Prices, warm: Warm) -> Census:
        return at_prices(economy, prices, warm, count)

    warm = arranged(guess.warm, trees)
    if economy.conditions:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, prices, warm).markets)
        condition = functools.partial(conditions, economy)
        prices, nation, regions, markets, cleared, gaps = clear(
            lambda prices, markets: evaluate(prices, markets.warm),
            condition,
            prices,
            blank._replace(warm=warm),
            economy.tolerance,
            economy.max_steps,
        )
        status = replace(Status.combine(markets.status, cleared), steps=cleared.steps)
        held = condition(prices.at[-1].set(prices[-2]), nation)[-1]
        found = {"price_residual": gaps, "residual_if_held": held, "last_prices": prices}
    else:
        nation, regions, markets = evaluate(prices, warm)
        status = Status.combine(markets.status)
    found |= _diagnose(economy, markets, among_all(frame, lane))
    moments = census.measure(economy, prices, nation, regions)
    return status, moments, Guess(markets.warm, prices), jax.lax.stop_gradient(found)


def _diagnose(economy: History, markets: Markets, lane: Any) -> dict[str, Any]:
    """The family's own diagnostics at their worst over the lanes, and where any lane failed."""
    frame, failed = economy._frame(), ~markets.status.converged.ravel()
    signs = {name: x.reshape(-1, frame.ages) for name, x in markets.residual.items()}
    invalid, residual = signs.pop("invalid"), signs.pop("marriage_residual")
    residual = jnp.where(jnp.isnan(residual), jnp.inf, residual)
    signs |= {} if markets.miss is None else {"stride_miss": markets.miss.reshape(-1, frame.ages)}
    found = {
        name: 1 / x.max() if name.endswith("spacing") else x.max(0) for name, x in signs.items()
    }
    return found | {
        "marriage_residual": frame.in_years(residual, lane, frame.path_years[1:]).max(-1),
        "worst_market": worst_market(residual, failed, lane),
        "first_invalid": worst_market(invalid, invalid.max(-1) > 0, lane),
        "lanes_converged": ~failed.any(),
        "passes": markets.status.steps.sum(),
    }
