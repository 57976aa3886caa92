"""Questions to a solved model: what does this household, anywhere on the grids, get and do?"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmarriage.core import InputError, Solution, is_traced, suggest
from jaxmarriage.family.declare import bargaining
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.world import World, known
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.results.arrays import Record
from jaxmarriage.family.steps import choosing, parting, tables
from jaxmarriage.family.steps.deciding import Decision
from jaxmarriage.numerics.grids.interpolation import Bracket, corners, take

# Interpolated savings never take quite all the cash.
_LARGEST_SAVING_RATE = 1 - 1e-9


class Options(NamedTuple):
    """One household's chance of each option, and its variables under each."""

    probability: Float[Array, " option"]
    values: dict[str, Float[Array, " #option"]]

    def mean(self, name: str) -> Float[Array, ""]:
        return (self.probability * self.values[name]).sum()


class Solved:
    """A solution, ready to be read one household at a time. Its variables have shape (1,)."""

    def __init__(self, regimes: Regimes, record: Record) -> None:
        self.regimes, self.record, self._tables = regimes, record, regimes.tables()[0]
        self._now: dict[World, Record] = {}

    @classmethod
    def of(cls, solution: Solution) -> "Solved":
        return cls(solution.model._regimes(), solution.model._record(solution))

    def world(self, period: ArrayLike) -> World:
        """One period. Its part of the solution is cut out here, outside any loop over people."""
        world = World(self.regimes.family(self.regimes.actual[period]), period)
        self._now[world] = jax.tree.map(lambda x: x[period], self.record)
        return world

    def tables(self, world: World) -> tables.Tables | None:
        return self.regimes.pick(self._tables, self.regimes.actual[world.period])

    def now(self, world: World) -> Record:
        return self._now[world]

    def each(
        self, function: Callable[..., Any], periods: Int[Array, " point"], *columns: Any
    ) -> Any:
        """`function(world, *point)` at some points. Periods take turns, so that none is copied."""

        def in_period(period: Array) -> Any:
            world = self.world(period)
            return jax.vmap(lambda *point: function(world, *point))(*columns)

        def step(found: Any, period: Array) -> tuple[Any, None]:
            here = periods == period
            new = jax.lax.cond(here.any(), asked, lambda _: found, period)
            return jax.tree.map(lambda x, y: jnp.where(here, x.T, y.T).T, new, found), None

        asked, every = jax.jit(in_period), jnp.arange(len(self.regimes.actual))
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(asked, every[0]))
        return jax.lax.scan(step, blank, every)[0]

    def bargain(
        self, world: World, house: Household, at: Points
    ) -> tuple[Decision, dict[str, Points]]:
        """Whether a couple that arrives here stays; and each partner as a single."""
        now = self.now(world)
        together = (now.values | now.together)[house.status]
        return parting.consider_parting(world, house, together, now.values, at)

    def options(self, world: World, house: Household, at: Points) -> Options:
        """What a household does."""
        plan, option = (
            self.now(world).plans[house.status],
            jnp.arange(house.options, dtype=jnp.int32),
        )
        at = at | house.choosing(option)
        chances, savings = jnp.ones(1), None
        if plan.option is not None:
            chances, savings = _best_between_nodes(house, plan, at, option)
        else:
            if plan.probability is not None:
                chances = jnp.maximum(house.read(plan.probability, at.places), 0.0)
            savings = None if plan.savings is None else house.read(plan.savings, at.places)
        cash, offered = tables.cash_on_offer(world, house, at.values)
        if offered is not None:
            chances = jnp.where(offered, chances + 1e-200, 0.0)
        if plan.option is not None:
            chances = (option == jnp.argmax(chances)).astype(float)
        if savings is not None:
            least = world.least_saving
            savings = jnp.clip(savings, least, least + _LARGEST_SAVING_RATE * (cash - least))
        values = choosing.spent(world, house, self.tables(world), at, savings)
        return Options(chances / chances.sum(), values)


def _best_between_nodes(
    house: Household, plan: choosing.Plan, at: Points, option: Int[Array, " option"]
) -> tuple[Float[Array, " option"], Float[Array, " option"] | None]:
    """A score that is highest for the best option, and the savings under each.

    Each surrounding node knows its best two. Their gap is interpolated, so that the switch from
    one to the other falls between the nodes where it should. A third is taken to lose by twice it.
    """
    assert plan.option is not None
    places = house.coordinates(plan.option.shape, at.places)
    around = corners(
        plan.option.shape, [x.clamped() if isinstance(x, Bracket) else x for x in places]
    )
    node, weight = (
        jnp.stack([jnp.reshape(x, 1) for x in part]) for part in zip(*around, strict=True)
    )
    near = jax.tree.map(lambda x: take(x.ravel(), node), plan)
    best, second = near.option == option, (near.second == option) & (near.option != option)
    loss = (weight * near.lead * jnp.where(best, 0.0, jnp.where(second, 1.0, 2.0))).sum(0)
    known = (weight * (best | second)).sum(0)
    score = jnp.where(known > 0, 1 / (1 + loss), 0.0)
    if plan.savings is None:
        return score, None
    saved = (weight * (best * near.savings + second * near.second_savings)).sum(0)
    return score, saved / jnp.where(known > 0, known, 1.0)


