"""Simulated lives. Assets, power and continuous states stay between the nodes."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmarriage.core import InputError, Panel, Solution, suggest
from jaxmarriage.family.declare.home import PERSONS, SINGLE
from jaxmarriage.family.declare.lottery import Density, Lottery, as_lottery
from jaxmarriage.family.declare.states import State
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.results.lookup import Solved
from jaxmarriage.family.steps import ageing, entry, inheritance, meeting, parting
from jaxmarriage.family.steps.deciding import outcome
from jaxmarriage.numerics.grids.interpolation import Bracket

# Each person compares values at every node of power, so lives are drawn in blocks.
_BLOCK = 2000
_DEAD = -1
# A seed must keep giving the same lives, so the draws of these events keep their places.
_FIRST_EVENTS: tuple[str, ...] = ("partner", "partner's stocks", "meeting", "choice", "transition")
_LATER_EVENTS = ("decision", "move", "inheritance", "new couple", "passing", "survival")


class Die:
    """One uniform draw, which decides several independent things in turn."""

    def __init__(self, uniform: Float[Array, ""]) -> None:
        self.uniform = uniform

    def pick(self, chances: Float[Array, "..."]) -> Int[Array, ""]:
        """An outcome. What is left of the draw within it is uniform again."""
        chances = jax.lax.stop_gradient(jnp.ravel(chances))
        ends = jnp.cumsum(chances)
        last = len(chances) - 1 - jnp.argmax(chances[::-1] > 0)
        found = jnp.minimum((ends[:-1] <= self.uniform).sum(), last).astype(jnp.int32)
        left = (self.uniform - ends[found] + chances[found]) / jnp.maximum(chances[found], 1e-300)
        self.uniform = jnp.clip(left, 0.0, 1.0)
        return found

    def happens(self, chance: Array) -> Array:
        return self.pick(jnp.append(chance, 1 - chance)) == 0

    def between(self, density: Density) -> Bracket:
        """A place between nodes. Each cell's density is a falling triangle and a rising one."""
        heights, widths = density.heights.ravel(), jnp.diff(density.values.ravel())
        areas = widths[:, None] * jnp.stack([heights[:-1], heights[1:]], -1)
        cell, rises = jnp.divmod(self.pick(areas / areas.sum())[None], 2)
        root = jnp.sqrt(self.uniform)
        return Bracket(cell, jnp.where(rises, root, 1 - root))

    def draw(self, state: State, given: Any) -> Float[Array, " 1"]:
        """A state's value, from a number or a lottery."""
        lottery = as_lottery(given)
        if not state.continuous:
            return 1.0 * state.nodes[self.pick(state.chances(lottery))][None]
        value = 1.0 * lottery.values.ravel()[self.pick(lottery.chances)][None]
        kept = hasattr(state, "grid") or isinstance(state, RandomWalk)
        return value if kept else jnp.clip(value, state.nodes[0], state.nodes[-1])


class _Luck(NamedTuple):
    """One period's draws: a uniform for each event, and each walk's step into it and out of it."""

    uniforms: dict[str, Float[Array, ""]]
    arriving: dict[str, Float[Array, ""]]
    leaving: dict[str, Float[Array, ""]]

    def die(self, event: str) -> Die:
        return Die(self.uniforms[event])


class _Person(NamedTuple):
    """A position among the statuses, and a value for the states of all of them."""

    status: Int[Array, ""]
    states: dict[str, Float[Array, " 1"]]

    def into(self, status: Any, states: dict[str, Array]) -> "_Person":
        known = {
            name: jnp.reshape(x, 1).astype(float)
            for name, x in states.items()
            if name in self.states
        }
        return _Person(jnp.asarray(status, jnp.int32), self.states | known)


def _where(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(jnp.reshape(condition, ()), x, y), yes, no)


def simulate(solution: Solution, key: PRNGKeyArray, n: int, sex: str = "women") -> Panel:
    """Follow `n` people of one sex from entry. A person's draws do not depend on `n`."""
    solved = Solved.of(solution)
    return panel(solved.world(0), live(solved, key, n, sex)[1])


