"""A declaration at one age: its households, and its hooks as functions of their variables."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.family.declare.home import PAIR, PERSONS, SINGLE, WOMAN, Home
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.options import SAME, Power
from jaxmarriage.family.declare.states import Finite, Saving, State
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.household import Household, Points
from jaxmarriage.family.grid.tabulate import Values, blaming, peek, tabulate

_OWNERS = (*PERSONS, "couple", *SINGLE.values())
_RESERVED = {
    *("age", "period", "power", "option", "assets", "savings", "spending", "resources", PAIR),
    *("status", "single", "couple", "has_woman", "has_man", "members", "name", "sex", "is_woman"),
    *_OWNERS,
}


class Layout:
    """The statuses, states and choices of a declaration. Finding them evaluates no equation.

    Attributes:
        family: The declaration.
        ages: The age in each period.
        unions: The kinds of union.
        saving: The grid of assets, if anybody saves.
        power_grid: The nodes of power; None for a fixed weight.
        people: "woman" and "man", or the one sex of a model with no unions.
        states: Each status's states, by full name.
        choices: Each status's discrete choices.
    """

    def __init__(self, family: Hooks) -> None:
        self.family = family
        with blaming("ages"):
            self.ages = np.asarray(list(family.ages()))
            if self.ages.ndim != 1 or not len(self.ages) or (np.diff(self.ages) <= 0).any():
                raise InputError(f"{self.ages} must be ascending numbers, such as range(20, 65).")
        with blaming("unions"):
            unions = family.unions()
            self.unions = tuple(
                _name(x) for x in ((unions,) if isinstance(unions, str) else unions)
            )
        with blaming("saving"):
            self.saving = expect(family.saving(), Saving, "fm.Saving(top=...)")
        with blaming("power"):
            power = expect(family.power(), Power, "fm.Power(), or define fixed_power instead")
            self.power_grid = None if power is None else np.asarray(power.grid)
        with blaming("states"):
            owners = known(family.states(), _OWNERS, "owner")
            sexes = tuple(x for x in PERSONS if self.unions or {x, SINGLE[x]} & set(owners))
            self.people = sexes or (WOMAN,)
            self.states = self._states(owners)
        self.choices = {status: self._choices(status) for status in self.states}

    def members(self, status: str) -> tuple[str, ...]:
        return tuple(x for x in PERSONS if status in (SINGLE[x], PAIR, *self.unions))

    def _states(self, owners: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, State]]:
        bound: dict[int, State] = {}

        def as_state(given: Any) -> State:
            if isinstance(given, RandomWalk):
                return bound.setdefault(id(given), given.over(len(self.ages)))
            return given if isinstance(given, State) else Finite(given)

        found = {
            owner: {
                (f"{owner}." if owner in PERSONS else "") + _name(name, self.unions): as_state(x)
                for name, x in owners.get(owner, {}).items()
            }
            for owner in _OWNERS
        }
        for name, state in found["couple"].items():
            if state.kept_by is None:
                raise InputError(
                    f"Nobody inherits the couple's state {name!r} on parting. Say who does, as in "
                    'fm.Finite((0, 1), kept_by="woman"): "woman", "man", "both" or "nobody".'
                )
            for person in PERSONS:
                if name in found[SINGLE[person]]:
                    raise InputError(
                        f"{name!r} is a state of both the couple and {SINGLE[person]}. Declare it "
                        f"for the couple alone, with kept_by={person!r}."
                    )
                if state.kept_by in (person, "both"):
                    found[SINGLE[person]][name] = state
        assets = {"assets": self.saving or Finite((0.0,))}
        for person in PERSONS:
            for name in found[SINGLE[person]]:
                if f"{person}.{name}" in found[person]:
                    raise InputError(f"A single {person} has two states {name!r}. Rename one.")
        couple = found["woman"] | found["man"] | found["couple"] | assets
        singles = {SINGLE[x]: found[x] | found[SINGLE[x]] | assets for x in self.people}
        return dict.fromkeys(self.unions, couple) | singles

    def _choices(self, status: str) -> dict[str, Finite]:
        with blaming("choices", status):
            given = self.family.choices(Home(status, self.unions, {}))
            expect(given, Mapping, 'a dict, such as {"works": (0, 1)}')
            return {self.new_name(status, name): Finite(x) for name, x in (given or {}).items()}

    def new_name(self, status: str, name: str) -> str:
        """Check the name of a choice or a good."""
        person, _, bare = name.rpartition(".")
        if person and person not in self.members(status):
            raise InputError(f"{name!r} belongs to nobody in this home. Test home.has_{person}.")
        if name in self.states[status]:
            raise InputError(f"{name!r} is already a state. Use another name.")
        _name(bare, self.unions)
        return name


class World(Layout):
    """A declaration in one period, ready to be evaluated.

    Attributes:
        period: The period, from 0.
        age: Its age.
        last: Whether it is the last.
        houses: Each status's household, unions first.
    """

    def __init__(self, family: Hooks, period: ArrayLike = 0) -> None:
        super().__init__(family)
        self.period = jnp.asarray(period, int)
        self.age, self.last = jnp.asarray(self.ages)[self.period], self.period == len(self.ages) - 1
        self.houses = {
            status: Household(
                status,
                self.members(status),
                states,
                self.choices[status],
                self.power_grid if status in self.unions else None,
            )
            for status, states in self.states.items()
        }

    def single(self, person: str) -> Household:
        return self.houses[SINGLE[person]]

    def dated(self, values: Values) -> dict[str, Array]:
        """Some variables, with the age and the period."""
        ones = (1,) * max(x.ndim for x in values.values())
        return {"age": self.age.reshape(ones), "period": self.period.reshape(ones), **values}

    def hook(self, name: str, status: str, person: str | None = None) -> Callable[[Values], Any]:
        """A hook as a function of one household's variables."""

        def call(values: Values) -> Any:
            home = Home(status, self.unions, values)
            people = () if person is None else (getattr(home, person),)
            with self.blaming(name, status):
                return getattr(self.family, name)(*people, home)

        return call

    def blaming(self, hook: str, status: str | None = None) -> Any:
        return blaming(self.family._hook_names.get(hook, hook), status)

    def ask(self, name: str, status: str, values: Values, person: str | None = None) -> Any:
        """A hook's answer at every point."""
        return tabulate(self.hook(name, status, person), self.dated(values))

    def number(self, name: str, status: str, values: Values, person: str | None = None) -> Any:
        """A hook's answer that must be one number; None if it gives none."""

        def call(scalars: Values) -> Array | None:
            found = self.hook(name, status, person)(scalars)
            with self.blaming(name, status):
                return None if found is None else scalar(found)

        return tabulate(call, self.dated(values))

    def outcomes(
        self, name: str, status: str, values: Values, allowed: Iterable[str]
    ) -> dict[str, Any]:
        """A hook's answer that gives some states a value or a lottery."""

        def call(scalars: Values) -> dict[str, Any]:
            found = self.hook(name, status)(scalars)
            with self.blaming(name, status):
                return checked_outcomes(found, allowed)

        return tabulate(call, self.dated(values))

    def weighted(self, house: Household, points: Points) -> Points:
        """Some points, with her power among their values if that is a fixed weight."""
        if len(house.members) == 1 or house.power_grid is not None:
            return points
        known = self.dated(points.values)
        known = {x: known[x] for x in ("age", "period", *house.lasting) if x != "assets"}
        weight = self.number("fixed_power", house.status, known)
        return points | Points({"power": weight}, {})

    def nodes(self, house: Household, *, choosing: bool = False) -> Points:
        """Every node of a household."""
        return self.weighted(house, house.nodes(choosing=choosing))

    @property
    def limit(self) -> Float[Array, ""] | None:
        """The least that may be saved, if that is not the bottom of the grid."""
        if self.saving is None:
            return None
        with blaming("borrowing_limit"):
            limit, bottom = self.family.borrowing_limit(self.age), self.saving.grid[0]
        if limit is None and bottom >= 0:
            return None
        limit = scalar(bottom if limit is None else limit)
        # With no terminal value, debts must be repaid.
        return limit if self.bequeaths else jnp.where(self.last, jnp.maximum(limit, 0.0), limit)

    @property
    def least_saving(self) -> Float[ArrayLike, ""]:
        bottom = 0.0 if self.saving is None else self.saving.grid[0]
        return bottom if self.limit is None else self.limit

    @functools.cached_property
    def bequeaths(self) -> bool:
        """Whether anybody has a terminal value."""
        return any(
            peek(self.hook("terminal", status, person), self.dated(self.leaving(house))) is not None
            for status, house in self.houses.items()
            for person in house.members
        )

    def leaving(self, house: Household) -> dict[str, Array]:
        """The variables at the end of a period, when the last axis holds savings."""
        values = self.nodes(house, choosing=True).values
        return {"savings" if name == "assets" else name: x for name, x in values.items()}


