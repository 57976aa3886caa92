"""What households do once statuses are settled: their discrete choices and their spending."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import InputError
from jaxmarriage.family.declare.options import Logit, Probit
from jaxmarriage.family.grid.household import OPTION, Household, Points
from jaxmarriage.family.grid.tabulate import Values, along, sum_to, total
from jaxmarriage.family.grid.world import World, expect
from jaxmarriage.family.steps.allocation import Budget
from jaxmarriage.family.steps.saving import Problem, save
from jaxmarriage.family.steps.tables import Tables, added_utility, amounts_at, cash_on_offer
from jaxmarriage.numerics.grids.interpolation import materialise
from jaxmarriage.numerics.special.distributions import normal_density
from jaxmarriage.numerics.special.normal_tail import tail_probability

# The lead of an option that has no rival.
_NO_CONTEST = 1e30


class Plan(NamedTuple):
    """What one kind of household does. With no taste shocks, only the best two are kept.

    Attributes:
        savings: End-of-period assets; None if nobody saves. Under taste shocks it has one entry
            along the axes that it does not depend on.
        probability: The chance of each option, under taste shocks.
        option: The best option, if there are several and no shocks.
        second: Then the next best, which decides the choice between nodes.
        lead: The weighted value of the best over it.
        second_savings: The savings under it.
        marginal: The marginal value of savings, for Euler errors.
    """

    savings: Float[Array, "..."] | None = None
    probability: Float[Array, "..."] | None = None
    option: Int[Array, "..."] | None = None
    second: Int[Array, "..."] | None = None
    lead: Float[Array, "..."] | None = None
    second_savings: Float[Array, "..."] | None = None
    marginal: Float[Array, "..."] | None = None


class Planned(NamedTuple):
    """Each status's plan and its members' values; the share of grids that folded; and success."""

    plans: dict[str, Plan]
    values: dict[str, Float[Array, "member ..."]]
    folded: Float[Array, ""]
    solved: Bool[Array, ""]


def plan(world: World, tables: Tables | None, futures: dict[str, Array]) -> Planned:
    """Maximise each household's weighted value, and give each member their own value of that."""
    nodes = {x: world.nodes(house, choosing=True).values for x, house in world.houses.items()}
    offers = {x: cash_on_offer(world, house, nodes[x]) for x, house in world.houses.items()}
    weights = {x: nodes[x].get("power", jnp.ones((1,) * world.houses[x].rank)) for x in nodes}
    saved, folded, solved = {}, jnp.zeros(()), jnp.array(True)
    if tables is not None:
        rows = {x: tables.rows(x, world.period) for x in nodes}
        problems = {
            x: Problem(futures[x][0], futures[x][-1], offers[x][0], weights[x], rows[x])
            for x in nodes
        }
        saved = save(world, tables, problems)
        folds = [x.folded for x in saved.values()]
        folded = jnp.asarray(sum(map(total, folds))) / sum(x.size for x in folds)
    plans, values = {}, {}
    for status, house in world.houses.items():
        cash, offered = offers[status]
        if tables is None:
            spent = world.dated(nodes[status] | {"spending": cash})
            utility, _, found = Budget(world, house).direct(spent)
            solved &= jnp.all(found if offered is None else found | ~offered)
            value, kept = jnp.moveaxis(utility, -1, 0) + futures[status], Plan()
        else:
            own = saved[status]
            value = jnp.stack([own.hers, own.his][: len(house.members)])
            value += added_utility(world, house, tables, nodes[status])
            kept = Plan(savings=own.savings, marginal=own.marginal)
        value, plans[status] = _choose(world, house, value, weights[status], offered, kept)
        value = sum_to(value * passing_chances(house), (len(value), *house.shape()))
        values[status] = jnp.broadcast_to(value, (len(value), *house.shape()))
    return Planned(plans, materialise(values), folded, solved)


def passing_chances(house: Household) -> Float[Array, "..."] | float:
    """The chance of each combination of passing shocks."""
    chances = 1.0
    for name, state in house.states.items():
        if state.passing:
            chances *= along(state.start().chances, house.axes.index(name), house.rank)
    return chances