def live(
    solved: Solved,
    key: PRNGKeyArray,
    n: int,
    sex: str,
    inside: Bool[Array, "person period"] | None = None,
    reached: Any = None,
) -> tuple[Any, dict[str, Array]]:
    """The people at the end of their lives, and each column by person and period.

    With `inside`, they live only those periods under this solution, and begin from where an earlier
    call `reached`.
    """
    world = solved.world(0)
    sexes = [name for name, person in PEOPLE.items() if person in world.people]
    if sex not in sexes:
        raise InputError(f"sex = {sex!r} is not in this model. {suggest(str(sex), sexes)}")
    lives, periods = _Lives(solved, PEOPLE[sex]), len(world.ages)
    states = {x: y for status in lives.statuses for x, y in world.houses[status].states.items()}
    walks = [name for name, state in states.items() if isinstance(state, RandomWalk)]

    def fate(number: Array) -> tuple[_Person, _Luck]:
        uniform_key, normal_key = jax.random.split(jax.random.fold_in(key, number))
        first = jax.random.uniform(uniform_key, (periods + 1, len(_FIRST_EVENTS)))
        later = jax.random.uniform(
            jax.random.fold_in(uniform_key, 2**31), (periods, len(_LATER_EVENTS))
        )
        uniforms = dict(zip(_FIRST_EVENTS + _LATER_EVENTS, (*first[:-1].T, *later.T), strict=True))
        keys = [
            jax.random.fold_in(normal_key, 2**31 + k) if k else normal_key
            for k in range(len(walks))
        ]
        steps = {x: jax.random.normal(y, (periods,)) for x, y in zip(walks, keys, strict=True)}
        luck = _Luck(uniforms, steps, {name: jnp.roll(x, -1) for name, x in steps.items()})
        return lives.enter(Die(first[-1, 0])), luck

    def step(people: _Person, inputs: tuple) -> tuple[_Person, dict[str, Array]]:
        year = jax.vmap(functools.partial(lives.live, solved.world(inputs[0])))
        after, seen = jax.lax.map(lambda block: year(*block), (people, inputs[1]))
        return after if inside is None else choose(inputs[2], after, people), seen

    blocks = -(-n // _BLOCK)
    people, luck = jax.lax.map(
        jax.vmap(fate), jnp.arange(blocks * min(n, _BLOCK)).reshape(blocks, -1)
    )
    luck = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), luck)
    choose = jax.vmap(jax.vmap(_where))
    if inside is not None:
        inside = jnp.pad(inside.T, ((0, 0), (0, people.status.size - n))).reshape(
            periods, blocks, -1
        )
        people = people if reached is None else choose(inside[0], people, reached)
    people, found = jax.lax.scan(step, people, (jnp.arange(periods), luck, inside))
    return people, {name: x.reshape(periods, -1).T[:n] for name, x in found.items()}


def panel(world: Layout, columns: dict[str, Array], **categories: Sequence[Any]) -> Panel:
    """Lives, with a flag for each status."""
    status = columns["status"]
    names = (*world.unions, "single")
    flags = {name: status == place for place, name in enumerate(names)}
    columns = {"status": status, **flags, **columns}
    categories |= {"status": names, "arrived_as": names}
    return Panel(columns, world.ages, "age", status != _DEAD, categories)