def household_at(
    solution: Solution, status: str, age: ArrayLike, states: Mapping[str, ArrayLike]
) -> dict[str, Array]:
    """What households of one status get and do, anywhere on the grids. The arguments broadcast.

    Args:
        solution: A solved family model.
        status: "single_woman", "single_man" or a kind of union.
        age: Their age.
        states: The value of each state, by its full name; and "assets" and "power", if the model
            has them. Passing shocks are zero unless given.

    Returns:
        Arrays by name. In this status and at this power: "woman.value" and "man.value"; the
        `choice_probability` of each option; and the mean of each choice and good, of `spending`
        and of `savings`. For a single, also `entry_value`, before meeting anyone. For a couple,
        also each one's value of parting, as "woman.outside", and the chance that it `stays`; and
        if power has nodes, `new_power`, the indifference points `power_low` and `power_high`, the
        `margin` that both can gain at once, and the even `nash_power`.
    """
    if not hasattr(solution.model, "_regimes"):
        raise InputError(
            f"{type(solution.model).__name__} is not a family model. Solve one of those."
        )
    world = World(solution.model._regimes().first)
    if status not in world.houses:
        raise InputError(f"There is no status {status!r}. {suggest(status, world.houses)}")
    house = world.houses[status]
    grids = {name: state.nodes for name, state in house.states.items()}
    grids |= {} if house.power_grid is None else {"power": jnp.array([0.0, 1.0])}
    defaults = {
        x: 0.0 if y.passing else y.nodes[0]
        for x, y in house.states.items()
        if y.passing or y.size == 1
    }
    given = defaults | known(states, grids, "state")
    for name in [name for name in grids if name not in given]:
        raise InputError(f"states lacks {name!r}. Give each of {', '.join(grids)}.")
    given = {name: jnp.asarray(x, float) for name, x in given.items()}
    if not is_traced((given, age, grids)):
        _require(
            np.isin(age, world.ages),
            "age",
            age,
            f"one of the ages, {world.ages[0]} to {world.ages[-1]}",
        )
        for name, value in given.items():
            low, high = float(grids[name].min()), float(grids[name].max())
            slack = 1e-9 * (1 + high - low)
            inside = (value >= low - slack) & (value <= high + slack)
            fits = name == "power" or house.states[name].passing or house.states[name].fits(value)
            _require(
                np.asarray(inside & fits),
                name,
                value,
                f"one of its values, from {low:g} to {high:g}",
            )
    period = jnp.searchsorted(jnp.asarray(world.ages), jnp.asarray(age))
    period, *columns = jnp.broadcast_arrays(period, *given.values())
    found = _each(
        solution,
        status,
        period.ravel(),
        {x: y.ravel() for x, y in zip(given, columns, strict=True)},
    )
    return {name: x.reshape(period.shape + x.shape[1:]) for name, x in found.items()}


def _require(holds: np.ndarray, name: str, value: Any, what: str) -> None:
    if not holds.all():
        raise InputError(f"{name} = {np.asarray(value)[~holds].ravel()[0]:g} must be {what}.")


@eqx.filter_jit
def _each(solution: Solution, status: str, periods: Array, states: dict[str, Array]) -> dict:
    solved = Solved.of(solution)

    def one(world: World, scalars: dict[str, Array]) -> dict[str, Array]:
        house = world.houses[status]
        at = world.weighted(house, house.locate({name: x[None] for name, x in scalars.items()}))
        options = solved.options(world, house, at)
        found = {
            x: options.mean(x) for x in options.values if x not in (*at.values, "age", "period")
        }
        now = solved.now(world)
        values = house.read(now.values[status], at.places)
        found |= {f"{person}.value": x for person, x in zip(house.members, values, strict=True)}
        if len(house.members) == 1:
            found["entry_value"] = house.read(now.entering[status], at.places)
        else:
            found |= _bargain(house, at, solved.bargain(world, house, at)[0])
        return {x: y.reshape(()) for x, y in found.items()} | {
            "choice_probability": options.probability
        }

    return solved.each(one, periods, states)


def _bargain(house: Household, at: Points, decision: Decision) -> dict[str, Array]:
    stays, surplus = jnp.asarray(sum(x.together for x in decision.verdicts)), decision.surplus
    found = {
        "woman.outside": decision.outside[0],
        "man.outside": decision.outside[1],
        "stays": stays,
    }
    if house.power_grid is None:
        return found
    power = sum(
        x.together * (at.values["power"] if x.power is None else x.power) for x in decision.verdicts
    )
    return found | {
        "new_power": power / stays,
        "power_low": surplus.power_low,
        "power_high": surplus.power_high,
        "margin": surplus.equal_gains.margin,
        "nash_power": bargaining.nash(surplus, 0.5).power,
    }