def _choose(
    world: World, house: Household, values: Array, weight: Array, offered: Array | None, kept: Plan
) -> tuple[Float[Array, "member ..."], Plan]:
    """Pick among the options by the weighted value."""
    shape = house.shape(choosing=True)
    values = jnp.broadcast_to(values, (len(values), *shape))
    whole = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), kept)
    if house.options == 1:
        return values, whole
    values = values if offered is None else jnp.where(offered, values, 0.0)
    joint = values[0] if len(values) == 1 else weight * values[0] + (1 - weight) * values[1]
    known = world.weighted(house, house.nodes()).values
    with world.blaming("taste_shocks", house.status):
        shocks = world.ask("taste_shocks", house.status, known)
        expect(shocks, Logit | Probit, "fm.Logit(scale), fm.Probit(scale) or None")
        if isinstance(shocks, Probit) and house.options != 2:
            raise InputError(f"Probit needs two options, not {house.options}. Use fm.Logit.")
    if shocks is None:
        joint = joint if offered is None else jnp.where(offered, joint, -jnp.inf)
        best, second, lead = materialise(_best_two(jax.lax.stop_gradient(joint)))
        other = None if whole.savings is None else _pick(whole.savings, second).astype(jnp.float32)
        kept = jax.tree.map(lambda x: _pick(x, best), whole)
        kept = kept._replace(option=best, second=second, lead=lead, second_savings=other)
        return jnp.stack([_pick(x, best) for x in values]), kept
    if isinstance(shocks, Probit):
        first, bonus = materialise(_probit(joint, offered, shocks.scale))
        value = first * values[:, :, :1] + (1 - first) * values[:, :, 1:] + bonus
        return value, kept._replace(probability=jnp.concatenate([first, 1 - first], OPTION))
    chances, bonus = _logit(joint, offered, shocks.scale)
    value = (chances * values).sum(OPTION + 1, keepdims=True) + bonus
    return value, kept._replace(probability=chances)


def _best_two(values: Array) -> tuple[Int[Array, "..."], Int[Array, "..."], Float[Array, "..."]]:
    """The best option, the next, and the gap between them. A NaN counts as best, so it shows.

    Options are taken one by one, which on a CPU is faster than two searches along their axis.
    """
    top, *others = jnp.split(jnp.where(jnp.isnan(values), jnp.inf, values), values.shape[1], OPTION)
    best = second = jnp.zeros(top.shape, jnp.int32)
    runner_up = jnp.full_like(top, -jnp.inf)
    for option, value in enumerate(others, 1):
        second = jnp.where(value > top, best, jnp.where(value > runner_up, option, second))
        best = jnp.where(value > top, option, best)
        runner_up, top = jnp.maximum(runner_up, jnp.minimum(top, value)), jnp.maximum(top, value)
    return best, second, jnp.minimum(top - runner_up, _NO_CONTEST).astype(jnp.float32)


def _pick(array: Array, option: Int[Array, "..."]) -> Array:
    return jnp.take_along_axis(
        array, option, OPTION, mode="promise_in_bounds", wrap_negative_indices=False
    )


def _probit(values: Array, offered: Array | None, scale: Array) -> tuple[Array, Array]:
    """The first option's chance, and the expected shock. With a scale of zero, ties share."""
    lead = (values[:, 1:] - values[:, :1]) * (1 / jnp.where(scale > 0, scale, 1.0))
    if offered is not None:
        first, second = jnp.split(jnp.broadcast_to(offered, values.shape), 2, OPTION)
        lead = jnp.where(first & second, lead, 80.0 * second - 40)
    chance = jnp.where(scale > 0, tail_probability(lead), (1 - jnp.sign(lead)) / 2)
    return chance, scale * normal_density(lead)


def _logit(values: Array, offered: Array | None, scale: Array) -> tuple[Array, Array]:
    """Likewise, with the chances of all options."""
    offered = jnp.broadcast_to(True if offered is None else offered, values.shape)
    scaled = values / jnp.where(scale > 0, scale, 1.0)
    logs = jax.nn.log_softmax(jnp.where(offered, scaled, -jnp.inf), OPTION)
    chances = jnp.exp(logs)
    bonus = -(chances * jnp.where(offered, logs, 0.0)).sum(OPTION, keepdims=True)
    masked = jnp.where(offered, values, -jnp.inf)
    best = masked == masked.max(OPTION, keepdims=True)
    return jnp.where(scale > 0, chances, best / best.sum(OPTION, keepdims=True)), scale * bonus


def spent(
    world: World, house: Household, tables: Tables | None, at: Points, savings: Array | None
) -> dict[str, Array]:
    """The variables of households that have chosen, with their money and their goods."""
    cash = cash_on_offer(world, house, at.values)[0]
    savings = jnp.zeros((1,) * cash.ndim) if savings is None else savings
    values: Values = world.dated(at.values | {"spending": cash - savings})
    if tables is None:
        goods = Budget(world, house).direct(values)[1]
    else:
        shares = tables.shares_at(house, world.period, at.places, cash - savings)
        goods = amounts_at(world, house, values, shares)
    return {**values, **goods, "savings": savings, "resources": cash}


def row_at(house: Household, rows: Int[Array, "..."], at: Points) -> Int[Array, "..."]:
    """The row of the tables for households on the nodes."""
    return rows[tuple(house.coordinates(rows.shape, at.places))]  # pyright: ignore[reportArgumentType]
