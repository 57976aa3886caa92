"""Who is there at the first age. Couples at a given point bargain before they are gridded."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.options import Choose, Group, Probit
from jaxmarriage.family.declare.rules import Rule
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.tabulate import total
from jaxmarriage.family.grid.world import World, expect, known
from jaxmarriage.family.steps.deciding import smooth_state
from jaxmarriage.family.steps.parting import Mass, Parting, consider_parting, part
from jaxmarriage.numerics.special.distributions import normal_density
from jaxmarriage.numerics.special.normal_tail import tail_probability


class Rows(NamedTuple):
    """A group of entrants with every lottery spelt out. Arrays have one entry, then the rows."""

    house: Household
    at: Points
    mass: Float[Array, "1 row"]
    exact: bool
    bonus: Array | float = 0.0
    gain: Array | None = None


class Entry(NamedTuple):
    """The cohort at its first age.

    Attributes:
        arrivals: The mass that begins it on the nodes.
        settled: What became of the couples that began between them.
        flows: How many of those there were, and how many parted.
        values: Each sex's mean value on entering.
        gains: For a sex that chooses between two values, its mean gain from the second, before the
            costs and the shocks.
    """

    arrivals: Mass
    settled: Mass
    flows: Mass
    values: dict[str, Float[Array, ""]]
    gains: dict[str, Float[Array, ""]]

    @property
    def moments(self) -> dict[str, Float[Array, ""]]:
        """The values and the gains, under their public names."""
        return OrderedDict(
            (f"entry_{kind}_{sex}", found[person])
            for kind, found in (("value", self.values), ("gain", self.gains))
            for sex, person in PEOPLE.items()
            if person in found
        )


def groups(world: World) -> list[Group]:
    """What `entrants` gives."""
    with world.blaming("entrants"):
        found = world.family.entrants()
        found = [Group(SINGLE[x]) for x in world.people] if found is None else found
        found = [
            expect(x, Group, "a list of fm.Group")
            for x in (found if isinstance(found, list | tuple) else [found])
        ]
        for group in found:
            if group.status not in world.houses:
                raise InputError(
                    f"There is no status {group.status!r}. {suggest(group.status, world.houses)}"
                )
            known(group.states, world.houses[group.status].lasting, "state")
        return found


def spell_out(house: Household, group: Group) -> tuple[dict[str, Array], Array, int | None]:
    """A group's states and mass, on an axis for its rows and one for each lottery or choice."""
    given = dict(group.states) | {
        x: s.start() for x, s in house.lasting.items() if x not in group.states
    }
    if house.power_grid is not None:
        given["power"] = 0.5 if isinstance(group.power, Rule) else group.power
    drawn = [name for name, x in given.items() if isinstance(x, Lottery | Choose)]
    chosen = [1 + drawn.index(name) for name in drawn if isinstance(given[name], Choose)]
    if len(chosen) > (len(house.members) == 1):
        raise InputError("Only singles can Choose at entry, and only one state.")

    def laid(array: Any, name: str | None = None) -> Array:
        array = jnp.asarray(np.asarray(array) if hasattr(array, "to_numpy") else array, float)
        if array.ndim > 1 + (name is not None):
            raise InputError(f"A Group has an array of shape {array.shape}. Give one entry a row.")
        sizes = [array.shape[-1] if x == name else 1 for x in drawn]
        return array.reshape(-1, *sizes)

    values = {x: laid(y.values, x) if x in drawn else laid(y) for x, y in given.items()}
    weights = [laid(given[x].chances, x) for x in drawn if isinstance(given[x], Lottery)]
    lengths = {len(x) for x in (*values.values(), *weights, laid(group.mass))} - {1}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"A Group's columns have lengths {sorted(lengths)}. Give one entry a row.")
    mass = laid(group.mass)
    for weight in weights:
        mass *= weight
    shape = np.broadcast_shapes(mass.shape, *(x.shape for x in values.values()))
    return values, jnp.broadcast_to(mass, shape), chosen[0] if chosen else None


