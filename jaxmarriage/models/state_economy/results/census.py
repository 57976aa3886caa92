"""From solved lanes to results by state and year, and the nation's."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxmarriage.models.state_economy import labour
from jaxmarriage.models.state_economy.inputs.environment import Paths
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.lane import Record
from jaxmarriage.models.state_economy.lanes.schedule import entry_years, path_years, span
from jaxmarriage.models.state_economy.results import life_cycle, moments
from jaxmarriage.models.state_economy.results.welfare import lifetime
from jaxmarriage.models.state_economy.year.tally import Tally

Lanes = Int[Array, "state cohort age"]


class Census(NamedTuple):
    """All that is kept of the lanes.

    Attributes:
        nation: Totals by year and age, with states weighted by population.
        series: Each state's yearly moments, and those by age.
        college_gain: Each state's, for its entrants.
        outcomes: Each state's, for the event study.
        lifetime: What `welfare.lifetime` gives.
    """

    nation: Tally
    series: dict[str, Float[Array, "state year ..."]]
    college_gain: Float[Array, "state year sex"]
    outcomes: Float[Array, "state event_year outcome"]
    lifetime: dict[str, Float[Array, "state cohort ..."]]


def in_years(
    economy: Primitives, table: PyTree, lane: Int[Array, "*state cohort age"], years: np.ndarray
) -> PyTree:
    """Rearrange tables by (lane, age) as (state, year, age). The state axis may be absent."""
    ages = np.arange(economy.ages)
    lane = lane[..., years[:, None] - ages - entry_years(economy)[0], ages]
    return jax.tree.map(lambda x: x[lane, ages], table)


def forces_in(economy: Primitives, paths: Paths, years: np.ndarray) -> Paths:
    """The forces in some years of the horizon."""
    return Paths(*(path[years - economy.steady_year] for path in paths))


def count_tree(
    economy: Primitives, paths: Paths, record: Record, lane: Lanes, shares: Float[Array, " state"]
) -> Census:
    """The states that share a tree, and their part of the nation."""
    years, horizon = span(economy.moment_years), path_years(economy)

    def add(total: Tally, state: tuple[Array, Array]) -> tuple[Tally, None]:
        own = in_years(economy, record.tally, state[0], horizon)
        return jax.tree.map(lambda x, y: x + state[1] * y, total, own), None

    # State by state, so that a Jacobian of national moments holds no table of all of them.
    nobody = jax.tree.map(lambda x: jnp.zeros((len(horizon), *x.shape[1:])), record.tally)
    nation = jax.lax.scan(add, nobody, (lane, shares))[0]
    gain = record.college_gain[lane[:, years - entry_years(economy)[0], 0]]
    states = in_years(economy, record.tally, lane, years)
    series = moments.series(economy, forces_in(economy, paths, years), states, gain)
    series |= life_cycle.pooled(states)
    studied = in_years(economy, record.tally, lane, span(economy.event_years))
    outcomes = moments.event_outcomes(economy, studied)
    totals = lifetime(economy, record, lane)
    return Census(nation, OrderedDict(series), gain, outcomes, OrderedDict(totals))


def measure(
    economy: Primitives, paths: Paths, census: Census
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The moments, and the solution's other arrays."""
    years, horizon, nation = span(economy.moment_years), path_years(economy), census.nation

    def nation_in(years: np.ndarray) -> Tally:
        return jax.tree.map(lambda x: x[years - horizon[0]], nation)

    gain = jnp.tensordot(economy.population / economy.population.sum(), census.college_gain, 1)
    found = {
        **moments.series(economy, forces_in(economy, paths, years), nation_in(years), gain),
        **moments.assets_by_age(economy, nation_in(span(economy.asset_years))),
        **moments.event_study(economy, census.outcomes, span(economy.event_years)),
        **life_cycle.by_age(nation_in(years)),
        **life_cycle.by_period(economy, nation),
        "old_divorce_hazard": life_cycle.old_divorce_hazard(nation),
        **{f"{name}_by_state": x for name, x in census.series.items()},
    }

    forces = forces_in(economy, paths, horizon)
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
        **census.lifetime,
    }
    return found, arrays
