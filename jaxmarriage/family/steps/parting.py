"""Couples at the start of a period: they stay, renegotiate, move to another union, or part."""

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import InputError
from jaxmarriage.family.declare import rules
from jaxmarriage.family.declare.bargaining import Agreement, Surplus
from jaxmarriage.family.declare.home import PERSONS, SINGLE
from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import Every, Household, Places, Points
from jaxmarriage.family.grid.tabulate import tabulate, total
from jaxmarriage.family.grid.world import World, expect, known
from jaxmarriage.family.steps.deciding import Cells, Decision, Values, Verdict, decide, smooth_state
from jaxmarriage.family.steps.inheritance import after_parting
from jaxmarriage.numerics.grids.interpolation import locate, locate_fixed, materialise

Mass = dict[str, Float[Array, "..."]]
"""The mass of each status that is followed."""


class Parting(NamedTuple):
    """What becomes of couples: the rule's verdicts, and where each partner would be as a single."""

    verdicts: tuple[Verdict, ...]
    singles: dict[str, Places]


def cells_of(house: Household) -> Cells | None:
    """The cells of a couple's own grid."""
    for name, state in house.states.items():
        if isinstance(state, RandomWalk) and name == smooth_state(house):
            return Cells(house.axes.index(name), state.cell_width())
    return None


def along_power(house: Household, table: Values, at: Points) -> Values:
    """A couple's values at some points, for every node of power."""
    rank = at.values["assets"].ndim
    return house.read(table, {**at.places, "power": Every(table.shape[1], 0, rank)})


def consider_moves(
    world: World, house: Household, values: dict[str, Array], at: Points | None = None
) -> tuple[Values, dict[str, Array]]:
    """The value of staying together, and the chance of each move among those who reach it."""

    def offers(scalars: Mapping[str, Array]) -> OrderedDict:
        found = world.hook("moves", house.status)(scalars)
        with world.blaming("moves", house.status):
            found = known(found, [x for x in world.unions if x != house.status], "other union")
            return OrderedDict((x, expect(rule, rules.Rule, "rules")) for x, rule in found.items())

    def value_in(status: str) -> Values:
        return values[status] if at is None else house.read(values[status], at.places)

    here = at or world.nodes(house)
    value, chances = value_in(house.status), OrderedDict()
    grid, cells = (house.power_grid, cells_of(house)) if at is None else (None, None)
    for status, rule in reversed(tabulate(offers, world.dated(here.values)).items()):
        with world.blaming("moves", house.status):
            power = here.values["power"]
            found = decide(
                rule,
                value_in(status),
                value,
                grid,
                power,
                parting=False,
                on_nodes=True,
                cells=cells,
            )
            if any(verdict.power is not None for verdict in found.verdicts):
                raise InputError("A move between unions keeps the power. Use fm.BothGain().")
        value, chances[status] = found.value, sum(verdict.together for verdict in found.verdicts)
        chances.move_to_end(status, last=False)
    return value, chances


def consider_parting(
    world: World,
    house: Household,
    together: Values,
    values: dict[str, Array],
    at: Points | None = None,
    rule: rules.Rule | None = None,
) -> tuple[Decision, dict[str, Points]]:
    """Apply the rule of separation on the nodes, or at some points; and each partner as a single.

    Args:
        world: The period.
        house: The kind of union.
        together: Each member's value of staying together, on the nodes.
        values: Each status's values once statuses are settled.
        at: The points, if not the nodes. They have no cells, so decisions there are sharp.
        rule: Another rule to apply.
    """
    here = at or world.nodes(house)
    singles = after_parting(world, house, here)
    alone = [world.single(x).read(values[SINGLE[x]][0], singles[x].places) for x in PERSONS]
    outside = jnp.stack(jnp.broadcast_arrays(*alone))
    inside = together if at is None else along_power(house, together, at)
    with world.blaming("separation", house.status):
        rule = rule or world.ask("separation", house.status, here.values)
        default = rules.BothGain() if house.power_grid is None else rules.Renegotiate()
        settlement = functools.partial(_settle, world, values, singles, outside)
        decision = decide(
            expect(rule, rules.Rule, "a rule, such as fm.Renegotiate()") or default,
            inside,
            outside,
            house.power_grid,
            here.values["power"],
            parting=True,
            on_nodes=at is None,
            cells=cells_of(house) if at is None else None,
            settlement=None if world.saving is None else settlement,
        )
    return decision, singles


