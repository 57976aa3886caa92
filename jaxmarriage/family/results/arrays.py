"""A solution's named arrays: their axes, and their shapes in public and in the engine.

In public an array is named "status.quantity", and has no axis that the model does not declare.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.core import InputError, Solution
from jaxmarriage.family.declare.options import Group
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.grid.household import Household
from jaxmarriage.family.grid.tabulate import peek
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.solving import Life
from jaxmarriage.family.steps.choosing import Plan
from jaxmarriage.family.steps.tally import groupings

_VALUES = ("value", "value_together", "entry_value")
_PLANS = ("savings", "choice_probability", "choice", "second_choice", "lead", "second_savings")
_BARGAINS = ("power_low", "power_high", "margin")
_MASSES = ("mass", "arrivals")


class Record(NamedTuple):
    """What simulated lives and look-ups need of a solution, by period in the engine's shapes.

    Attributes:
        values: Each member's value once statuses are settled.
        together: The value of not parting, for unions that may move to another.
        entering: Singles' values before they meet anyone.
        plans: What households do.
        arrivals: The mass with which each period begins.
    """

    values: dict[str, Array]
    together: dict[str, Array]
    entering: dict[str, Array]
    plans: dict[str, Plan]
    arrivals: dict[str, Array]


def labels(layout: Layout) -> dict[str, Sequence[Any]]:
    """The labels of every axis."""
    found: dict[str, Sequence[Any]] = {"sex": tuple(PEOPLE), **groupings(layout)}
    if layout.power_grid is not None:
        found["power"] = layout.power_grid.tolist()
    for status, choices in layout.choices.items():
        names = [""]
        for choice in choices.values():
            names = [f"{name}_{label}" for name in names for label in choice.labels]
        found[f"{status}.option"] = tuple(name[1:] for name in names)
    return found


def _sizes(world: World, house: Household, quantity: str) -> dict[str, int]:
    """Every axis of one of a household's arrays in the engine, with its size."""
    names = ("power", f"{house.status}.option", *house.states)
    sizes = dict(zip(names, house.shape(choosing=quantity in _PLANS), strict=True))
    if quantity in _BARGAINS:
        sizes["power"] = 1
    if quantity in _PLANS:
        known = world.dated(world.nodes(house).values)
        if peek(world.hook("taste_shocks", house.status), known) is None:
            sizes[names[1]] = 1
    sexes = {"sex": len(house.members)} if quantity in _VALUES else {}
    return {"age": len(world.ages), **sexes, **sizes}


def _shown(sizes: dict[str, int]) -> dict[str, int]:
    return {axis: size for axis, size in sizes.items() if size > 1 or axis == "age"}


def axes(world: World) -> dict[str, tuple[str, ...]]:
    """The axes of each array that users may see."""
    return {
        f"{status}.{quantity}": tuple(_shown(_sizes(world, house, quantity)))
        for status, house in world.houses.items()
        for quantity in (*_VALUES, *_PLANS, *_BARGAINS, *_MASSES)
    }


def publish(life: Life) -> dict[str, Array]:
    """The engine's arrays in their public shapes. Couples' mass is the first followed sex's."""
    world, periods, found = life.world, life.periods, {}
    for status, house in world.houses.items():
        cohorts = [x for x in life.cohorts.values() if status in x.mass]
        values = (x.get(status) for x in (periods.values, periods.together, periods.entering))
        arrays: dict[str, Any] = dict(zip(_VALUES, values, strict=True))
        arrays |= dict(zip(_PLANS, periods.plans[status], strict=False))
        arrays |= dict(zip(_BARGAINS, periods.bargains.get(status, ()), strict=False))
        if cohorts:
            arrays |= {"mass": cohorts[0].mass[status], "arrivals": cohorts[0].arrivals[status]}
        for quantity, array in arrays.items():
            if array is not None:
                sizes = _sizes(world, house, quantity)
                if quantity == "savings":
                    array = jnp.broadcast_to(array, tuple(sizes.values()))
                found[f"{status}.{quantity}"] = array.reshape(tuple(_shown(sizes).values()))
    states = {name: x for house in world.houses.values() for name, x in house.states.items()}
    return found | {f"{name}.nodes": 1.0 * x.nodes for name, x in states.items() if x.size > 1}


def record(world: World, solution: Solution) -> Record:
    """A solution's arrays, back in the engine's shapes."""

    def unpack(status: str, quantity: str) -> Array | None:
        array = solution.arrays.get(f"{status}.{quantity}")
        shape = tuple(_sizes(world, world.houses[status], quantity).values())
        return None if array is None else jnp.reshape(array, shape)

    def each(quantity: str) -> dict[str, Array]:
        return {x: array for x in world.houses if (array := unpack(x, quantity)) is not None}

    plans = {x: Plan(*(unpack(x, quantity) for quantity in _PLANS)) for x in world.houses}
    values, together, entering = map(each, _VALUES)
    return Record(values, together, entering, plans, each("arrivals"))


def entrants_from(solution: Solution, age: float) -> list[Group]:
    """Those who begin an age in a solved model, for another's `entrants` to return.

    The two need the same statuses and states, but not the same nodes.
    """
    world = World(solution.model._regimes().first)
    if age not in world.ages[1:]:
        raise InputError(f"age = {age!r} must be one of that model's ages, after its first.")
    arrivals, groups = solution.model._record(solution).arrivals, []
    if set(arrivals) != set(world.houses):
        raise InputError('That model follows only one sex. Give it a moment with of="men".')
    for status, house in world.houses.items():
        mass = arrivals[status][world.ages.tolist().index(age)]
        rows = {x: jnp.broadcast_to(y, mass.shape).ravel() for x, y in house.nodes().values.items()}
        power = rows.pop("power", 0.5)
        groups.append(Group(status, jnp.maximum(mass.ravel(), 0.0), rows, power, on_nodes=True))
    return groups
