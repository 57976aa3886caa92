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
        for given, allowed in (
            (moment.by, self.labels),
            (moment.statuses, statuses),
            ((moment.person,), world.people),
            (variables, self._variables),
        ):
            for word in [x for x in given if x not in allowed]:
                raise InputError(
                    f"{name!r} names {word!r}, which is unknown. {suggest(word, allowed)}"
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
        """The sums of mass, values and squares over nobody."""
        return [jnp.zeros(self.shape(name))] * (2 + (self.moments[name].kind == "variance"))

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
        powers = [counted.astype(float), value, value**2][: len(self.nothing(name))]
        found = []
        for term in powers:
            read = np.broadcast_shapes(term.shape, group.shape, (1,) * mass.ndim)
            if read not in cache:
                cache[read] = sum_to(mass, read)
            # What is undefined where nobody is must not spoil the sum.
            weighted = cache[read] * jnp.where(jnp.isfinite(term) | (cache[read] != 0), term, 0.0)
            weighted = sum_to(weighted, np.broadcast_shapes(group.shape, (1,) * mass.ndim))
            cells = jnp.broadcast_to(jnp.clip(group, 0, math.prod(shape) - 1), weighted.shape)
            found.append(
                jnp.zeros(math.prod(shape)).at[cells.ravel()].add(weighted.ravel()).reshape(shape)
            )
        return found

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
            return terms[0]
        if kind == "shares":
            return ratio(people, people.sum(-1, keepdims=True))
        if kind == "variance":
            return ratio(terms[1] * people - terms[0] ** 2, people**2)
        return ratio(terms[0], people)

    def totals(
        self, world: World, name: str, sums: dict[str, list[Array]], flows: dict[str, Array]
    ) -> list[Float[Array, "age ..."]]:
        """What a moment is made of. For a flow or a hazard, those at risk and those who move."""
        moment, zero = self.moments[name], jnp.zeros(len(world.ages))
        if moment.kind not in FLOWS:
            return sums[name]
        own = SINGLE[moment.person]
        origins, ends = (
            {"single": [own], "couple": world.unions}.get(x, [x]) for x in moment.statuses
        )

        def count(origin: str, end: str) -> Array:
            if origin == end:
                return flows[origin] - sum(
                    x for key, x in flows.items() if key.startswith(f"{origin}>")
                )
            return flows.get(f"{origin}>{'single' if end == own else end}", zero)

        moved = sum((count(origin, end) for origin in origins for end in ends), zero)
        return [sum((flows[x] for x in origins), zero), moved]