def scalar(value: Any) -> Float[Array, ""]:
    """One number, as a float."""
    try:
        array = jnp.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(
            f"It returned {type(value).__name__}, where one number is needed."
        ) from None
    if array.ndim:
        raise InputError(f"It returned shape {array.shape}, where one number is needed.")
    return array


def expect(value: Any, kind: Any, example: str) -> Any:
    """A hook's answer, which must be None or of a given kind."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"It returned {type(value).__name__}. Return {example}.")
    return value


def known(given: Any, allowed: Iterable[str], what: str) -> dict[str, Any]:
    """A dict whose keys must be among those allowed."""
    allowed = list(allowed)
    for name in expect(given, Mapping, "a dict") or {}:
        if name not in allowed:
            raise InputError(f"There is no {what} {name!r} here. {suggest(name, allowed)}")
    return dict(given or {})


def checked_outcomes(given: Any, allowed: Iterable[str]) -> dict[str, Any]:
    """States by name, each one number, a lottery over numbers, or `SAME`."""
    found = known(given, allowed, "state")
    for name, outcome in found.items():
        random = isinstance(outcome, Lottery)
        if isinstance(outcome, str) and outcome == SAME:
            continue
        if np.ndim(outcome.values if random else outcome) != random:
            raise InputError(f"{name!r} must be one number, or fm.Lottery(values, chances).")
        found[name] = outcome if random else scalar(outcome)
    return found


def _name(name: Any, taken: Iterable[str] = ()) -> str:
    if not (isinstance(name, str) and name.isidentifier()) or name in (*_RESERVED, *taken):
        raise InputError(f"The name {name!r} is taken, or is not a plain word. Use another.")
    return name
