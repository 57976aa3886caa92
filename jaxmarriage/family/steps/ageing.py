"""From the end of one period to the start of the next: states move, and people may die."""

import string
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.declare.lottery import as_lottery
from jaxmarriage.family.declare.states import Stock
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import OPTION, Household, Places
from jaxmarriage.family.grid.tabulate import Values, sum_to
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps.inheritance import after_death

Kernels = dict[str, Float[Array, "... next"]]
"""For each state that moves, the chances of its next node, after the household's own axes."""

# Up to this many nodes, an expectation is a sum of products that fuses with its neighbours.
_FEW = 8


class Ageing(NamedTuple):
    """One household's law of motion.

    Attributes:
        kernels: How its states move.
        escape: For each continuous state, the chance of passing an end of its grid.
        survival: Each member's chance of living on; None if it is certain.
        widowed: Where each member would be as a single, by the couple's next states.
    """

    kernels: Kernels
    escape: dict[str, Float[Array, "..."]]
    survival: dict[str, Float[Array, "..."]] | None
    widowed: Mapping[str, Places]


def next_states(world: World, house: Household, leaving: Values) -> dict:
    """The outcomes that `transition` gives."""
    movable = [name for name in house.lasting if name != "assets"]
    return world.outcomes("transition", house.status, leaving, movable)


def survival(world: World, house: Household, leaving: Values) -> dict[str, Array] | None:
    """Each member's chance of living to the next period; None if all are certain to."""
    found = {x: world.number("survival", house.status, leaving, x) for x in house.members}
    if all(chance is None for chance in found.values()):
        return None
    certain = jnp.ones((1,) * leaving["savings"].ndim)
    return {x: certain if chance is None else chance for x, chance in found.items()}


def look_ahead(
    world: World, house: Household, entering: dict[str, Array]
) -> tuple[Float[Array, "member ..."], Ageing]:
    """Each member's discounted value of the future, by option and savings; and its law."""
    leaving = world.leaving(house)
    given, alive = next_states(world, house, leaving), survival(world, house, leaving)
    kernels, for_values, escape = {}, {}, {}
    for name, state in house.lasting.items():
        shape = [state.size if axis == name else 1 for axis in house.axes]
        if name in given:
            lottery = as_lottery(given[name])
            kernels[name] = for_values[name] = state.chances(lottery)
            if isinstance(state, Stock | RandomWalk):
                gap = jnp.maximum(state.nodes[0] - lottery.values, lottery.values - state.nodes[-1])
                escape[name] = (lottery.chances * (gap > 1e-9)).sum(-1)
        elif (matrix := state.process()) is not None:
            kernels[name] = for_values[name] = matrix.reshape(*shape, -1)
            if isinstance(state, RandomWalk):
                for_values[name] = state.process(for_values=True).reshape(*shape, -1)
                escape[name] = state.escape().reshape(shape)

    values, widowed = entering[house.status], {}
    if alive is not None and len(house.members) == 2:
        widowed = {x: at.places for x, at in after_death(world, house, world.nodes(house)).items()}
        alone = [world.single(x).read(entering[SINGLE[x]][0], widowed[x]) for x in house.members]
        values = jnp.concatenate(
            [values, jnp.stack([jnp.broadcast_to(x, house.shape()) for x in alone])]
        )
    for names in _order(house, for_values):
        values = _expect(house, values, {name: for_values[name] for name in names})

    if alive is not None or world.bequeaths:
        futures = []
        for place, person in enumerate(house.members):
            final = world.number("terminal", house.status, leaving, person)
            final, future = 0.0 if final is None else final, values[place]
            if alive is not None:
                if widowed:
                    other = alive[house.members[1 - place]]
                    future = other * future + (1 - other) * values[2 + place]
                future = alive[person] * future + (1 - alive[person]) * final
            futures.append(jnp.where(world.last, final, future))
        values = jnp.stack(jnp.broadcast_arrays(*futures))
    with world.blaming("discount"):
        discount = world.family.discount(world.age)
    return values * discount, Ageing(kernels, escape, alive, widowed)


