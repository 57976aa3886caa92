"""A cohort followed by moving probability mass, which makes moments exact and smooth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core.transforms.tracing import where
from jaxmarriage.family.backward import Period, from_period, zeros
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.tabulate import sum_to, total
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.steps import ageing, choosing, meeting, parting
from jaxmarriage.family.steps.entry import Entry
from jaxmarriage.family.steps.parting import Mass
from jaxmarriage.family.steps.tables import Tables
from jaxmarriage.family.steps.tally import Observer, Sums
from jaxmarriage.numerics.grids.interpolation import materialise


class Cohort(NamedTuple):
    """One or both sexes, by period.

    Attributes:
        arrivals: The mass on the nodes as each period begins.
        mass: The mass once statuses are settled.
        flows: The totals that arrive in each status, as "married", and that move, as
            "married>single"; and the counts behind the diagnostics.
        sums: What each moment is made of.
        marked: For each moment that looks back, the arrivals who met its condition.
    """

    arrivals: Mass
    mass: Mass
    flows: dict[str, Float[Array, " period"]]
    sums: dict[str, list[Sums]]
    marked: dict[str, Mass]


class Start(NamedTuple):
    """Where to take a cohort up: a period, and unless that is 0 its arrivals and marked mass."""

    period: Int[Array, ""]
    people: tuple[Mass, dict[str, Mass]]


def nobody(world: World, people: tuple[str, ...], observer: Observer | None) -> tuple[Mass, dict]:
    """The arrivals and the marked mass of an empty cohort of these sexes."""

    def empty(*sexes: str) -> Mass:
        statuses = (*world.unions, *(SINGLE[x] for x in sexes))
        return {status: jnp.zeros(world.houses[status].shape()) for status in statuses}

    moments = {} if observer is None else observer.moments
    looking = {x: y.person for x, y in moments.items() if y.looks_back and y.person in people}
    return empty(*people), {name: empty(person) for name, person in looking.items()}


def follow(
    regimes: Regimes,
    tables: Any,
    periods: Period,
    entry: Entry,
    people: tuple[str, ...],
    observer: Observer | None = None,
    start: Start | None = None,
) -> Cohort:
    """Move the mass of these sexes through life, and sum it if there is an observer.

    A moment that looks back carries its own copy of the mass: those who met its condition.
    """
    first_world = World(regimes.first)
    statuses = (*first_world.unions, *(SINGLE[x] for x in people))
    moments = {} if observer is None else observer.moments
    moments = {x: y for x, y in moments.items() if y.person in people and not y.is_total_flow}

    def own(name: str) -> tuple[str, ...]:
        return (*first_world.unions, SINGLE[moments[name].person])

    def step(carried: tuple[Mass, dict], inputs: tuple) -> tuple[tuple[Mass, dict], Cohort]:
        (arrivals, marked), (period, version, law) = carried, inputs
        world, table = World(regimes.family(version), period), regimes.pick(tables, version)
        first = (period == 0).astype(float)
        early = {status: first * entry.settled[status] for status in statuses}
        mass, moved, flows = _settle(world, law, arrivals, arrivals, early)
        for name, count in entry.flows.items():
            flows[name] += first * count
        marked = {x: _settle(world, law, y, arrivals, _nobody(y))[0] for x, y in marked.items()}
        following, remarked = _nobody(arrivals), _nobody(marked)
        sums = {x: observer.nothing(x) for x in moments} if observer else {}
        for status in statuses:
            house, plan = world.houses[status], law.plans[status]
            at, here = chosen(world, house, plan), materialise(by_option(house, plan, mass[status]))
            if plan.savings is not None:
                at.places["assets"] = materialise(house.states["assets"].locate(plan.savings))
            following = _age(world, house, law, at, here, following, flows if observer else None)
            if observer is None:
                continue
            values = choosing.spent(world, house, table, chosen(world, house, plan), plan.savings)
            flows |= _euler_errors(world, house, table, plan, values, here)
            cache: dict = {}
            for name, part in observer.parts(world, house, values).items():
                if name not in moments or status not in own(name):
                    continue
                if part.statuses:
                    more = observer.flow_sums(name, part, world, house, arrivals[status], moved)
                    sums[name] = [x + y for x, y in zip(sums[name], more, strict=True)]
                    continue
                if name in marked:
                    met = here * jnp.asarray(part.previously, bool)
                    remarked[name] = _age(world, house, law, at, met, remarked[name], None)
                    counted = (by_option(house, plan, marked[name][status]), {})
                else:
                    counted = (here, cache)
                more = observer.sums(name, part, house, values, *counted)
                sums[name] = [x + y for x, y in zip(sums[name], more, strict=True)]
        later = (following, remarked)
        later = later if start is None else where(period >= start.period, later, carried)
        return later, Cohort(arrivals, mass, flows, sums, carried[1])

    entering = {x: entry.arrivals[x] for x in statuses}, nobody(first_world, people, observer)[1]
    entering = entering if start is None else where(start.period == 0, entering, start.people)
    entering = jax.tree.map(lambda x: x + zeros(regimes, ()), entering)
    inputs = (jnp.arange(len(first_world.ages)), regimes.actual, periods)
    return jax.lax.scan(from_period(start and start.period, step), entering, inputs)[1]


def _nobody(mass: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, mass)


def _settle(
    world: World, law: Period, arrivals: Mass, pools: Mass, settled: Mass
) -> tuple[Mass, Mass, dict[str, Array]]:
    """Add the arrivals to the mass that is already settled, in the statuses that they reach.

    Also return those who change status, by their nodes, and the totals of `Cohort.flows`.
    """
    flows = {status: total(mass) for status, mass in arrivals.items()}
    beyond, parted = 0.0, {}
    for status in world.unions:
        found = parting.part(
            world, world.houses[status], law.parting[status], arrivals[status], None, settled
        )
        settled, flows[f"{status}>single"], beyond = found[0], found[1], beyond + found[2]
        parted[f"{status}>single"] = arrivals[status] * sum(
            x.apart for x in law.parting[status].verdicts
        )
        if status in law.bargains:
            present = jax.lax.stop_gradient(arrivals[status]).sum(0)
            names = ("non_monotone", "with_second_root")
            for name, there in zip(names, law.bargains[status].irregular, strict=True):
                flows[name] = flows.get(name, 0.0) + total(present * there)
    settled, moved = parting.move(world, law.moves, settled)
    settled, joined, signs = meeting.join(world, law.meetings, arrivals, pools, settled)
    signs["beyond assets"] = jnp.asarray(beyond + signs.get("beyond assets", 0.0))
    flows |= {name: total(mass) for name, mass in (moved | joined).items()}
    return settled, parted | moved | joined, flows | signs


def chosen(world: World, house: Household, plan: choosing.Plan) -> Points:
    """The nodes with every option, or with the best one."""
    nodes = world.nodes(house, choosing=True)
    return nodes if plan.option is None else nodes | house.choosing(plan.option)


def by_option(house: Household, plan: choosing.Plan, mass: Array) -> Array:
    """Mass split by passing shocks and by the options that it chooses."""
    mass = mass * choosing.passing_chances(house)
    return mass if plan.probability is None else mass * plan.probability


def _age(
    world: World,
    house: Household,
    law: Period,
    at: Points,
    mass: Array,
    following: Mass,
    flows: dict[str, Array] | None,
) -> Mass:
    """Move mass to its savings and then into the next period, counting what leaves the grids."""
    plan, motion = law.plans[house.status], law.ageing[house.status]
    saved = mass
    if plan.savings is not None or plan.option is not None:
        saved = house.add(
            jnp.zeros_like(mass, shape=ageing.remembered(house, motion)), mass, at.places
        )
    if flows is not None:
        flows["beyond assets"] += house.beyond_assets(mass, at.places)
        for name, chance in motion.escape.items():
            # What is drawn after the last period matters to nobody.
            lost = total(sum_to(jax.lax.stop_gradient(saved), chance.shape) * chance) * ~world.last
            flows[f"beyond {name}"] = flows.get(f"beyond {name}", 0.0) + lost
    return ageing.age(world, house, motion, saved, following)


def _euler_errors(
    world: World,
    house: Household,
    tables: Tables | None,
    plan: choosing.Plan,
    values: dict,
    mass: Array,
) -> dict[str, Array]:
    """The mass that saves, and its total relative error in spending."""
    if tables is None or plan.savings is None or plan.marginal is None:
        return {}
    tables, spending, mass = jax.lax.stop_gradient((tables, values["spending"], mass))
    row = choosing.row_at(
        house, tables.rows(house.status, world.period), chosen(world, house, plan)
    )
    implied = tables.inverse(jnp.maximum(plan.marginal.astype(float), 1e-30), row)
    # Savings at the limit may lie above it by a rounding error.
    inside = plan.savings > world.least_saving + 1e-9
    if world.saving is not None and world.saving.ceiling:
        inside &= plan.savings < world.saving.grid[-1] - 1e-9
    errors = materialise(abs(implied / spending - 1))
    savers = materialise(jnp.where(inside, sum_to(mass, errors.shape), 0.0))
    error = total(savers * errors)
    return {f"savers {house.status}": total(savers), f"euler {house.status}": error}
