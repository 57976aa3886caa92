"""A family model as the lanes of a tree: one cohort, with each year's parameters, from some age."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.history import ORIGIN, History
from jaxmarriage.cohorts.tree.clearing import Prices
from jaxmarriage.cohorts.tree.lanes import Outcome, Pools, rows_where
from jaxmarriage.cohorts.tree.schedule import Tree
from jaxmarriage.core import Status, stop_gradient, with_derivative
from jaxmarriage.core.model.parameters import is_valid
from jaxmarriage.core.transforms.tracing import moving_part
from jaxmarriage.family import checks, forward, solving
from jaxmarriage.family.backward import Period, solve_values
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.results import diagnostics
from jaxmarriage.family.steps import meeting
from jaxmarriage.family.steps.entry import Entry
from jaxmarriage.family.steps.parting import Mass
from jaxmarriage.family.steps.tally import Observer
from jaxmarriage.numerics.solvers.fixed_point import at_fixed_point, fixed_point
from jaxmarriage.numerics.solvers.linear import Iterative


class Course(NamedTuple):
    """One pass through a lane."""

    regimes: Regimes
    tables: Any
    periods: Period
    entry: Entry
    cohorts: dict[str, forward.Cohort]


def pool_shapes(world: World) -> dict[str, tuple[int, ...]]:
    """The singles that a lane must foresee. Without a market there are none."""
    if meeting.search(world) is None:
        return {}
    return {SINGLE[person]: world.single(person).shape() for person in world.people}


def as_mass(world: World, pools: Pools) -> Mass | None:
    """Pools by status, from the one row for each age that the tree carries."""
    shapes = pool_shapes(world)
    parts = jnp.split(pools, np.cumsum([np.prod(x) for x in shapes.values()], dtype=int), -1)
    return {x: y.reshape(-1, *shapes[x]) for x, y in zip(shapes, parts, strict=False)} or None


class FamilyLanes(eqx.Module):
    """The lanes of one tree.

    Attributes:
        economy: The economy.
        prices: By year.
        tree: The tree's number.
        measure: What to record by age, in place of the moments' totals. It follows both sexes.
    """

    economy: History
    prices: Prices
    tree: Int[Array, ""]
    measure: Callable[[Course, Tree], PyTree] | None = eqx.field(static=True, default=None)

    def changes(self, own: Tree) -> dict[str, Float[Array, "age ..."]]:
        """The parameters that a lane expects to vary over its life."""
        family, years = self.economy._regional(self.tree), own.entry + self._ages()
        in_year = functools.partial(self.economy._changes, family, self.prices)
        return jax.vmap(lambda year: in_year(year - ORIGIN, year >= own.reform))(years)

    def regimes(self, own: Tree) -> Regimes:
        family = self.economy._regional(self.tree)
        return Regimes.by_period(family._family(), family._assign(self.changes(own))._family())

    def nobody(self) -> PyTree:
        world, observer, passes = self._declared()
        return [forward.nobody(world, people, observer) for people in passes]

    def settle(self, own: Tree, start: PyTree, guess: Pools) -> tuple[Outcome, Status, PyTree]:
        lanes, start, guess = stop_gradient((self, start, guess))
        regimes, world = lanes.regimes(own), lanes._declared()[0]
        (tables, tabulated), market = regimes.tables(), meeting.search(world)
        begun, valid = self._ages() >= own.first_age, lanes._valid(own)

        def step(pools: Pools, _: Array) -> tuple[Pools, tuple, Array]:
            course = lanes._run(regimes, tables, own, start, pools)
            found, cohort = lanes._outcome(course, own), course.cohorts[next(iter(course.cohorts))]
            life = solving.Life(world, tabulated, None, course.periods, course.cohorts, {}, None)
            sound = solving.is_sound(world, course.periods, cohort, own.first_age)
            kept = (found, sound, diagnostics.diagnose(life))
            return found.pools, kept, abs(found.pools - pools).max(-1)

        guess, gaps = rows_where(begun, jnp.maximum(guess, 0.0), jnp.zeros(())), 0.0 * begun
        if market is None:
            status, (_, (found, sound, signs), _) = Status.direct(), step(guess, gaps)
        else:
            settings = {"has_aux": True, "carry": gaps, "stability": "ignore"}
            _, status, (found, sound, signs), gaps = fixed_point(
                step, guess, **lanes._limits(), **settings
            )
        valid |= ~begun
        sound &= valid.all() & (tabulated.converged | ~begun).all()
        # The largest over lanes is reported, so a ratio that is bad when small is inverted.
        spacings = jax.vmap(lambda t: diagnostics.spacings(World(regimes.family(t), t)))(
            self._ages()
        )
        signs |= {name: jnp.where(x > 0, 1 / x, 0.0) for name, x in spacings.items()}
        signs = {name: jnp.where(begun, x, 0.0) for name, x in signs.items()}
        residual = {"marriage_residual": gaps, "invalid": 1.0 * ~valid, **signs}
        return found, replace(status, converged=status.converged & sound), residual

    def differentiable(self, own: Tree, start: PyTree, found: Outcome, guess: Pools) -> Outcome:
        return with_derivative(_change, found, (self, own, start))

    def _ages(self) -> Int[Array, " age"]:
        return jnp.arange(self.economy.calendar.ages)

    def _declared(self) -> tuple[World, Observer | None, list[tuple[str, ...]]]:
        world = World(self.economy._regional(self.tree)._family())
        observer = Observer(world)
        passes = solving.passes(world, observer, everyone=self.measure is not None)
        return world, None if self.measure else observer, passes

    def _limits(self) -> dict[str, Any]:
        """Where prices clear, the lanes must be a little more exact than they."""
        market, economy = meeting.search(self._declared()[0]), self.economy
        assert market is not None
        tolerance = economy.tolerance / (10 if economy.conditions else 1)
        return {"tolerance": tolerance, "max_steps": market.max_steps, "mixing": market.mixing}

    def _valid(self, own: Tree) -> Bool[Array, " age"]:
        """Whether each year's parameters meet the family's conditions at that year's age."""
        family = self.economy._regional(self.tree)

        def valid(changes: dict[str, Array], age: Array) -> Bool[Array, ""]:
            with checks.only_in(age):
                return is_valid(family._assign(changes))

        return jax.vmap(valid)(self.changes(own), self._ages())

    def _run(self, regimes: Regimes, tables: Any, own: Tree, start: PyTree, pools: Pools) -> Course:
        (world, observer, passes), first, cohorts = self._declared(), own.first_age, {}
        periods, entry = solve_values(regimes, tables, regimes.actual, as_mass(world, pools), first)
        for people, reached in zip(passes, start, strict=True):
            resumed = forward.Start(first, reached)
            cohort = forward.follow(regimes, tables, periods, entry, people, observer, resumed)
            cohorts |= dict.fromkeys(people, cohort)
        return Course(regimes, tables, periods, entry, cohorts)

    def _outcome(self, course: Course, own: Tree) -> Outcome:
        (world, observer, passes), ages = self._declared(), self._ages()
        followed = [course.cohorts[people[0]] for people in passes]
        singles = [followed[0].arrivals[x].reshape(len(ages), -1) for x in pool_shapes(world)]
        pools = jnp.hstack(singles or [jnp.zeros((len(ages), 1))])
        if observer is None:
            assert self.measure is not None
            record = self.measure(course, own)
        else:
            cohorts = {name: course.cohorts[x.person] for name, x in observer.moments.items()}
            sums = {x: observer.totals(world, x, y.sums, y.flows) for x, y in cohorts.items()}
            record = sums, jax.tree.map(lambda x: x * (ages == 0), course.entry.moments)
        pools, record = rows_where(
            ages >= own.first_age, (pools, record), jax.tree.map(jnp.zeros_like, (pools, record))
        )
        return Outcome(pools, [(x.arrivals, x.marked) for x in followed], record)


def _change(found: Outcome, given: tuple[FamilyLanes, Tree, PyTree], changes: tuple) -> Outcome:
    """Reverse mode stores only a lane's inputs and pools, and one more pass recovers the rest."""

    @functools.partial(eqx.filter_checkpoint, prevent_cse=False)
    def again(pools: Pools, lanes: FamilyLanes, own: Tree, start: PyTree) -> Outcome:
        regimes = lanes.regimes(own)
        tables = regimes.tables()[0]

        def step(pools: Pools) -> tuple[Pools, tuple]:
            image, *rest = lanes._outcome(lanes._run(regimes, tables, own, start, pools), own)
            return image, tuple(rest)

        if pool_shapes(lanes._declared()[0]):
            limits = lanes._limits()
            limits["tolerance"] = lanes.economy.derivative_tolerance or limits["tolerance"]
            pools, rest = at_fixed_point(step, pools, Iterative(**limits))
        else:
            pools, rest = step(pools)
        return Outcome(pools, *rest)

    return moving_part(functools.partial(again, found.pools), given, changes)
