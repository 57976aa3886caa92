"""A whole life cycle: tables, values, the market's equilibrium, reforms, mass and moments."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import Status
from jaxmarriage.family import size
from jaxmarriage.family.backward import Period, solve_values, zeros
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.forward import Cohort, follow
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.steps import meeting
from jaxmarriage.family.steps.entry import Entry
from jaxmarriage.family.steps.parting import Mass
from jaxmarriage.family.steps.tally import Observer
from jaxmarriage.numerics.solvers.fixed_point import fixed_point


class Life(NamedTuple):
    """Everything that a solve finds, in the engine's own shapes.

    Attributes:
        world: The declaration in its first period.
        status: How the solve ended.
        tables: The tables of utility, for each version of the parameters.
        periods: The values and laws of motion that people act on.
        cohorts: For each sex that is followed, its cohort. With a market, both have the same.
        moments: By name.
        pools: For each belief, the singles that are expected; None without a market.
    """

    world: World
    status: Status
    tables: Any
    periods: Period
    cohorts: dict[str, Cohort]
    moments: dict[str, Float[Array, "..."]]
    pools: Mass | None


def cold_start(regimes: Regimes) -> Mass | None:
    """Half of each sex is single, evenly over its states; None if there can be no market."""
    family = regimes.first
    if type(family).market is Hooks.market:
        return None
    layout, start = Layout(family), {}
    for status in (SINGLE[person] for person in layout.people):
        shape = [1 if state.passing else state.size for state in layout.states[status].values()]
        start[status] = jnp.full((*np.shape(regimes.schedules), 1, 1, *shape), 0.5 / np.prod(shape))
    return start


def solve_life(regimes: Regimes, guess: Mass | None, *, everyone: bool = False) -> Life:
    """Solve under each belief in turn, and follow the cohort through what comes about.

    Where no market clears, each sex has its own couples. A sex is then followed only if a moment
    describes it, or for `everyone`.
    """
    world = World(regimes.first)
    size.require_room(world)
    observer = Observer(world)
    table, tabulated = regimes.tables()
    market = meeting.search(world)
    guess = None if market is None else guess or cold_start(regimes)
    (periods, entry, cohort), pools, statuses = _each_belief(regimes, table, guess, observer)

    cohorts = {}
    for people in passes(world, observer, everyone):
        followed = cohort or follow(regimes, table, periods, entry, people, observer)
        cohorts |= dict.fromkeys(people, followed)
    moments = {}
    for name, moment in observer.moments.items():
        cohort = cohorts[moment.person]
        moments[name] = observer.finish(
            name, observer.totals(world, name, cohort.sums, cohort.flows)
        )
    moments |= entry.moments

    sound = is_sound(world, periods, next(iter(cohorts.values()))) & tabulated.converged.all()
    status = Status.combine(tabulated if market is None else statuses)
    status = replace(status, converged=status.converged & sound)
    return Life(world, status, table, periods, cohorts, moments, pools)


def passes(world: World, observer: Observer, everyone: bool) -> list[tuple[str, ...]]:
    """The sexes that are followed together, for each forward pass."""
    if meeting.search(world) is not None or not meeting.meetings_exist(world):
        return [world.people]
    asked = {moment.person for moment in observer.moments.values()} or {world.people[0]}
    return [(x,) for x in world.people if everyone or x in asked]


def is_sound(world: World, periods: Period, cohort: Cohort, first: Any = 0) -> Bool[Array, ""]:
    """Whether all is finite and solved from a period on, and no chance of meeting exceeds one."""
    # A NaN anywhere later in life reaches the first period's values, or the cohort's mass.
    flows, skipped = cohort.flows, jnp.arange(len(world.ages)) < first
    reached = [x[first].sum() for x in periods.values.values()]
    reached += [flows[x][-1] for x in world.houses if x in flows]
    chances = [flows[name] <= 1 + 1e-9 for name in flows if name.startswith("meeting ")]
    return jnp.isfinite(sum(reached)) & (jnp.stack([periods.solved, *chances]) | skipped).all()


def _each_belief(
    regimes: Regimes, table: Any, guess: Mass | None, observer: Observer
) -> tuple[tuple[Period, Entry, Cohort | None], Mass | None, Status]:
    """From the period in which a belief arrives, people act on it; before that, on the last.

    With a market, the equilibrium also gives the cohort.
    """
    world = World(regimes.first)
    market = meeting.search(world)

    def outcome(earlier: Any, schedule: Array, known_from: Array, pools: Mass | None) -> tuple:
        periods, entry = solve_values(regimes, table, schedule, pools)
        if earlier is not None:
            new = jnp.arange(len(schedule)) >= known_from

            def latest(now: Array, before: Array) -> Array:
                return jnp.where(new.reshape(-1, *[1] * (now.ndim - 1)), now, before)

            entry = jax.tree.map(lambda *x: jnp.where(new[0], *x), entry, earlier[1])
            periods = jax.tree.map(latest, periods, earlier[0])
        if market is None:
            return periods, entry, None
        # The pools that people expect move at the meeting rates that they expect.
        believed = replace(regimes, schedules=schedule[None])
        return periods, entry, follow(believed, table, periods, entry, world.people, observer)

    def under(earlier: Any, belief: tuple) -> tuple[Any, tuple[Mass | None, Status]]:
        schedule, known_from, start = belief
        if market is None:
            return outcome(earlier, schedule, known_from, None), (None, Status.direct())

        def arrivals(pools: Mass, carry: Array) -> tuple:
            found = outcome(earlier, schedule, known_from, pools)
            return {status: found[2].arrivals[status] for status in pools}, found, carry

        # With a carry, the results are kept from the last pass, which is then compiled only once.
        pools, status, found, _ = fixed_point(
            arrivals,
            start,
            tolerance=market.tolerance,
            max_steps=market.max_steps,
            mixing=market.mixing,
            linear_solver="iterative",
            has_aux=True,
            carry=jnp.zeros(()),
            stability="ignore",
        )
        return found, (pools, status)

    beliefs = (jnp.asarray(regimes.schedules), jnp.asarray(regimes.known_from), guess)
    first = jax.tree.map(lambda x: x[0], beliefs)
    if len(beliefs[1]) == 1:
        found, (pools, status) = under(None, first)
        return found, jax.tree.map(lambda x: x[None], pools), status
    shapes = jax.eval_shape(outcome, None, *first)
    blank = jax.tree.map(lambda x: zeros(regimes, x.shape).astype(x.dtype), shapes)
    found, (pools, statuses) = jax.lax.scan(under, blank, beliefs)
    return found, pools, statuses
