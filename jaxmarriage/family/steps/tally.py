"""Moments: each period's sums over the cohort's mass, and the ratios that they make."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.declare.statistics import Bins, Statistic
from jaxmarriage.family.grid.household import Household
from jaxmarriage.family.grid.tabulate import Values, peek, sum_to, tabulate
from jaxmarriage.family.grid.world import Layout, World, expect
from jaxmarriage.family.steps import entry
from jaxmarriage.family.steps.allocation import Budget
from jaxmarriage.numerics.special.elementary import ratio

Sums = Float[Array, "*group"]
FLOWS = ("flow", "hazard")


class Moment(NamedTuple):
    """What is fixed about a moment, whichever household contributes to it."""

    kind: str
    by: tuple[str, ...]
    person: str
    statuses: tuple[str, ...]
    looks_back: bool

    @property
    def is_total_flow(self) -> bool:
        """Whether it is a flow with no groups, which every cohort counts anyway."""
        return self.kind in FLOWS and self.by == ("age",)

    def ends(self, world: World) -> list[Sequence[str]]:
        """The statuses from which a flow starts, and those in which it ends."""
        named = {"single": [SINGLE[self.person]], "couple": world.unions}
        return [named.get(x, [x]) for x in self.statuses]


def groupings(layout: Layout) -> dict[str, tuple[Any, ...]]:
    """The labels of everything by which people can be grouped."""
    found: dict[str, tuple[Any, ...]] = {"age": tuple(layout.ages.tolist())}
    for named in (*layout.states.values(), *layout.choices.values()):
        for name, state in named.items():
            if found.setdefault(name, state.labels) != state.labels:
                raise InputError(
                    f"{name!r} has the values {found[name]} in one household and {state.labels} in "
                    "another. Give all the same values, and rule some out with `offered`."
                )
    for name, bins in layout.family.groups().items():
        if name in found or not isinstance(bins, Bins) or np.diff(bins.edges).min(initial=0) < 0:
            raise InputError(
                f"In `groups`: {name!r} must be a new name for fm.Bins with rising edges."
            )
        found[name] = tuple(bins.edges[:-1])
    return found


class Observer:
    """The moments that a declaration asks for.

    Attributes:
        moments: By name.
    """

    def __init__(self, world: World) -> None:
        self.labels, self.bins = groupings(world), world.family.groups()
        self._variables = {"age", "period", "spending", "savings", "resources", "power"}
        for house in world.houses.values():
            self._variables |= {*house.states, *house.choices, *Budget(world, house).goods}
        self.moments: dict[str, Moment] = {}
        for house in world.houses.values():
            values = world.dated(world.nodes(house, choosing=True).values)
            for name, part in peek(self._asking(world, house), self._padded(values)).items():
                found = Moment(
                    part.kind, part.by, part.person, part.statuses, part.previously is not None
                )
                with world.blaming("observe"):
                    if self.moments.setdefault(name, found) != found:
                        raise InputError(
                            f"{name!r} differs in kind or grouping between households."
                        )
                    self._check(world, name, found)

    def _check(self, world: World, name: str, moment: Moment) -> None:
        statuses = ("single", "couple", *world.unions)
        variables = [self.bins[x].variable for x in moment.by if x in self.bins]
        deaths = " Deaths are in no flow: count survivors by a state that `widowed` sets."
        for given, allowed, hint in (
            (moment.by, self.labels, ""),
            (moment.statuses, statuses, deaths),
            ((moment.person,), world.people, ""),
            (variables, self._variables, ""),
        ):
            for word in [x for x in given if x not in allowed]:
                advice = suggest(word, allowed) + hint
                raise InputError(f"{name!r} names {word!r}, which is unknown. {advice}")
        if moment.kind in FLOWS and not moment.is_total_flow:
            origins = moment.ends(world)[0]
            allowed = ["age", "power", *world.houses[origins[0]].lasting]
            for word in [x for x in (*moment.by, *variables) if x not in (*allowed, *self.bins)]:
                raise InputError(
                    f"{name!r} starts from {origins[0]!r}, which has no {word!r} as a period "
                    f"begins. {suggest(word, allowed)}"
                )
            if any(
                x.status in origins and x.status in world.unions and not x.on_nodes
                for x in entry.groups(world)
            ):
                raise InputError(
                    f"{name!r} groups couples, but some enter between the nodes. Give their Group "
                    'on_nodes=True, or use by="age".'
                )

    def _padded(self, values: Values) -> dict[str, Array]:
        """With NaN for the variables that only other households have."""
        missing = jnp.full((1,) * values["age"].ndim, jnp.nan)
        return dict.fromkeys(sorted(self._variables), missing) | dict(values)

    def _asking(self, world: World, house: Household) -> Any:
        def ask(scalars: Values) -> OrderedDict:
            found = world.hook("observe", house.status)(scalars)
            with world.blaming("observe", house.status):
                example = "a dict of fm.mean(...) and the like"
                parts = OrderedDict(expect(found, dict, example) or {})
                for name, part in parts.items():
                    expect(part, Statistic, example)
                    if any(np.ndim(x) for x in (part.value, part.among, part.previously)):
                        raise InputError(f"{name!r} must describe one household, in scalars.")
                return parts

        return ask

    def parts(self, world: World, house: Household, values: Values) -> dict[str, Statistic]:
        """Each moment's variables at some points."""
        return tabulate(self._asking(world, house), self._padded(values))

    def shape(self, name: str) -> tuple[int, ...]:
        """The sizes of a moment's groups, other than age itself."""
        return tuple(len(self.labels[x]) for x in self.moments[name].by if x != "age")

    def nothing(self, name: str) -> list[Sums]:
        """The sums of mass, values and squares over nobody. A total needs only the values'."""
        return [jnp.zeros(self.shape(name))] * {"total": 1, "variance": 3}.get(
            self.moments[name].kind, 2
        )

    def sums(
        self, name: str, part: Statistic, house: Household, values: Values, mass: Array, cache: dict
    ) -> list[Sums]:
        """One household's sums. `cache` shares the mass's marginals among moments."""
        if part.among is False or part.person not in house.members:
            return self.nothing(name)
        counted, group, shape = jnp.asarray(part.among, bool), jnp.zeros((), int), self.shape(name)
        for axis in [x for x in part.by if x != "age"]:
            index = self._index(axis, house, values)
            counted &= (index >= 0) & (index < len(self.labels[axis]))
            group = group * len(self.labels[axis]) + index
        value = jnp.where(counted, jnp.asarray(part.value, float), 0.0)
        powers = [counted.astype(float), value, value**2][part.kind == "total" :][
            : len(self.nothing(name))
        ]
        found = []
        for term in powers:
            read = np.broadcast_shapes(term.shape, group.shape, (1,) * mass.ndim)
            if read not in cache:
                wider = [x for x in cache if np.broadcast_shapes(x, read) == x]
                cache[read] = sum_to(cache[min(wider, key=math.prod)] if wider else mass, read)
            # What is undefined where nobody is must not spoil the sum.
            weighted = cache[read] * jnp.where(jnp.isfinite(term) | (cache[read] != 0), term, 0.0)
            weighted = sum_to(weighted, np.broadcast_shapes(group.shape, (1,) * mass.ndim))
            cells = jnp.broadcast_to(jnp.clip(group, 0, math.prod(shape) - 1), weighted.shape)
            found.append(
                jnp.zeros(math.prod(shape)).at[cells.ravel()].add(weighted.ravel()).reshape(shape)
            )
        return found

    def flow_sums(
        self,
        name: str,
        part: Statistic,
        world: World,
        house: Household,
        arrivals: Array,
        moved: dict,
    ) -> list[Sums]:
        """One household's arrivals by group, and those of them who make a flow."""
        origins, ends = self.moments[name].ends(world)
        if house.status not in origins:
            return self.nothing(name)
        movers = sum(_movers(house.status, end, arrivals, moved) for end in ends) + 0 * arrivals
        values = world.dated(world.nodes(house).values)
        return [self.sums(name, part, house, values, x, {})[0] for x in (arrivals, movers)]

    def _index(self, axis: str, house: Household, values: Values) -> Array:
        variable = self.bins[axis].variable if axis in self.bins else axis
        if variable not in values:
            return jnp.array(-1)
        if axis in self.bins:
            return (values[variable][..., None] >= np.asarray(self.bins[axis].edges)).sum(-1) - 1
        return (house.states | house.choices)[axis].nearest(values[axis])

    def finish(self, name: str, sums: Sequence[Float[Array, "age ..."]]) -> Float[Array, "*group"]:
        """A moment from its totals at every age."""
        by = self.moments[name].by
        sums = [jnp.moveaxis(x, 0, by.index("age")) if "age" in by else x.sum(0) for x in sums]
        return self.combine(name, sums)

    def combine(self, name: str, sums: Sequence[Float[Array, "..."]]) -> Float[Array, "..."]:
        """A moment from its totals, cell by cell."""
        kind, (people, *terms) = self.moments[name].kind, sums
        if kind in ("total", "flow"):
            return sums[-1]
        if kind == "shares":
            return ratio(people, people.sum(-1, keepdims=True))
        if kind == "variance":
            return ratio(terms[1] * people - terms[0] ** 2, people**2)
        return ratio(terms[0], people)

    def totals(
        self, world: World, name: str, sums: dict[str, list[Array]], flows: dict[str, Array]
    ) -> list[Float[Array, "age ..."]]:
        """What a moment is made of. For a flow or a hazard, those at risk and those who move."""
        if not self.moments[name].is_total_flow:
            return sums[name]
        (origins, ends), zero = self.moments[name].ends(world), jnp.zeros(len(world.ages))
        moved = sum((_movers(x, end, flows[x], flows) for x in origins for end in ends), zero)
        return [sum((flows[x] for x in origins), zero), moved]


def _movers(origin: str, end: str, arrivals: Array, moved: dict[str, Array]) -> Any:
    """Those of a status's arrivals who spend the period in one, which may be the same."""
    if origin == end:
        return arrivals - sum(x for key, x in moved.items() if key.startswith(f"{origin}>"))
    return moved.get(f"{origin}>{'single' if end in SINGLE.values() else end}", 0.0)
