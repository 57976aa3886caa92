"""Singles at the start of a period: whom they meet, and whether they join.

Meetings have their own grid, with an axis for power, for each state of the two singles, and for
each state that a new couple draws. Where both sexes face the same grid, it is solved once.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import InputError
from jaxmarriage.family.declare import rules
from jaxmarriage.family.declare.home import MAN, PAIR, PERSONS, SINGLE, WOMAN, Home, owned
from jaxmarriage.family.declare.lottery import Density, Lottery, as_lottery
from jaxmarriage.family.declare.options import SAME, Partner, Search
from jaxmarriage.family.declare.states import Saving
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import Every, Places, Points
from jaxmarriage.family.grid.tabulate import Values, along, peek, tabulate, total
from jaxmarriage.family.grid.world import World, checked_outcomes, expect, scalar
from jaxmarriage.family.steps import inheritance
from jaxmarriage.family.steps.deciding import Cells, Decision, Verdict, decide, smooth_state
from jaxmarriage.family.steps.parting import Mass, along_power
from jaxmarriage.numerics.grids.interpolation import locate_fixed, materialise

OTHER = {WOMAN: MAN, MAN: WOMAN}
# A pool with less mass than this counts as empty.
_EMPTY = 1e-14
_ON_NODES = "on nodes"


class Meeting(NamedTuple):
    """The meetings of one sex, on their grid.

    Attributes:
        rate: The chance of each meeting; in equilibrium, before the market's rate and its pools.
        elasticity: That of the meeting function, in equilibrium.
        singles: Where each of the two is as a single.
        couple: Where they would be as a couple.
        verdicts: Whether they join, and at what power.
    """

    rate: Float[Array, "..."]
    elasticity: Float[Array, ""] | None
    singles: Mapping[str, Places]
    couple: Places
    verdicts: tuple[Verdict, ...]


def as_pair(singles: dict[str, Points]) -> Points:
    """Two singles' variables, each under its owner's name."""
    return Points(
        {owned(x, name): y for x, at in singles.items() for name, y in at.values.items()},
        {owned(x, name): y for x, at in singles.items() for name, y in at.places.items()},
    )


def search(world: World, values: Values | None = None, pools: Mass | None = None) -> Search | None:
    """What `market` gives for some pairs among these pools; by default its kind alone."""
    if not world.unions:
        return None

    def singles(weight: Callable[[Home], Any] = lambda _: 1.0, *, of: str = "women") -> Array:
        if of not in PEOPLE:
            raise InputError(f'of = {of!r} is unknown. Use "women" or "men".')
        if values is None:
            return jnp.ones(())
        house = world.single(PEOPLE[of])
        pool = (
            jnp.full(house.shape(), 0.5 / math.prod(house.shape()))
            if pools is None
            else pools[house.status]
        )
        nodes = world.dated(house.nodes().values)
        return total(
            pool * tabulate(lambda x: scalar(weight(Home(house.status, world.unions, x))), nodes)
        )

    def market(scalars: Mapping[str, Any]) -> Any:
        known: dict[str, Any] = {**scalars, "singles": singles}
        return world.hook("market", PAIR)(known)

    nodes = as_pair({x: world.single(x).nodes() for x in PERSONS}).values
    with world.blaming("market"):
        if values is None:
            found = peek(market, world.dated({x: y.ravel()[:1] for x, y in nodes.items()}))
        else:
            found = tabulate(market, world.dated(values))
        return expect(found, Search, "fm.Search(rate)")


def _few(world: World) -> Saving | None:
    """The assets, if singles meet on only some of their nodes."""
    return None if world.saving is None or world.saving.meeting is None else world.saving


def _gathered(world: World, mass: Array) -> Array:
    """Singles' mass on the meeting nodes."""
    return mass @ assets.meeting_shares if (assets := _few(world)) else mass


def _per_single(world: World, law: Meeting, person: str, amount: Array) -> Array:
    """The sum over the meetings of each single, on all their nodes."""
    single, assets = world.single(person), _few(world)
    found = single.add(_gathered(world, jnp.zeros(single.shape())), amount, law.singles[person])
    return found @ assets.meeting_shares.T if assets else found


