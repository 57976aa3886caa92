"""Simulated lives, each through the lanes of its own cohort and region."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmarriage.cohorts.equilibrium import Guess
from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.lanes import FamilyLanes, as_mass
from jaxmarriage.cohorts.tree.schedule import among_all, make_trees
from jaxmarriage.core import InputError, Panel
from jaxmarriage.family.backward import solve_values
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.results import simulation
from jaxmarriage.family.results.arrays import Record
from jaxmarriage.family.results.lookup import Solved


def simulate(
    economy: History,
    guess: Guess,
    key: PRNGKeyArray,
    n: int,
    sex: str,
    cohorts: Sequence[float] | None,
) -> Panel:
    """Draw `n` whole lives, spread evenly over `cohorts` and by population over regions."""
    frame, axes, world = economy._frame(), economy.calendar, World(economy.model._family())
    years = np.array(axes.cohorts[1:]) if cohorts is None else np.ravel(cohorts)
    if not years.size or not np.isin(years, axes.cohorts).all():
        raise InputError(
            f"cohorts = {cohorts!r} must be years of entry from {axes.cohorts[0]:g} to "
            f"{axes.cohorts[-1]:g}."
        )
    trees, lanes = make_trees(frame, economy._calendars())
    pools, lanes = guess.warm.under(trees.name).pools, among_all(frame, lanes)
    trees, pools = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), (trees, pools))
    size, population = math.ceil(n / len(years)), economy.tables["population"]

    def cohort(item: tuple[Array, PRNGKeyArray]) -> dict[str, Array]:
        first, second = jax.random.split(item[1])
        region = jax.random.choice(first, len(lanes), (size,), p=population / population.sum())
        route = lanes[region, item[0]]

        def follow(lane: Array, people: Any) -> tuple[Any, dict[str, Array]]:
            own, singles = jax.tree.map(lambda x: x[lane], trees), as_mass(world, pools[lane])
            regimes = FamilyLanes(economy, guess.prices, lane // frame.capacity).regimes(own)
            now = solve_values(
                regimes, regimes.tables()[0], regimes.actual, singles, own.first_age
            )[0]
            record = Record(now.values, now.together, now.entering, now.plans, singles or {})
            return simulation.live(
                Solved(regimes, record), second, size, sex, route == lane, people
            )

        def next_lane(carry: tuple) -> tuple:
            lane, people, seen = carry
            people, new = follow(lane, people)
            seen = {name: jnp.where(route == lane, new[name], x) for name, x in seen.items()}
            return jnp.where(route > lane, route, len(pools)).min(), people, seen

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(follow, route.min(), None))
        # A lane comes after its parent, so visiting lanes in order follows each life through time.
        seen: Any = jax.lax.while_loop(
            lambda x: x[0] < len(pools), next_lane, (route.min(), *blank)
        )[2]
        entry = jnp.full(size, jnp.array(axes.cohorts)[item[0]])
        year = entry[:, None] + axes.step * np.arange(frame.ages)
        return {"region": region, "cohort": entry, "year": year, **seen}

    places = jnp.asarray(np.searchsorted(axes.cohorts, years))
    columns = jax.lax.map(cohort, (places, jax.random.split(key, len(years))))
    columns = {name: x.swapaxes(0, 1).reshape(-1, *x.shape[2:])[:n] for name, x in columns.items()}
    return simulation.panel(world, columns, region=axes.regions)
