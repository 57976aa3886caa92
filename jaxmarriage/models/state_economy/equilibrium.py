"""The whole transition: every tree of lanes, and the prices that they face."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.cohorts.tree.clearing import Prices, clear
from jaxmarriage.cohorts.tree.forest import Census, arranged, take_census, worst_market
from jaxmarriage.cohorts.tree.lanes import Markets, Warm
from jaxmarriage.cohorts.tree.plan import make_plan
from jaxmarriage.core import Status
from jaxmarriage.models.state_economy import labour
from jaxmarriage.models.state_economy.inputs.environment import (
    Paths,
    force_paths,
    make_tastes,
    with_prices,
)
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import (
    calendars,
    make_frame,
    needs,
    path_years,
    schedules,
)
from jaxmarriage.models.state_economy.lanes.setting import Setting, entrants_assets
from jaxmarriage.models.state_economy.results.census import count_tree, forces_in, measure
from jaxmarriage.models.state_economy.results.solution import EconomySolution
from jaxmarriage.models.state_economy.year.tally import Tally


class Guess(NamedTuple):
    """A warm start: the pools of every lane, the premium (zero if unknown) and any levy."""

    warm: Warm
    premium: Float[Array, " path_year"]
    levy: Float[Array, " path_year"] | None = None


def cold_start(economy: Primitives) -> Guess:
    """A guess that holds no information."""
    frame = make_frame(economy)
    lanes, nothing = (frame.trees, frame.capacity), jnp.zeros(len(frame.path_years))
    pools = jnp.zeros((*lanes, economy.ages, economy.meeting_nodes, SINGLE_TYPES))
    levy = None if economy.revenue_path is None else nothing
    return Guess(Warm(jnp.full(lanes, -1, int), pools), nothing, levy)


def _census(economy: Primitives, paths: Paths, warm: Warm) -> Census:
    """Solve every state at given prices."""
    frame, tastes, assets = make_frame(economy), make_tastes(economy), entrants_assets(economy)
    return take_census(
        make_plan(frame, needs(economy)),
        frame,
        calendars(economy),
        economy.population,
        lambda tree: Setting(economy, tastes, paths, assets[tree]),
        functools.partial(count_tree, economy, paths),
        warm,
    )


def _at_prices(economy: Primitives, prices: Prices) -> Paths:
    """The forces, with the unknowns: first any log premium, and last any levy."""
    return with_prices(
        force_paths(economy),
        skill_premium=None if economy.skill_demand is None else jnp.exp(prices[:, 0]),
        levy=None if economy.revenue_path is None else prices[:, -1],
    )


def _conditions(economy: Primitives, prices: Prices, nation: Tally) -> Prices:
    """The log premium less what firms would pay, and the budget's surplus over earnings."""
    forces, found = forces_in(economy, _at_prices(economy, prices), path_years(economy)), []
    if economy.skill_demand is not None:
        supply = labour.labour_supply(economy, forces, nation)
        found.append(prices[:, 0] - labour.log_premium(economy, economy.skill_demand, supply))
    if economy.revenue_path is not None:
        earnings, revenue = labour.earnings_and_revenue(economy, forces, nation)
        found.append((revenue - economy.revenue_path) / earnings)
    return jnp.stack(found, -1)


def find_equilibrium(economy: Primitives, guess: Guess) -> EconomySolution:
    """Solve in the economy's price mode, and measure the result."""
    paths, frame, (trees, lane) = force_paths(economy), make_frame(economy), schedules(economy)
    warm, years, start = arranged(guess.warm, trees), len(frame.path_years), []
    if economy.skill_demand is not None:
        start += [jnp.log(jnp.where(guess.premium > 0, guess.premium, paths.skill_premium[:years]))]
    if economy.revenue_path is not None:
        start += [jnp.zeros(years) if guess.levy is None else guess.levy]
    gaps = jnp.zeros((years, 1))
    if start:
        blank = Markets(warm, Status(trees.needed), jnp.zeros((*trees.name.shape, frame.ages)))
        prices, nation, states, markets, cleared, gaps = clear(
            lambda prices, markets: _census(economy, _at_prices(economy, prices), markets.warm),
            functools.partial(_conditions, economy),
            jnp.stack(start, -1),
            blank,
            economy.tolerance,
            economy.max_steps,
        )
        paths, status = _at_prices(economy, prices), Status.combine(markets.status, cleared)
        status = eqx.tree_at(lambda x: x.steps, status, cleared.steps)
    else:
        nation, states, markets = _census(economy, paths, warm)
        status = Status.combine(markets.status)

    residual = markets.residual.reshape(-1, economy.ages)
    residual = jnp.where(jnp.isnan(residual), jnp.inf, residual)
    diagnostics = {
        "marriage_residual": frame.in_years(residual, lane, frame.path_years).max(-1),
        "price_residual": abs(gaps[:, 0]) * (economy.skill_demand is not None),
        "worst_market": worst_market(residual, ~markets.status.converged.ravel(), lane),
        "passes": markets.status.steps.sum(),
    }
    if economy.revenue_path is not None:
        diagnostics["budget_residual"] = gaps[:, -1]
    found, arrays = measure(economy, paths, nation, states)
    guess = Guess(markets.warm, arrays["skill_premium"], arrays.get("levy"))
    return EconomySolution(status, found, guess=guess, diagnostics=diagnostics, **arrays)