def partner(world: World, person: str, values: Values) -> Partner | None:
    """What `partner` gives, with every state of the partner under its full name."""
    status, theirs = SINGLE[person], world.single(OTHER[person]).lasting

    def complete(scalars: Values) -> Partner | None:
        found = world.hook("partner", status)(scalars)
        with world.blaming("partner", status):
            if expect(found, Partner, "fm.Partner(chance)") is None:
                return None
            given = {"assets": SAME} | checked_outcomes(found.states, map(bare, theirs))
            for name in [name for name, x in given.items() if isinstance(x, str)]:
                if name not in map(bare, world.single(person).lasting):
                    raise InputError(f"{name!r} cannot be the same: a single {person} has none.")
            states = {name: given.get(bare(name), x.start()) for name, x in theirs.items()}
            drawn = {name: x if isinstance(x, str) else as_lottery(x) for name, x in states.items()}
            return Partner(scalar(found.chance), drawn)

    return tabulate(complete, world.dated(values))


def bare(name: str) -> str:
    return name.rpartition(".")[2]


def own_name(world: World, person: str, theirs: str) -> str:
    """The seeker's state that has the name of one of the partner's."""
    return next(name for name in world.single(person).lasting if bare(name) == bare(theirs))


def meetings_exist(world: World) -> bool:
    """Whether anybody meets."""
    if not world.unions:
        return False
    given = [partner(world, x, world.single(x).nodes().values) is not None for x in PERSONS]
    if any(given) and (search(world) is not None or not all(given)):
        raise InputError(
            "Partners must be given for both sexes by `partner`, or be in equilibrium by `market`; "
            "not both. For a sex that meets nobody, give a chance of 0."
        )
    if any(given) and _few(world):
        raise InputError("meeting_nodes serves a `market`. With `partner`, leave it out.")
    return any(given) or search(world) is not None


def meet(
    world: World, values: dict[str, Array], pools: Mass | None
) -> tuple[dict[str, Array], dict[str, Meeting]]:
    """Each single's value before meeting anyone, and the law of their meetings."""
    entering = {SINGLE[x]: values[SINGLE[x]] for x in world.people}
    if not meetings_exist(world):
        return entering, {}
    laws, solved, seen = {}, {}, values
    if assets := _few(world):
        seen = values | {status: x[..., assets.meeting] for status, x in entering.items()}
    for person in PERSONS:
        singles, drawn, rate, key = grid(world, person)
        if key not in solved:
            solved[key] = _match_on_grid(world, seen, singles, drawn)
        decision, couple, new_chances, market = solved[key]
        rate *= new_chances
        elasticity = None if market is None else market.elasticity.reshape(())
        places = {x: singles[x].places for x in PERSONS}
        laws[person] = law = Meeting(rate, elasticity, places, couple.places, decision.verdicts)
        gain = offers(world, law, person, pools) * decision.value[PERSONS.index(person)]
        entering[SINGLE[person]] += _per_single(world, law, person, gain)
    return entering, laws


def _sources(world: World, person: str, offer: Partner | None) -> dict[str, Any]:
    """For each of the partner's states: `_ON_NODES`, the name that it is tied to, or values."""
    found: dict[str, Any] = {}
    for name, state in world.single(OTHER[person]).lasting.items():
        given = None if offer is None else offer.states[name]
        if isinstance(given, str):
            own = own_name(world, person, name)
            same_nodes = world.single(person).states[own] is state or state.size == 1
            found[name] = bare(name) if same_nodes else (own,)
        else:
            found[name] = given if given is not None and state.continuous else _ON_NODES
    return found


