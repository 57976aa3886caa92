"""From solved lanes to results by state and year, and the nation's."""

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.cohorts.tree.forest import national
from jaxmarriage.models.state_economy import labour
from jaxmarriage.models.state_economy.inputs.environment import Paths
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import entry_years, make_frame, path_years, span
from jaxmarriage.models.state_economy.lanes.lane import Record
from jaxmarriage.models.state_economy.results import life_cycle, moments
from jaxmarriage.models.state_economy.results.welfare import lifetime
from jaxmarriage.models.state_economy.year.tally import Tally

Lanes = Int[Array, "state cohort age"]


class States(NamedTuple):
    """What is kept of each state.

    Attributes:
        series: Its yearly moments, and those by age.
        college_gain: For its entrants.
        outcomes: For the event study.
        lifetime: What `welfare.lifetime` gives.
    """

    series: dict[str, Float[Array, "state year ..."]]
    college_gain: Float[Array, "state year sex"]
    outcomes: Float[Array, "state event_year outcome"]
    lifetime: dict[str, Float[Array, "state cohort ..."]]


def forces_in(economy: Primitives, paths: Paths, years: np.ndarray) -> Paths:
    """The forces in some years of the horizon."""
    return jax.tree.map(lambda path: path[years - economy.steady_year], paths)


def count_tree(
    economy: Primitives, paths: Paths, record: Record, lane: Lanes, shares: Float[Array, " state"]
) -> tuple[Tally, States]:
    """The part of the nation that shares a tree, and its states."""
    years, frame = span(economy.moment_years), make_frame(economy)
    gain = record.college_gain[lane[:, years - entry_years(economy)[0], 0], 0]
    in_years = functools.partial(frame.in_years, record.tally, lane)
    states = describe_states(economy, paths, in_years, gain, lifetime(economy, record, lane))
    return national(frame, record.tally, lane, shares), states


def describe_states(
    economy: Primitives,
    paths: Paths,
    in_years: Callable[[np.ndarray], Tally],
    gain: Float[Array, "state year sex"],
    totals: dict[str, Array],
) -> States:
    """What is kept of some states, given a function for their totals in any years."""
    years = span(economy.moment_years)
    states = in_years(years)
    series = moments.series(economy, forces_in(economy, paths, years), states, gain)
    series |= life_cycle.pooled(states)
    outcomes = moments.event_outcomes(economy, in_years(span(economy.event_years)))
    return States(OrderedDict(series), gain, outcomes, OrderedDict(totals))


def measure(
    economy: Primitives, paths: Paths, nation: Tally, census: States
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The moments, and the solution's other arrays."""
    years, horizon = span(economy.moment_years), path_years(economy)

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
        **forces.named(),
        "skill_demand": demand,
        "gender_demand": forces.gender_ratio / (1 + forces.gender_ratio),
        "labour_supply": supply,
        **labour.accounts(economy, forces, nation, demand),
        **moments.by_age(nation),
        "people": nation,
        **census.lifetime,
    }
    return found, arrays
