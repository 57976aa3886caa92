"""The whole transition: every tree of lanes, the prices, and the results by state and year."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.core import Status, compiled
from jaxmarriage.core.sharding import sharded_blocks
from jaxmarriage.models.state_economy import labour, moments
from jaxmarriage.models.state_economy.environment import (
    Paths,
    force_paths,
    make_tastes,
    with_premium,
)
from jaxmarriage.models.state_economy.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.lane import Record
from jaxmarriage.models.state_economy.primitives import Primitives
from jaxmarriage.models.state_economy.schedule import (
    Chunks,
    calendars,
    chunk_capacity,
    entry_years,
    make_schedule,
    tree_count,
)
from jaxmarriage.models.state_economy.solution import EconomySolution
from jaxmarriage.models.state_economy.tally import Tally
from jaxmarriage.models.state_economy.tree import Warm, entrants_assets, grow, grow_in_parts
from jaxmarriage.models.state_economy.welfare import lifetime
from jaxmarriage.parallel.batching import chunked_map


class Guess(NamedTuple):
    """A warm start: the pools of every lane, and the premium, which is zero if unknown."""

    warm: Warm
    premium: Float[Array, " path_year"]


class _Markets(NamedTuple):
    """How the marriage markets ended, by tree, chunk and lane."""

    warm: Warm
    status: Status
    residual: Float[Array, "tree chunk lane age"]


def path_years(economy: Primitives) -> Int[np.ndarray, " path_year"]:
    """The horizon, which opens with the old steady state."""
    return np.arange(economy.steady_year, economy.last_year + 1)


def span(years: tuple[int, int]) -> Int[np.ndarray, " year"]:
    """The years from the first to the last."""
    return np.arange(years[0], years[1] + 1)


def cold_start(economy: Primitives) -> Guess:
    """A guess that holds no information."""
    chunks = (tree_count(economy), chunk_capacity(economy))
    lanes = (economy.cohort_batch, economy.ages, economy.meeting_nodes, SINGLE_TYPES)
    warm = Warm(jnp.full(chunks, -1.0, float), jnp.zeros(chunks + lanes))
    return Guess(warm, jnp.zeros(len(path_years(economy))))


def schedules(economy: Primitives) -> tuple[Chunks, Int[Array, "state cohort age"]]:
    """Each tree's chunks, and the position among all lanes of each state, cohort and age."""
    chunks, lane = jax.vmap(lambda calendar: make_schedule(economy, calendar))(calendars(economy))
    offset = chunks.entry[0].size * np.arange(len(lane)).reshape(-1, 1, 1, 1)
    return chunks, (lane + offset).reshape(-1, *lane.shape[2:])


def _flat(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[3:]), tree)


def _marriage_markets(economy: Primitives, paths: Paths, warm: Warm) -> tuple[Record, _Markets]:
    """Solve every state at given prices. Devices share out the trees, or one tree's cohorts."""
    tastes = make_tastes(economy)
    trees = (entrants_assets(economy), schedules(economy)[0], warm)
    if tree_count(economy) > 1:
        grown = sharded_blocks(
            lambda block: chunked_map(
                lambda tree: grow(economy, tastes, paths, *tree), block, economy.state_batch
            ),
            trees,
        )
    else:
        only = grow_in_parts(economy, tastes, paths, *jax.tree.map(lambda x: x[0], trees))
        grown = jax.tree.map(lambda x: x[None], only)
    return _flat(grown.record), _Markets(grown.warm, grown.status, grown.residual)


def _in_years(economy: Primitives, table: PyTree, years: np.ndarray) -> PyTree:
    """Rearrange tables by (lane, age) as (state, year, age)."""
    ages = np.arange(economy.ages)
    lane = schedules(economy)[1][:, years[:, None] - ages - entry_years(economy)[0], ages]
    return jax.tree.map(lambda x: x[lane, ages], table)


def _national(economy: Primitives, by_state: PyTree) -> PyTree:
    weights = economy.population / economy.population.sum()
    return jax.tree.map(lambda x: jnp.tensordot(weights, x, 1), by_state)


