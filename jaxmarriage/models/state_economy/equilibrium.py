"""The whole transition: every tree of lanes, and the prices that they face."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import Status, compiled
from jaxmarriage.core.transforms.sharding import device_count, sharded_blocks
from jaxmarriage.core.transforms.tracing import where
from jaxmarriage.models.state_economy import labour
from jaxmarriage.models.state_economy.inputs.environment import (
    Paths,
    force_paths,
    make_tastes,
    with_premium,
)
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes import chain, schedule, waves
from jaxmarriage.models.state_economy.lanes.plan import Plan, make_plan
from jaxmarriage.models.state_economy.lanes.schedule import Tree
from jaxmarriage.models.state_economy.lanes.tree import Setting, Warm, entrants_assets
from jaxmarriage.models.state_economy.results.census import (
    Census,
    count_tree,
    forces_in,
    in_years,
    measure,
)
from jaxmarriage.models.state_economy.results.solution import EconomySolution
from jaxmarriage.parallel.batching import chunked_map


class Guess(NamedTuple):
    """A warm start: the pools of every lane, and the premium, which is zero if unknown."""

    warm: Warm
    premium: Float[Array, " path_year"]


class _Markets(NamedTuple):
    """How the marriage markets ended, by tree and lane."""

    warm: Warm
    status: Status
    residual: Float[Array, "tree lane age"]


def cold_start(economy: Primitives) -> Guess:
    """A guess that holds no information."""
    lanes = (schedule.tree_count(economy), schedule.lane_capacity(economy))
    pools = jnp.zeros((*lanes, economy.ages, economy.meeting_nodes, SINGLE_TYPES))
    return Guess(
        Warm(jnp.full(lanes, -1, int), pools), jnp.zeros(len(schedule.path_years(economy)))
    )


def schedules(economy: Primitives) -> tuple[Tree, Int[Array, "state cohort age"]]:
    """Every tree, and the position among all lanes of each state, cohort and age."""
    trees, lane = _by_tree(economy)
    offset = schedule.lane_capacity(economy) * np.arange(len(lane)).reshape(-1, 1, 1, 1)
    return trees, (lane + offset).reshape(-1, *lane.shape[2:])


def _by_tree(economy: Primitives) -> tuple[Tree, Int[Array, "tree state cohort age"]]:
    return jax.vmap(lambda calendar: schedule.make_tree(economy, calendar))(
        schedule.calendars(economy)
    )


def _marriage_markets(
    plan: Plan, economy: Primitives, paths: Paths, warm: Warm
) -> tuple[Census, _Markets]:
    """Solve every state at given prices. Devices share out the trees, or one tree's lanes."""
    tastes, count = make_tastes(economy), schedule.tree_count(economy)
    trees, lane = _by_tree(economy)
    shares = economy.population.reshape(count, -1) / economy.population.sum()
    inputs = (entrants_assets(economy), trees, warm)

    grow = functools.partial(waves.grow, plan) if plan.in_waves else chain.grow

    def one(number: Array | int) -> tuple[Census, _Markets]:
        (assets, tree, earlier), own, weights = jax.tree.map(
            lambda x: x[jnp.minimum(number, count - 1)], (inputs, lane, shares)
        )
        grown = grow(Setting(economy, tastes, paths, assets), tree, earlier)
        # Numbers beyond the last only fill a device's block, and count for nothing.
        census = count_tree(economy, paths, grown.record, own, weights * (number < count))
        status = where(tree.needed, grown.status, Status.direct())
        residual = jnp.where(tree.needed[:, None], grown.residual, 0.0)
        return census, _Markets(grown.warm, status, residual)

    def on_device(numbers: Array) -> tuple[Census, _Markets]:
        found, markets = chunked_map(one, numbers, plan.trees)
        # A device's part of the nation is summed where it is, so that no other holds its terms.
        nation = jax.tree.map(lambda x: x.sum(0, keepdims=True), found.nation)
        return found._replace(nation=nation), markets

    if count == 1:
        found, markets = jax.tree.map(lambda x: x[None], one(0))
    else:
        found, markets = sharded_blocks(on_device, jnp.arange(count + -count % device_count()))
    nation = jax.tree.map(lambda x: x.sum(0), found.nation)
    states = jax.tree.map(lambda x: x[:count].reshape(-1, *x.shape[2:]), found[1:])
    return Census(nation, *states), jax.tree.map(lambda x: x[:count], markets)


def _labour_market(
    plan: Plan, economy: Primitives, log_premium: Array, markets: _Markets
) -> tuple[Array, Census, _Markets]:
    """The premium that firms would pay for the labour that `log_premium` calls forth."""
    paths, years = (
        with_premium(force_paths(economy), jnp.exp(log_premium)),
        schedule.path_years(economy),
    )
    census, markets = compiled(_marriage_markets, plan, economy, paths, markets.warm)
    supply = labour.labour_supply(economy, forces_in(economy, paths, years), census.nation)
    assert economy.skill_demand is not None
    return labour.log_premium(economy, economy.skill_demand, supply), census, markets


def find_equilibrium(economy: Primitives, guess: Guess) -> EconomySolution:
    """Solve in the economy's price mode, and measure the result."""
    paths, years = force_paths(economy), schedule.path_years(economy)
    plan, (trees, lane) = make_plan(economy), schedules(economy)
    warm = guess.warm.under(trees.name)
    if economy.skill_demand is None:
        census, markets = _marriage_markets(plan, economy, paths, warm)
        status, price_residual = Status.combine(markets.status), jnp.zeros(len(years))
    else:
        blank = _Markets(warm, Status(jnp.ones_like(trees.needed)), jnp.zeros(warm.pools.shape[:3]))
        start = jnp.where(guess.premium > 0, guess.premium, paths.skill_premium[: len(years)])
        price, census, markets, cleared, price_residual = labour.clear_market(
            economy, functools.partial(_labour_market, plan, economy), jnp.log(start), blank
        )
        paths = with_premium(paths, jnp.exp(price))
        status = Status.combine(markets.status, cleared)
        status = eqx.tree_at(lambda x: x.steps, status, cleared.steps)

    residual = markets.residual.reshape(-1, economy.ages)
    residual = jnp.where(jnp.isnan(residual), jnp.inf, residual)
    diagnostics = {
        "marriage_residual": in_years(economy, residual, lane, years).max(-1),
        "price_residual": price_residual,
        "worst_market": _worst_market(residual, ~markets.status.converged.ravel(), lane),
        "passes": markets.status.steps.sum(),
    }
    found, arrays = measure(economy, paths, census)
    guess = Guess(markets.warm, paths.skill_premium[: len(years)])
    return EconomySolution(status, found, guess=guess, diagnostics=diagnostics, **arrays)


def _worst_market(
    residual: Float[Array, "lane age"],
    failed: Bool[Array, " lane"],
    lane: Int[Array, "state cohort age"],
) -> Float[Array, " 4"]:
    """The state, cohort, age and residual of the first lane that failed, or else of the worst.

    A lane that fails spoils its branches, so the first is the one to look at.
    """
    culprit = jnp.where(failed.any(), jnp.argmax(failed), jnp.argmax(residual.max(-1)))
    state, cohort, _ = jnp.unravel_index(jnp.argmax(lane == culprit), lane.shape)
    return jnp.array([state, cohort, jnp.argmax(residual[culprit]), residual[culprit].max()], float)