def rows(
    world: World, values: dict[str, Array], together: dict[str, Array], entering: dict[str, Array]
) -> list[Rows]:
    """Every group, with its choices made and its power set."""
    found = []
    for group in groups(world):
        house = world.houses[group.status]
        with world.blaming("entrants", group.status):
            states, mass, axis = spell_out(house, group)
        bonus, gain = 0.0, None
        if axis is not None:
            choice = next(x for x in group.states.values() if isinstance(x, Choose))
            worth = house.read(entering[house.status][0], house.locate(states).places)
            mass, bonus, gain = _choose(choice, worth, mass, axis)
        flat = {x: jnp.broadcast_to(y, mass.shape).reshape(1, -1) for x, y in states.items()}
        at = world.weighted(house, house.locate(flat))
        if isinstance(group.power, Rule) and len(house.members) == 2:
            bargain = consider_parting(
                world, house, together[house.status], values, at, group.power
            )
            power = bargain[0].verdicts[0].power
            at |= house.locate({} if power is None else {"power": power})
        spread = group.on_nodes or smooth_state(house) not in (None, *group.states)
        exact = len(house.members) == 2 and not spread
        found.append(Rows(house, at, mass.reshape(1, -1), exact, bonus, gain))
    return found


def _choose(
    choice: Choose, worth: Array, mass: Array, axis: int
) -> tuple[Array, Array, Array | None]:
    """The mass after a choice along one axis; its total shocks less costs; and its total gain."""
    later = tuple(range(axis + 1, mass.ndim))
    before = mass.sum(later, keepdims=True)
    expected = (mass * worth).sum(later, keepdims=True) / jnp.where(before > 0, before, 1.0)
    costs = jnp.asarray(choice.costs, float).reshape(-1, *(1 for _ in later))
    gain = jnp.diff(before * expected, axis=axis).sum() if mass.shape[axis] == 2 else None
    if isinstance(choice.scale, Probit):
        if gain is None:
            raise InputError(f"In `entrants`: Probit needs two values, not {mass.shape[axis]}.")
        lead = (expected - costs - jnp.flip(expected - costs, axis)) / choice.scale.scale
        chances, shocks = tail_probability(-lead), choice.scale.scale * normal_density(lead) / 2
    else:
        logs = jax.nn.log_softmax((expected - costs) / choice.scale, axis)
        chances, shocks = jnp.exp(logs), -(jnp.exp(logs) * logs) * choice.scale
    return mass * chances, (before * (shocks - chances * costs)).sum(), gain


def enter(
    world: World, values: dict[str, Array], together: dict[str, Array], entering: dict[str, Array]
) -> Entry:
    """Put the entrants on the grids."""
    nobody = {status: jnp.zeros(house.shape()) for status, house in world.houses.items()}
    arrivals, settled = dict(nobody), dict(nobody)
    flows = {f"{x}{end}": jnp.zeros(()) for x in world.unions for end in ("", ">single")}
    flows["beyond assets"] = jnp.zeros(())
    worth, people, gains = {}, {}, {}
    for house, at, mass, exact, bonus, gain in rows(world, values, together, entering):
        if gain is not None:
            gains[house.members[0]] = gains.get(house.members[0], 0.0) + jnp.array(
                [gain, total(mass)]
            )
        if exact:
            decision, singles = consider_parting(world, house, together[house.status], values, at)
            law = Parting(decision.verdicts, {x: single.places for x, single in singles.items()})
            settled, parted, beyond = part(world, house, law, mass, at.places, settled)
            flows[house.status] += total(mass)
            flows[f"{house.status}>single"] += parted
            flows["beyond assets"] += beyond
            value = decision.value
        else:
            arrivals[house.status] = house.add(arrivals[house.status], mass, at.places)
            value = house.read(entering[house.status], at.places)
        for place, person in enumerate(house.members):
            worth[person] = worth.get(person, 0.0) + total(mass * value[place]) + bonus
            people[person] = people.get(person, 0.0) + total(mass)
    means = {x: worth[x] / people[x] for x in people}
    return Entry(arrivals, settled, flows, means, {x: y[0] / y[1] for x, y in gains.items()})