def grid(world: World, person: str) -> tuple[dict[str, Points], Points, Array, Any]:
    """The meetings of one sex.

    Returns:
        Both singles and the new couple's own states on the grid; the chance of each partner; and
        a key that the other sex shares if its grid is the same.
    """
    other, couple = OTHER[person], world.houses[world.unions[0]]
    offer = partner(world, person, world.single(person).nodes().values)
    sources = _sources(world, person, offer)
    tied = {x for x in sources.values() if isinstance(x, str)} - {_ON_NODES}

    def axis_of(who: str, name: str) -> str:
        return f"both.{bare(name)}" if bare(name) in tied else owned(who, name)

    new = inheritance.new_states(world)
    named = {axis_of(x, name) for x in PERSONS for name in world.single(x).lasting}
    axes = ["power", *sorted(named | set(new), key=lambda x: (bare(x) == "assets", x in new, x))]

    def on_axis(name: str, axis: str, nodes: Array) -> Points:
        where = axes.index(axis), len(axes)
        if name == "assets" and (assets := _few(world)):
            nodes = jnp.asarray(assets.grid[assets.meeting])
        return Points({name: along(nodes, *where)}, {name: Every(len(nodes), *where)})

    own, theirs, drawn = Points({}, {}), Points({}, {}), Points({}, {})
    for name, state in world.single(person).lasting.items():
        own |= on_axis(name, axis_of(person, name), state.nodes)
    for name in new:
        drawn |= on_axis(name, name, couple.states[name].nodes)

    def seen_by_seeker(table: Array, axis: str) -> Array:
        """An array on the seeker's nodes, whose own last axis becomes one of the grid's."""
        found = world.single(person).read(jnp.moveaxis(table, -1, 0), own.places)
        return jnp.swapaxes(found, 0, 1 + axes.index(axis))[0]

    rate = jnp.ones(()) if offer is None else world.single(person).read(offer.chance, own.places)
    for name, source in sources.items():
        state, axis = world.single(other).states[name], axis_of(other, name)
        if isinstance(source, Lottery):
            theirs |= world.single(other).locate({name: seen_by_seeker(source.values, axis)})
            rate *= seen_by_seeker(source.chances, axis)
        elif isinstance(source, tuple):
            theirs |= world.single(other).locate({name: own.values[source[0]]})
        else:
            theirs |= on_axis(name, axis, state.nodes)
            if source == _ON_NODES and offer is not None:
                rate *= seen_by_seeker(state.chances(offer.states[name]), axis)
    shared = all(isinstance(x, str) for x in sources.values())
    return {person: own, other: theirs}, drawn, rate, frozenset(tied) if shared else person


def _match_on_grid(
    world: World, values: dict[str, Array], singles: dict[str, Points], drawn: Points
) -> tuple[Decision, Points, Array | float, Search | None]:
    house, pair = world.houses[world.unions[0]], as_pair(singles)
    given, chances, cells = inheritance.given_to_couple(world, pair), 1.0, None
    for name, place in drawn.places.items():
        assert isinstance(place, Every)
        state = house.states[name]
        lottery = as_lottery(given[name]) if name in given else state.start()
        by_node = state.chances(lottery)
        by_node = by_node.reshape((1,) * (place.rank + 1 - by_node.ndim) + by_node.shape)
        chances *= jnp.swapaxes(by_node, place.axis, -1)[..., 0]
        if isinstance(lottery, Density):
            if (
                state.continuous
                or lottery.values.shape[-1] != state.size
                or cells
                or smooth_state(house)
            ):
                raise InputError(
                    f"In `join`: a Density for {name!r} needs a finite state and all of its "
                    f"{state.size} nodes, in a couple with no RandomWalk and no other Density."
                )
            heights = jnp.swapaxes(lottery.heights, place.axis, -1)[..., 0]
            cells = Cells(place.axis, along(jnp.diff(state.nodes), place.axis, place.rank), heights)
        elif isinstance(state, RandomWalk) and name == smooth_state(house):
            cells = Cells(place.axis, state.cell_width(first=True))
    decision, couple = match(world, values, singles, drawn, given, cells)
    return decision, couple, chances, search(world, pair.values)