class _Lives:
    """The steps of one person's life. Each is worked out for every status, and one is kept."""

    def __init__(self, solved: Solved, person: str) -> None:
        self.solved, self.person, world = solved, person, solved.world(0)
        self.statuses = (*world.unions, SINGLE[person])
        self.single = len(world.unions)
        now = solved.now(world)
        groups = entry.rows(world, now.values, now.values | now.together, now.values | now.entering)
        self.groups = [group for group in groups if group.house.status in self.statuses]
        if not self.groups:
            raise InputError(f"No {person} enters the model. Add a Group to `entrants`.")
        houses = [world.houses[status] for status in self.statuses]
        start = {x: 1.0 * y.nodes[:1] for house in houses for x, y in house.lasting.items()}
        self.nobody = _Person(jnp.int32(_DEAD), start | {"power": jnp.full(1, 0.5)})

    def enter(self, die: Die) -> _Person:
        mass = jnp.concatenate([group.mass[0] for group in self.groups])
        row, found = die.pick(mass / mass.sum()), self.nobody
        for group in self.groups:
            states = {
                x: jnp.broadcast_to(y, group.mass.shape)[0, row] for x, y in group.at.values.items()
            }
            found = _where(
                row >= 0, found.into(self.statuses.index(group.house.status), states), found
            )
            row -= group.mass.size
        return found

    def _at(self, world: World, house: Household, states: dict[str, Array]) -> Points:
        names = [*house.lasting, *(["power"] if house.power_grid is not None else [])]
        return world.weighted(house, house.locate({name: states[name] for name in names}))

    def live(self, world: World, before: _Person, luck: _Luck) -> tuple[_Person, dict[str, Array]]:
        settled = before
        for place, status in enumerate(world.unions):
            after = self._stay_or_part(world, world.houses[status], before, luck)
            settled = _where(before.status == place, after, settled)
        if meeting.meetings_exist(world):
            settled = _where(before.status == self.single, self._meet(world, before, luck), settled)
        following, record = settled, {}
        for place, status in enumerate(self.statuses):
            after, values = self._choose_and_age(world, world.houses[status], settled, luck)
            here = settled.status == place
            following = _where(here, after, following)
            record |= {x: jnp.where(here, y[0], record.get(x, jnp.nan)) for x, y in values.items()}
        hidden = ("age", "period", *(("assets", "savings") if world.saving is None else ()))
        record = {name: x for name, x in record.items() if name not in hidden}
        return following, {"status": settled.status, "arrived_as": before.status, **record}

    def _as_single(self, world: World, before: _Person, at: Points, luck: _Luck) -> _Person:
        die, states = luck.die("inheritance"), world.single(self.person).states
        drawn = {
            x: die.draw(states[x], y) if isinstance(y, Lottery) else y for x, y in at.values.items()
        }
        return before.into(self.single, drawn)

    def _stay_or_part(
        self, world: World, house: Household, before: _Person, luck: _Luck
    ) -> _Person:
        decision, singles = self.solved.bargain(world, house, self._at(world, house, before.states))
        together, power, split = outcome(
            decision.verdicts, before.states["power"], luck.die("decision").pick
        )
        alone = self._as_single(world, before, singles[self.person], luck)
        share = split[PERSONS.index(self.person)]
        alone = _where(jnp.isnan(share), alone, alone.into(self.single, {"assets": share}))
        couple = before.into(self.statuses.index(house.status), {"power": power})
        at, die, moved = self._at(world, house, couple.states), luck.die("move"), jnp.array(False)
        for status, chance in parting.consider_moves(
            world, house, self.solved.now(world).values, at
        )[1].items():
            moves = die.happens(chance) & ~moved
            couple, moved = (
                _where(moves, couple.into(self.statuses.index(status), {}), couple),
                moved | moves,
            )
        return _where(together, couple, alone)

    def _meet(self, world: World, before: _Person, luck: _Luck) -> _Person:
        other, house = meeting.OTHER[self.person], world.houses[world.unions[0]]
        own = self._at(world, world.single(self.person), before.states)
        chance, theirs = self._partner(world, own, luck)
        singles = {self.person: own, other: world.single(other).locate(theirs)}
        given, drawn = inheritance.given_to_couple(world, meeting.as_pair(singles)), {}
        die, between = luck.die("new couple"), Points({}, {})
        for name in inheritance.new_states(world):
            state = house.states[name]
            if isinstance(state, RandomWalk) and name not in given:
                drawn[name] = state.step(jnp.zeros(1), luck.arriving[name][None], first=True)
            elif isinstance(given.get(name), Density):
                place = luck.die("inheritance").between(given[name])
                between = Points({name: place.at_finite(1.0 * state.nodes)}, {name: place})
            else:
                drawn[name] = die.draw(state, given[name] if name in given else state.start())
        values = self.solved.now(world).values
        decision, couple = meeting.match(
            world, values, singles, house.locate(drawn) | between, given
        )
        for name, place in between.places.items():
            assert isinstance(place, Bracket)
            couple.values[name] = house.states[name].nodes[place.below + die.happens(place.weight)]
        joins, power, _ = outcome(
            decision.verdicts, before.states["power"], luck.die("decision").pick
        )
        joined = before.into(0, couple.values | {"power": power})
        return _where(joins & luck.die("meeting").happens(chance), joined, before)

    def _partner(self, world: World, own: Points, luck: _Luck) -> tuple[Array, dict[str, Array]]:
        """The chance of meeting someone, and their states."""
        other = meeting.OTHER[self.person]
        house, dice = world.single(other), (luck.die("partner"), luck.die("partner's stocks"))
        if (offer := meeting.partner(world, self.person, own.values)) is not None:
            return offer.chance, {
                name: own.values[meeting.own_name(world, self.person, name)]
                if isinstance(offer.states[name], str)
                else dice[state.continuous].draw(state, offer.states[name])
                for name, state in house.lasting.items()
            }
        pools, nodes = self.solved.now(world).arrivals, house.nodes()
        seeker = Points({x: y.reshape((1,) * house.rank) for x, y in own.values.items()}, {})
        pair = meeting.as_pair({self.person: seeker, other: nodes})
        market = meeting.search(world, pair.values, pools)
        assert market is not None
        chances = (
            market.rate * pools[house.status] * meeting.per_pair(world, market.elasticity, pools)
        )
        node = dice[0].pick(chances / jnp.maximum(chances.sum(), 1e-300))
        theirs = {
            x: jnp.broadcast_to(y, chances.shape).ravel()[node][None]
            for x, y in nodes.values.items()
        }
        return chances.sum(), theirs

    def _choose_and_age(
        self, world: World, house: Household, settled: _Person, luck: _Luck
    ) -> tuple[_Person, dict[str, Array]]:
        at, die = self._at(world, house, settled.states), luck.die("passing")
        for name, state in house.states.items():
            if state.passing:
                node = die.pick(state.start().chances)[None]
                at |= Points({name: state.nodes[node]}, {name: node})
        options = self.solved.options(world, house, at)
        option = luck.die("choice").pick(options.probability)
        values = {x: y if len(y) == 1 else y[option][None] for x, y in options.values.items()}

        leaving = {name: values[name] for name in world.leaving(house)}
        given, die = ageing.next_states(world, house, leaving), luck.die("transition")
        states = {"assets": values["savings"]}
        for name, state in house.lasting.items():
            if name in given:
                states[name] = die.draw(state, given[name])
            elif isinstance(state, RandomWalk):
                states[name] = state.step(values[name], luck.leaving[name])
            elif (matrix := state.process()) is not None:
                chances = state.chances(as_lottery(values[name]))[0] @ matrix
                states[name] = die.draw(state, Lottery(state.nodes, chances))
        after = settled.into(settled.status, states)
        if (alive := ageing.survival(world, house, leaving)) is not None:
            die = luck.die("survival")
            lives = {person: die.happens(chance) for person, chance in alive.items()}
            if len(lives) == 2:
                widowed = inheritance.after_death(
                    world, house, self._at(world, house, after.states)
                )
                alone = self._as_single(
                    world, after, widowed[self.person], _Luck({"inheritance": die.uniform}, {}, {})
                )
                after = _where(lives[meeting.OTHER[self.person]], after, alone)
            after = _where(lives[self.person], after, after.into(_DEAD, {}))
        return after, values