def _nation(economy: Primitives, table: PyTree) -> PyTree:
    """Tables by (lane, age) as national ones by (year, age), with no table by state between."""
    ages, years = np.arange(economy.ages), path_years(economy)
    lane = schedules(economy)[1][:, years[:, None] - ages - entry_years(economy)[0], ages]

    def add(total: PyTree, state: tuple[Array, Array]) -> tuple[PyTree, None]:
        own, weight = state
        return jax.tree.map(lambda x, y: x + weight * y[own, ages], total, table), None

    nothing = jax.tree.map(lambda x: jnp.zeros((len(years), *x.shape[1:])), table)
    return jax.lax.scan(add, nothing, (lane, economy.population / economy.population.sum()))[0]


def _forces_in(economy: Primitives, paths: Paths, years: np.ndarray) -> Paths:
    return Paths(*(path[years - economy.steady_year] for path in paths))


def _labour_market(
    economy: Primitives, log_premium: Array, markets: _Markets
) -> tuple[Array, Record, _Markets]:
    """The premium that firms would pay for the labour that `log_premium` calls forth."""
    paths, years = with_premium(force_paths(economy), jnp.exp(log_premium)), path_years(economy)
    record, markets = compiled(_marriage_markets, economy, paths, markets.warm)
    nation = _nation(economy, record.tally)
    supply = labour.labour_supply(economy, _forces_in(economy, paths, years), nation)
    assert economy.skill_demand is not None
    return labour.log_premium(economy, economy.skill_demand, supply), record, markets


def find_equilibrium(economy: Primitives, guess: Guess) -> EconomySolution:
    """Solve in the economy's price mode, and measure the result."""
    paths, years = force_paths(economy), path_years(economy)
    if economy.skill_demand is None:
        record, markets = _marriage_markets(economy, paths, guess.warm)
        status, price_residual = Status.combine(markets.status), jnp.zeros(len(years))
    else:
        lanes = guess.warm.pools.shape[:3]
        blank = _Markets(
            guess.warm, Status(jnp.ones(lanes, bool)), jnp.zeros((*lanes, economy.ages))
        )
        start = jnp.where(guess.premium > 0, guess.premium, paths.skill_premium[: len(years)])
        options = {"tolerance": economy.tolerance, "max_steps": economy.max_steps}
        price, record, markets, cleared, price_residual = labour.clear_market(
            _labour_market, economy, jnp.log(start), blank, options
        )
        paths = with_premium(paths, jnp.exp(price))
        status = Status.combine(markets.status, cleared)
        status = eqx.tree_at(lambda x: x.steps, status, cleared.steps)

    lane = schedules(economy)[1]
    residual, failed = _flat(markets.residual), ~_flat(markets.status.converged)
    residual = jnp.where(jnp.isnan(residual), jnp.inf, residual)
    diagnostics = {
        "marriage_residual": _in_years(economy, residual, years).max(-1),
        "price_residual": price_residual,
        "worst_market": _worst_market(residual, failed, lane),
        "passes": markets.status.steps.sum(),
    }
    found, arrays = _measure(economy, paths, record, lane)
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


def _measure(
    economy: Primitives, paths: Paths, record: Record, lane: Int[Array, "state cohort age"]
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The moments, and the solution's other arrays."""

    def states_in(years: np.ndarray) -> Tally:
        return _in_years(economy, record.tally, years)

    years, horizon = span(economy.moment_years), path_years(economy)
    states, nation = states_in(years), _nation(economy, record.tally)

    def nation_in(years: np.ndarray) -> Tally:
        return jax.tree.map(lambda x: x[years - horizon[0]], nation)

    gain = record.college_gain[lane[:, years - entry_years(economy)[0], 0]]
    forces = _forces_in(economy, paths, years)
    by_state = moments.series(economy, forces, states, gain)
    event_years = span(economy.event_years)
    found = {
        **moments.series(economy, forces, nation_in(years), _national(economy, gain)),
        **moments.assets_by_age(economy, nation_in(span(economy.asset_years))),
        **moments.event_study(economy, states_in(event_years), event_years),
        **{f"{name}_by_state": x for name, x in by_state.items()},
    }

    forces = _forces_in(economy, paths, horizon)
    supply = labour.labour_supply(economy, forces, nation)
    demand = economy.skill_demand
    demand = (
        labour.implied_demand(economy, forces.skill_premium, supply) if demand is None else demand
    )
    arrays = {
        **forces._asdict(),
        "skill_demand": demand,
        "gender_demand": forces.gender_ratio / (1 + forces.gender_ratio),
        "labour_supply": supply,
        **labour.accounts(economy, forces, nation, demand),
        **moments.by_age(nation),
        "people": nation,
        **lifetime(economy, record, lane),
    }
    return found, arrays