def remembered(house: Household, law: Ageing) -> tuple[int, ...]:
    """The axes of a household's mass on which its future depends."""
    kept = (
        1 if name in law.kernels else n for name, n in zip(house.axes, house.shape(), strict=True)
    )
    chances = (*law.escape.values(), *(law.survival or {}).values())
    read = [x.shape[:-1] for x in law.kernels.values()] + [x.shape for x in chances]
    return np.broadcast_shapes(tuple(kept), *read)


def age(
    world: World, house: Household, law: Ageing, saved: Float[Array, "..."], arrivals: dict
) -> dict[str, Array]:
    """Add a household's mass, by option and savings, to next period's arrivals of each status."""

    def moved(mass: Array) -> Array:
        groups = list(_order(house, law.kernels))
        while groups:
            read = [law.kernels[name].shape[:-1] for names in groups for name in names]
            mass = sum_to(mass, np.broadcast_shapes(house.shape(), *read))
            mass = _push(house, mass, {name: law.kernels[name] for name in groups.pop()})
        return sum_to(mass, house.shape())

    arrivals, together = dict(arrivals), saved
    for chance in (law.survival or {}).values():
        together *= chance
    arrivals[house.status] += moved(together)
    for person, places in law.widowed.items():
        if law.survival is not None and SINGLE[person] in arrivals:
            alone = moved(saved * law.survival[person] - together)
            arrivals[SINGLE[person]] = world.single(person).add(
                arrivals[SINGLE[person]], alone, places
            )
    return arrivals


def _order(house: Household, kernels: Kernels) -> Iterator[list[str]]:
    """The order of expectations: one state at a time, unless some read each other.

    A kernel that reads another state must wait until that axis again means today's value. Those
    that ignore the option go first, while the arrays are small.
    """
    pending = sorted(kernels, key=lambda name: (kernels[name].shape[OPTION], name))
    while pending:
        read = {
            x: {y for y in pending if kernels[x].shape[house.axes.index(y)] > 1} for x in pending
        }
        ready = [name for name in pending if read[name] <= {name}][:1]
        ready = ready or [name for name in pending if read[name] - {name}]
        yield ready
        pending = [name for name in pending if name not in ready]


def _expect(house: Household, values: Array, kernels: Kernels) -> Array:
    """Replace next period's nodes of some states by today's. Members lead."""
    (name, kernel), *others = kernels.items()
    if not others and kernel.shape[-1] <= _FEW:
        axis = (slice(None),) * (1 + house.axes.index(name))
        terms = [kernel[..., k] * values[(*axis, slice(k, k + 1))] for k in range(kernel.shape[-1])]
        return sum(terms[1:], terms[0])
    today, following = _letters(house, kernels)
    return _contract(values, "z" + following, "z" + today, house, kernels)


def _push(house: Household, mass: Array, kernels: Kernels) -> Array:
    """The transpose of `_expect`."""
    return _contract(mass, *_letters(house, kernels), house, kernels)


def _letters(house: Household, kernels: Kernels) -> tuple[str, str]:
    today = string.ascii_lowercase[: house.rank]
    return today, "".join(
        x.upper() if a in kernels else x for a, x in zip(house.axes, today, strict=True)
    )


def _contract(array: Array, given: str, wanted: str, house: Household, kernels: Kernels) -> Array:
    """An einsum in which axes of one entry are left out."""
    today = _letters(house, kernels)[0]
    terms = [(array, given)]
    terms += [(x, today + today[house.axes.index(name)].upper()) for name, x in kernels.items()]
    sizes = {a: n for x, axes in terms for a, n in zip(axes, x.shape, strict=True) if n > 1}
    inputs = ["".join(a for a, n in zip(axes, x.shape, strict=True) if n > 1) for x, axes in terms]
    output = "".join(a for a in wanted if a in sizes)
    found = jnp.einsum(f"{','.join(inputs)}->{output}", *(x.squeeze() for x, _ in terms))
    return found.reshape([sizes.get(a, 1) for a in wanted])