def _settle(
    world: World,
    values: dict[str, Array],
    singles: dict[str, Points],
    outside: Values,
    surplus: Surplus,
    power: Array,
    cost: Values,
) -> tuple[Agreement, Values, Values]:
    """Mutual consent, where one who alone wants to part may pay for the other's.

    Each needs the assets that make them indifferent. They part if there is enough for both, at
    the split nearest to the legal one that meets both needs.
    """
    assert world.saving is not None
    grid, legal = world.saving.grid, [singles[x].values["assets"] for x in PERSONS]
    if any(isinstance(x, Lottery) for x in legal):
        raise InputError("A settlement needs a certain legal split, but `part` gives a lottery.")
    staying = jnp.stack(surplus.at(power)) + outside - cost
    rows, needs = [], []
    for place, person in enumerate(PERSONS):
        others = {name: x for name, x in singles[person].places.items() if name != "assets"}
        table = jnp.moveaxis(values[SINGLE[person]][0], -1, 0)[..., None]
        row = world.single(person).read(table, {**others, "age": jnp.zeros((1,) * power.ndim, int)})
        rows.append(jnp.moveaxis(row, 0, -1) - cost[place][..., None])
        needs.append(
            locate(rows[place], staying[place][..., None]).at_finite(grid)[..., 0] - grid[0]
        )
    spare = legal[0] + legal[1] - 2 * grid[0]
    margin = jnp.maximum(needs[0] + needs[1], jnp.maximum(*needs)) - spare
    least, most = jnp.maximum(needs[0], 0.0), spare - jnp.maximum(needs[1], 0.0)
    hers = jnp.where(least <= most, jnp.clip(legal[0] - grid[0], least, most), (least + most) / 2)
    hers = jnp.clip(hers, 0.0, spare)
    split = grid[0] + jnp.stack([hers, spare - hers])
    parted = [locate_fixed(grid, split[i][..., None]).at_finite(rows[i])[..., 0] for i in (0, 1)]
    # At the threshold a value jumps only for one who would part even with nothing.
    destitute = [staying[i] - rows[i][..., 0] for i in (0, 1)]
    both = jnp.minimum(jnp.maximum(*destitute), 0.0)
    windfalls = (jnp.minimum(x - both, 0.0) for x in destitute)
    return Agreement(power, margin, *windfalls), jnp.stack(parted), split


def part(
    world: World, house: Household, law: Parting, mass: Array, places: Places | None, settled: Mass
) -> tuple[Mass, Array, Array]:
    """Add couples, on the nodes or at some places, to those who stay or to the singles.

    Returns:
        The settled mass, the mass that parts, and the mass stopped at the top of the assets.
    """
    settled, parted, beyond = dict(settled), jnp.zeros(()), jnp.zeros(())
    for verdict in law.verdicts:
        staying, leaving = mass * verdict.together, mass * verdict.apart
        target = dict(places or house.nodes().places)
        if verdict.power is not None and house.power_grid is not None:
            target["power"] = materialise(locate_fixed(house.power_grid, verdict.power).clamped())
        if places is None and verdict.power is None:
            settled[house.status] += staying
        else:
            settled[house.status] = house.add(settled[house.status], staying, target)
        parted += total(leaving)
        for place, person in enumerate(PERSONS):
            if SINGLE[person] in settled:
                single, target = world.single(person), dict(law.singles[person])
                if verdict.assets is not None:
                    target["assets"] = single.states["assets"].locate(verdict.assets[place])
                settled[SINGLE[person]] = single.add(settled[SINGLE[person]], leaving, target)
                beyond += single.beyond_assets(leaving, target)
    return settled, parted, beyond


def move(world: World, chances: dict[str, dict[str, Array]], settled: Mass) -> tuple[Mass, Mass]:
    """Let couples who stayed move between unions, once. Returns the mass, and the movers."""
    after, flows = dict(settled), {}
    for origin in world.unions:
        remaining = settled[origin]
        for status, chance in chances[origin].items():
            movers = remaining * chance
            remaining -= movers
            after[origin], after[status] = after[origin] - movers, after[status] + movers
            flows[f"{origin}>{status}"] = movers
    return after, flows