def match(
    world: World,
    values: dict[str, Array],
    singles: dict[str, Points],
    drawn: Points,
    given: dict[str, Any],
    cells: Cells | None = None,
) -> tuple[Decision, Points]:
    """Whether two who have met join, with each one's gain; and the couple that they would be."""
    house, pair = world.houses[world.unions[0]], as_pair(singles)
    couple = world.weighted(house, inheritance.after_joining(world, pair, given) | drawn)
    if world.saving is not None:
        couple.places["assets"] = materialise(couple.places["assets"])
    alone = [world.single(x).read(values[SINGLE[x]][0], singles[x].places) for x in PERSONS]
    alone = materialise(jnp.stack(jnp.broadcast_arrays(*alone)))
    gains = materialise(along_power(house, values[house.status], couple) - alone)
    power = couple.values.get("power", jnp.full((1,) * (gains.ndim - 1), 0.5))
    with world.blaming("courtship"):
        rule = world.ask("courtship", PAIR, pair.values | drawn.values)
        default = rules.BothGain() if house.power_grid is None else rules.Nash()
        rule = expect(rule, rules.Rule, "a rule, such as fm.Nash()") or default
        nothing = jnp.zeros((2,) + (1,) * power.ndim)
        decision = decide(rule, gains, nothing, house.power_grid, power, parting=False, cells=cells)
        for (_, branch), verdict in zip(rule.branches(), decision.verdicts, strict=True):
            unset = house.power_grid is not None and verdict.power is None
            if unset and not isinstance(branch, rules.Refuse):
                raise InputError(
                    f"{type(branch).__name__} gives a new couple no power. Use fm.Nash(), "
                    "fm.EqualGains() or fm.BothGain(power=...)."
                )
    return decision, couple


def per_pair(world: World, elasticity: Array, pools: Mass) -> Float[Array, ""]:
    """The number of meetings over the product of the numbers of single women and men."""
    women, men = (jnp.maximum(total(pools[SINGLE[x]]), _EMPTY) for x in PERSONS)
    market = search(world)
    if market is not None and market.meetings is not None:
        return market.meetings(women, men) / (women * men)
    return (women * men) ** ((elasticity - 1) / 2)


def offers(world: World, law: Meeting, person: str, pools: Mass | None) -> Float[Array, "..."]:
    """The chance that a single has each meeting."""
    if law.elasticity is None or pools is None:
        return law.rate
    other = OTHER[person]
    pool = world.single(other).read(_gathered(world, pools[SINGLE[other]]), law.singles[other])
    market = search(world, as_pair(grid(world, person)[0]).values, pools)
    assert market is not None
    rate, pool = materialise((market.rate * per_pair(world, law.elasticity, pools), pool))
    return law.rate * rate * pool


def join(
    world: World, laws: dict[str, Meeting], arrivals: Mass, pools: Mass | None, settled: Mass
) -> tuple[Mass, Mass, Mass]:
    """Add the singles who arrive to the new couples, or to those who stay single.

    Each sex's losses are counted from its own side, and the couples from the first's.

    Returns:
        The settled mass, those who join by their nodes as singles, and the diagnostics' counts.
    """
    settled, moved, flows = dict(settled), {}, {}
    followed = [x for x in world.people if SINGLE[x] in arrivals]
    for person in followed:
        status, single = SINGLE[person], world.single(person)
        settled[status] += arrivals[status]
        if person not in laws:
            continue
        law, house = laws[person], world.houses[world.unions[0]]
        chance = offers(world, law, person, pools)
        met = chance * single.read(_gathered(world, arrivals[status]), law.singles[person])
        for verdict in law.verdicts:
            joining, target = met * verdict.together, dict(law.couple)
            if house.power_grid is not None:
                power = jnp.zeros(()) if verdict.power is None else verdict.power
                target["power"] = materialise(locate_fixed(house.power_grid, power).clamped())
            if person == followed[0]:
                settled[house.status] = house.add(settled[house.status], joining, target)
        together = sum(verdict.together for verdict in law.verdicts)
        lost = arrivals[status] * _per_single(world, law, person, chance * together)
        settled[status], moved[f"{status}>{house.status}"] = settled[status] - lost, lost
        flows["beyond assets"] = house.beyond_assets(met * together, law.couple)
        if law.elasticity is not None:
            meets = _per_single(world, law, person, jax.lax.stop_gradient(chance))
            flows[f"meeting {person}"] = jnp.where(arrivals[status] > _EMPTY, meets, 0.0).max()
    return settled, moved, flows
