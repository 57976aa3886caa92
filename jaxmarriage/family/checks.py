"""What the solver needs of a declaration's numbers, as joint conditions that name the place."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmarriage.core import Constraint, compiled, is_traced
from jaxmarriage.family import size
from jaxmarriage.family.declare.home import PAIR, PERSONS, SINGLE, owned
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.declare.lottery import Density, Lottery, as_lottery
from jaxmarriage.family.declare.options import Choose
from jaxmarriage.family.declare.rules import Rule
from jaxmarriage.family.declare.states import Saving, State
from jaxmarriage.family.grid.household import OPTION, Household
from jaxmarriage.family.grid.tabulate import Values
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps import ageing, entry, inheritance, meeting
from jaxmarriage.family.steps.allocation import Budget
from jaxmarriage.family.steps.tables import cash_on_offer
from jaxmarriage.family.steps.tally import Observer

_SUM = "The chances must be non-negative, and sum to one."
# Conditions on up to this many nodes are tested together, in one kernel.
_SMALL = 1000
_PERIOD: contextvars.ContextVar[Array | None] = contextvars.ContextVar("period", default=None)


class Fault(NamedTuple):
    """A condition, where it fails, the numbers to quote there, and what to do."""

    condition: str
    where: Bool[Array, "..."]
    quoted: Mapping[str, Array]
    remedy: str


def constraints(family: Hooks) -> dict[str, Constraint]:
    """Every condition, at every age and node. Finding them also checks the hooks' forms.

    Compiled code needs only their verdict, and gets them as one.
    """
    if is_traced(family):
        return {"the declaration is sound": Constraint(compiled(_all_hold, family, _PERIOD.get()))}
    world, remedies, found = World(family), {}, {}

    def at_age(period: Array) -> dict[str, Any]:
        now, found = World(family, period), {}
        for fault, values in _faults(now):
            remedies[fault.condition] = fault.remedy, list(shown := _first(fault, now, values))
            found[fault.condition] = fault.where.any(), shown
        return found

    for fault in (*_state_faults(world), *_entry_faults(world)):
        quoted = _first(fault, None, {})
        found[fault.condition] = Constraint(~fault.where.any(), fault.remedy, quoted)
    by_age = jax.device_get(jax.jit(jax.vmap(at_age))(jnp.arange(len(world.ages))))
    for name, (remedy, order) in remedies.items():
        failed, quoted = by_age[name]
        found[name] = Constraint(
            ~failed.any(), remedy, {x: quoted[x][failed.argmax()] for x in order}
        )
    return found


@contextlib.contextmanager
def only_in(period: Int[Array, ""]) -> Iterator[None]:
    """Have compiled code check one period alone, for parameters that hold in no other."""
    token = _PERIOD.set(period)
    try:
        yield
    finally:
        _PERIOD.reset(token)


def _all_hold(family: Hooks, period: Int[Array, ""] | None) -> Bool[Array, ""]:
    world = World(family)
    entry.groups(world)
    size.require_room(world)
    Observer(world)

    def failures(faults: Iterable[Fault]) -> Bool[Array, " place"]:
        return jnp.concatenate(
            [(x.where.any() if x.where.size > _SMALL else x.where).ravel() for x in faults]
        )

    periods = jnp.arange(len(world.ages)) if period is None else period[None]
    by_age = jax.vmap(lambda t: failures(x for x, _ in _faults(World(family, t))))(periods)
    return ~jnp.append(by_age, failures((*_state_faults(world), *_entry_faults(world)))).any()


def _first(fault: Fault, world: World | None, values: Values) -> dict[str, Array]:
    """The numbers at the first place that fails, with the variables on which that depends."""
    shape, position = fault.where.shape, jnp.argmax(fault.where)

    def varies(x: Array) -> bool:
        return x.size > 1 and all(n in (1, size) for n, size in zip(x.shape, shape, strict=True))

    shown = {name: x for name, x in values.items() if varies(x)}
    found = {
        x: jnp.broadcast_to(y, shape).ravel()[position]
        for x, y in {**shown, **fault.quoted}.items()
    }
    return found if world is None else {"age": world.age, **found}


def _faults(world: World) -> Iterator[tuple[Fault, Values]]:
    for house in world.houses.values():
        yield from _household_faults(world, house)
    for house in (world.houses[status] for status in world.unions):
        here = world.nodes(house)
        power, label = here.values["power"], _label(world, "fixed_power", house.status)
        yield _share(f"{label} gives a weight", power), here.values
        for hook in ("part", "widowed"):
            given = inheritance.given_to_singles(world, hook, house, here)
            states = {
                owned(x, name): y for x in PERSONS for name, y in world.single(x).states.items()
            }
            for fault in _outcome_faults(_label(world, hook, house.status), states, given):
                yield fault, here.values
        inheritance.after_parting(world, house, here)
        moves = world.ask("moves", house.status, here.values)
        for hook, rules in (
            ("separation", [world.ask("separation", house.status, here.values)]),
            ("moves", list(dict(moves or {}).values())),
        ):
            for fault in _rule_faults(_label(world, hook, house.status), rules):
                yield fault, here.values
    if meeting.meetings_exist(world):
        yield from _meeting_faults(world)


def _household_faults(world: World, house: Household) -> Iterator[tuple[Fault, Values]]:
    values, status = world.nodes(house, choosing=True).values, house.status
    cash, offered = cash_on_offer(world, house, values)
    if offered is not None:
        nothing = ~offered.any(OPTION, keepdims=True)
        yield (
            Fault(
                f"{_label(world, 'offered', status)} leaves a choice",
                nothing,
                {},
                "Offer at least one.",
            ),
            values,
        )
    on_offer = jnp.array(True) if offered is None else offered
    label, least = _label(world, "resources", status), world.least_saving
    yield (
        Fault(
            f"{label} leaves something to spend",
            ~((cash > least) & jnp.isfinite(cash)),
            {"resources": cash},
            "Resources must be positive, or above the borrowing limit, at every node, even with no "
            "assets. Add a benefit or an income floor, or rule the choice out with `offered`.",
        ),
        values,
    )
    if cash.shape[-1] > 1:
        change = jnp.diff(cash, append=jnp.inf)
        both = on_offer & jnp.roll(jnp.broadcast_to(on_offer, cash.shape), -1, -1)
        remedy = "Make resources non-decreasing in assets."
        yield (
            Fault(f"{label} rises with assets", both & (change < 0), {"change": change}, remedy),
            values,
        )
    if world.saving is None:
        budget = Budget(world, house)
        utility = budget.evenly(world.dated(values | {"spending": cash}))
        undefined = on_offer & ~jnp.isfinite(utility).all(-1)
        remedy = "Keep it finite at every node, or rule the choice out with `offered`."
        yield (
            Fault(
                f"{_label(world, 'utility', status)} is finite",
                undefined,
                {"spending": cash},
                remedy,
            ),
            values,
        )
    shocks = world.ask("taste_shocks", status, world.nodes(house).values)
    for scale in jax.tree.leaves(shocks):
        yield _size(f"{_label(world, 'taste_shocks', status)} gives a scale", scale), values

    leaving = world.leaving(house)
    given, counts = (
        ageing.next_states(world, house, leaving),
        on_offer.any(-1, keepdims=True) if offered is not None else on_offer,
    )
    for fault in _outcome_faults(_label(world, "transition", status), house.states, given):
        yield fault._replace(where=fault.where & counts & ~world.last), leaving
    for person, chance in (ageing.survival(world, house, leaving) or {}).items():
        yield (
            _share(f"{_label(world, 'survival', status)} gives the {person} a chance", chance),
            leaving,
        )
    if world.saving is not None and world.limit is not None:
        grid = world.saving.grid
        outside = ~((world.limit >= grid[0]) & (world.limit < grid[-1]))
        remedy = (
            f"Keep it between the bottom and the top of the grid, {grid[0]:g} and {grid[-1]:g}."
        )
        yield (
            Fault("`borrowing_limit` lies on the grid", outside, {"limit": world.limit}, remedy),
            {},
        )


def _meeting_faults(world: World) -> Iterator[tuple[Fault, Values]]:
    couple = world.houses[world.unions[0]]
    for person in PERSONS:
        own, label = world.single(person).nodes().values, _label(world, "partner", SINGLE[person])
        if (offer := meeting.partner(world, person, own)) is not None:
            yield _share(f"{label} gives a chance of meeting", offer.chance), own
            given = {name: x for name, x in offer.states.items() if not isinstance(x, str)}
            for fault in _outcome_faults(label, world.single(meeting.OTHER[person]).states, given):
                yield fault, own
        singles, drawn, *_ = meeting.grid(world, person)
        pair, label = meeting.as_pair(singles), _label(world, "join", SINGLE[person])
        given = inheritance.given_to_couple(world, pair)
        joined = inheritance.after_joining(world, pair, given).values["assets"]
        for fault in _outcome_faults(label, couple.states, given | {"assets": joined}):
            yield fault, pair.values
    rule = world.ask("courtship", PAIR, pair.values | drawn.values)  # pyright: ignore[reportPossiblyUnboundVariable]
    for fault in _rule_faults("`courtship`", [rule]):
        yield fault, {}
    if (market := meeting.search(world, pair.values)) is not None:  # pyright: ignore[reportPossiblyUnboundVariable]
        yield _size("`market` gives a rate", market.rate), {}


def _outcome_faults(
    label: str, states: Mapping[str, State], given: Mapping[str, Any]
) -> Iterator[Fault]:
    for name, outcome in given.items():
        lottery, state = as_lottery(outcome), states[name]
        if isinstance(outcome, Lottery):
            yield _chances(f"{label} gives the chances of {name}", lottery.chances)
        if isinstance(outcome, Density) and outcome.values.shape[-1] == state.size:
            wrong = (abs(outcome.values - state.nodes) > 1e-9) | (jnp.diff(state.nodes).min() <= 0)
            remedy = "Give it the state's own nodes, ascending, and no negative height."
            wrong = (wrong | (outcome.heights < 0)).any(-1)
            yield Fault(f"{label} gives a density on the nodes of {name}", wrong, {}, remedy)
        stray = (lottery.chances > 0) & ~state.fits(lottery.values)
        value = jnp.where(stray, lottery.values, -jnp.inf).max(-1)
        if isinstance(state, Saving):
            remedy = (
                f"Nobody may borrow beyond the grid: keep assets at or above {state.grid[0]:g}."
            )
        else:
            remedy = (
                "It must be finite."
                if state.continuous
                else f"Keep it among its {state.size} values, as with jnp.clip."
            )
        yield Fault(
            f"{label} gives a possible {name}", stray.any(-1), {f"new {name}": value}, remedy
        )


def _rule_faults(label: str, rules: list[Any]) -> Iterator[Fault]:
    branches = [x for rule in rules if isinstance(rule, Rule) for x in rule.branches()]
    for number, (chance, rule) in enumerate(branches, 1):
        which = f"{label}: rule {number}, {type(rule).__name__},"
        shares = {"chance": chance, **{x: getattr(rule, x, None) for x in ("weight", "power")}}
        for name in (name for name, x in shares.items() if isinstance(x, jax.Array)):
            yield _share(f"{which} has a {name}", shares[name])
        if rule.sd is not None:
            yield _size(f"{which} has an sd", rule.sd)


def _state_faults(world: World) -> Iterator[Fault]:
    states = {name: x for house in world.houses.values() for name, x in house.states.items()}
    for name, state in states.items():
        nodes = state.nodes
        disorder = ~jnp.isfinite(nodes) | (
            state.continuous & (jnp.diff(nodes, append=jnp.inf) <= 0)
        )
        remedy = "Its nodes must be finite, and rise. An AR1 needs a persistence between -1 and 1."
        yield Fault(f"`states` gives {name} its nodes", disorder, {"node": nodes}, remedy)
        if hasattr(state, "sd"):
            yield _size(f"`states` gives {name} an sd", jnp.asarray(getattr(state, "sd", 0.0)))
        if hasattr(state, "matrix"):
            fault = _chances(f"`states` gives the chances of {name}", jnp.asarray(state.process()))
            yield fault._replace(quoted={name: nodes, **fault.quoted})


def _entry_faults(world: World) -> Iterator[Fault]:
    for number, group in enumerate(entry.groups(world), 1):
        house, label = world.houses[group.status], f"{_label(world, 'entrants')}: group {number}"
        with world.blaming("entrants", group.status):
            values, mass, _ = entry.spell_out(house, group)
        yield _size(f"{label} has a mass", mass)
        for name, outcome in group.states.items():
            state, value = house.states[name], values[name]
            if isinstance(outcome, Lottery):
                yield _chances(f"{label} gives the chances of {name}", outcome.chances)
            if isinstance(outcome, Choose):
                scale = jnp.asarray(getattr(outcome.scale, "scale", outcome.scale))
                yield Fault(
                    f"{label} has a scale", ~(scale > 0), {"scale": scale}, "It must be positive."
                )
            slack = 1e-9 * (1 + abs(value))
            inside = (value >= state.nodes.min() - slack) & (value <= state.nodes.max() + slack)
            remedy = "Give one of its values, or widen its grid."
            yield Fault(
                f"{label} has its {name} on the grid",
                ~(inside & state.fits(value)),
                {name: value},
                remedy,
            )
        if "power" in values:
            yield _share(f"{label} has a power", values["power"])


def _label(world: World, hook: str, status: str | None = None) -> str:
    return f"`{world.family._hook_names.get(hook, hook)}`" + (f" for {status}" if status else "")


def _chances(condition: str, chances: Array) -> Fault:
    total, least = chances.sum(-1), chances.min(-1)
    wrong = ~((abs(total - 1) < 1e-9) & (least >= -1e-12))
    return Fault(condition, wrong, {"their sum": total, "the least": least}, _SUM)


def _share(condition: str, value: Array) -> Fault:
    inside = (value >= 0) & (value <= 1)
    return Fault(condition, ~inside, {"its value": value}, "It must lie between 0 and 1.")


def _size(condition: str, value: Array) -> Fault:
    inside = (value >= 0) & jnp.isfinite(value)
    return Fault(condition, ~inside, {"its value": value}, "It must be finite, and not negative.")
