"""How states pass between a couple and two singles."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.core import InputError
from jaxmarriage.family.declare.home import PAIR, PERSONS, owned
from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.states import Finite
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.tabulate import peek
from jaxmarriage.family.grid.world import World, known


def given_to_singles(world: World, hook: str, house: Household, couple: Points) -> dict[str, Any]:
    """The outcomes that `part` or `widowed` gives."""
    allowed = [owned(x, name) for x in PERSONS for name in world.single(x).lasting]
    return world.outcomes(hook, house.status, couple.values, allowed)


def _singles(
    world: World, couple: Points, given: dict[str, Any], assets: Array, hook: str
) -> dict[str, Points]:
    found = {}
    for person in PERSONS:
        single, kept = world.single(person), Points({}, {})
        new: dict[str, Any] = {"assets": assets}
        for name, state in single.lasting.items():
            if owned(person, name) in given:
                new[name] = given[owned(person, name)]
            elif name in couple.values and name != "assets":
                kept |= Points({name: couple.values[name]}, {name: couple.places[name]})
            elif name != "assets" and hook == "widowed":
                start, ones = state.start(), (1,) * assets.ndim
                new[name] = Lottery(*(x.reshape(*ones, -1) for x in (start.values, start.chances)))
            elif name != "assets":
                raise InputError(
                    f"In `part`: a {person} who parts inherits no {name!r}, which a single "
                    f'{person} has. Return it, as in {{"{owned(person, name)}": 0}}.'
                )
        found[person] = kept | Points(new, {}) | single.locate(new)
    return found


def after_parting(world: World, house: Household, couple: Points) -> dict[str, Points]:
    """Each partner as a single. A value is a lottery where `part` gives one."""
    given = given_to_singles(world, "part", house, couple)
    return _singles(world, couple, given, couple.values["assets"] / 2, "part")


def after_death(world: World, house: Household, couple: Points) -> dict[str, Points]:
    """Each partner as the survivor."""
    given = given_to_singles(world, "widowed", house, couple)
    return _singles(world, couple, given, couple.values["assets"], "widowed")


def new_states(world: World) -> list[str]:
    """The states that a couple draws on meeting: those that nobody keeps, and none knows."""
    pair = {
        owned(x, name): value.ravel()[:1]
        for x in PERSONS
        for name, value in world.single(x).nodes().values.items()
    }
    lasting, given = (
        world.houses[world.unions[0]].lasting,
        peek(world.hook("join", PAIR), world.dated(pair)),
    )
    with world.blaming("join"):
        certain = {
            x for x, y in known(given, lasting, "state").items() if not isinstance(y, Lottery)
        }
    return [
        name
        for name, state in lasting.items()
        if "." not in name
        and state.kept_by == "nobody"
        and not (name in certain and isinstance(state, Finite))
    ]


def given_to_couple(world: World, pair: Points) -> dict[str, Any]:
    """The outcomes that `join` gives."""
    return world.outcomes("join", PAIR, pair.values, world.houses[world.unions[0]].lasting)


def after_joining(world: World, pair: Points, given: dict[str, Any]) -> Points:
    """Two singles as a couple, but for the states that they draw."""
    house, found, new = world.houses[world.unions[0]], Points({}, {}), {}
    drawn = new_states(world)
    for name, state in house.lasting.items():
        if name in drawn:
            continue
        if isinstance(given.get(name), Lottery):
            raise InputError(
                f"In `join`: {name!r} is a lottery. Only a couple's state that nobody keeps on "
                "parting can be drawn on meeting."
            )
        source = name if "." in name else f"{state.kept_by}.{name}"
        if name in given:
            new[name] = given[name]
        elif name == "assets":
            new[name] = jnp.add(pair.values["woman.assets"], pair.values["man.assets"])
        elif source in pair.values:
            found |= Points({name: pair.values[source]}, {name: pair.places[source]})
        else:
            raise InputError(f"In `join`: both partners bring {name!r}. Return the couple's.")
    return found | house.locate(new)
