"""How large a declaration is, found before anything is compiled."""

import math
from dataclasses import dataclass

import jax

from jaxmarriage.core import InputError
from jaxmarriage.core.devices.memory import available_bytes
from jaxmarriage.family.declare.home import PERSONS
from jaxmarriage.family.grid.tabulate import peek
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps import inheritance, meeting

# Bytes for a state at every age; for an option that is kept; and for an option or a meeting in the
# period that is being solved. They are measured on `TwoEarners` and `LimitedCommitment`.
_STATE, _KEPT_OPTION, _WORKING = 80, 36, 120


@dataclass(frozen=True)
class Size:
    """The size of a family model.

    Attributes:
        periods: The number of ages.
        states: For each status, the number of states at one age.
        options: For each status, the number of combinations of its choices.
        meetings: The number of kinds of meeting at one age, times the nodes of power.
        memory: A rough estimate of the bytes that a solve needs.
    """

    periods: int
    states: dict[str, int]
    options: dict[str, int]
    meetings: int
    memory: float

    def __str__(self) -> str:
        parts = [f"{x}: {n:,} states × {self.options[x]} options" for x, n in self.states.items()]
        parts += [f"{self.meetings:,} meetings"] if self.meetings else []
        return (
            f"{self.periods} ages, each with {'; '.join(parts)}. About {self.memory / 1e9:.2g} GB."
        )


def measure(world: World) -> Size:
    """Count a declaration's states."""
    periods, states, options, memory = len(world.ages), {}, {}, 0.0
    for status, house in world.houses.items():
        options[status] = house.options
        states[status] = math.prod(house.shape(choosing=True)) // house.options
        shocks = peek(world.hook("taste_shocks", status), world.dated(world.nodes(house).values))
        kept = 1 if shocks is None else house.options
        memory += states[status] * (
            periods * (_STATE + _KEPT_OPTION * kept) + _WORKING * house.options
        )
    meetings = powers = 0
    if meeting.meetings_exist(world):
        couple, (woman, man) = world.houses[world.unions[0]], map(world.single, PERSONS)
        offer = meeting.partner(
            world, PERSONS[0], {x: y.ravel()[:1] for x, y in woman.nodes().values.items()}
        )
        sizes = [couple.states[name].size for name in inheritance.new_states(world)]
        for name, state in man.lasting.items():
            given = None if offer is None else offer.states[name]
            if not isinstance(given, str):
                sizes.append(given.values.shape[-1] if given and state.continuous else state.size)
        meetings, powers = math.prod(woman.shape()) * math.prod(sizes), couple.shape()[0]
        if world.saving is not None and world.saving.meeting is not None:
            meetings = meetings * len(world.saving.meeting) ** 2 // world.saving.size**2
        memory += meetings * (periods * _KEPT_OPTION + _WORKING * powers)
    return Size(periods, states, options, meetings * powers, memory)


def require_room(world: World) -> None:
    """Refuse a declaration that cannot fit on the device."""
    size, room = measure(world), available_bytes(jax.local_devices()[0])
    if size.memory > room:
        largest = max(world.houses.values(), key=lambda house: size.states[house.status])
        sizes = dict(zip(largest.axes, largest.shape(choosing=True), strict=True))
        axes = " × ".join(f"{n} {name}" for name, n in sizes.items() if n > 1)
        raise InputError(
            f"The model cannot fit in the {room / 1e9:.2g} GB that there are. It has {size} "
            f"Use fewer nodes: {largest.status!r} has {axes}."
        )
