"""The linear system behind a lane's derivatives, and its transpose."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxmarriage.models.state_economy.derivatives import response
from jaxmarriage.models.state_economy.derivatives.response import Plans
from jaxmarriage.models.state_economy.derivatives.slopes import Slopes
from jaxmarriage.models.state_economy.inputs.grids import Sizes, make_grids
from jaxmarriage.models.state_economy.lanes.lane import Course, Pools
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.values import next_years, scan_ages
from jaxmarriage.numerics.solvers.block_anderson import block_anderson, by_columns

PoolChanges = Float[Array, "age meeting single column"]


class Unknowns(NamedTuple):
    """Changes in a lane, or the right-hand sides of their equations.

    Attributes:
        course: By age.
        final: The values after the last age.
        guess: Where the search for the pools starts. Its own equation is the identity.
    """

    course: Course
    final: Values
    guess: Pools


class System(eqx.Module):
    """A solved lane's coefficients.

    Attributes:
        slopes: By age, and zero before the first.
        entering: How entrants of each type respond to each type's value at their own assets.
        weight: The husband's.
    """

    slopes: Slopes
    entering: Float[Array, "status asset single single"]
    weight: Float[Array, ""]
    first_age: Int[Array, ""]
    sizes: Sizes = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    def back(self, slopes: Slopes, following: Values, pool: Array) -> tuple[Values, Plans]:
        return response.step_back(make_grids(self.sizes), self.weight, slopes, following, pool)

    def forward(self, slopes: Slopes, people: People, plans: Plans) -> tuple[People, tuple]:
        return response.step_forward(make_grids(self.sizes), slopes, people, plans)

    def enter(self, values: Values) -> People:
        single = jnp.einsum("nast,tak->nsak", self.entering, values.single)
        return People(single, jnp.zeros_like(values.married[:, 0]))


def solve(system: System, sides: Unknowns) -> Unknowns:
    """The changes that follow from direct effects; NaN if the tolerance is missed."""
    return jax.lax.custom_linear_solve(
        functools.partial(_left_side, system),
        sides,
        lambda _, sides: _solve(system, sides),
        lambda _, sides: _solve_transposed(system, sides),
    )


def _left_side(system: System, unknowns: Unknowns) -> Unknowns:
    """Each unknown less what the others imply for it. Only higher derivatives evaluate this."""
    course, final, _ = jax.tree.map(lambda x: x[..., None], unknowns)
    following = next_years(course.values, final)
    values, plans = jax.vmap(system.back)(system.slopes, following, course.pools)
    people, (pools, subtotals) = jax.vmap(system.forward)(system.slopes, course.people, plans)
    start = system.enter(_first(course.values))
    people = jax.tree.map(lambda x, y: jnp.concatenate([x[None], y[:-1]]), start, people)
    implied = Course(pools, values, people, subtotals)
    return unknowns._replace(course=jax.tree.map(lambda x, y: (x - y)[..., 0], course, implied))


@by_columns
def _solve(system: System, sides: Unknowns) -> Unknowns:
    direct, first = sides.course, system.first_age

    def back(following: Values, item: tuple) -> tuple[Values, tuple]:
        values, plans = system.back(item[0], following, item[1])
        values = _add(values, item[2])
        return values, (values, plans)

    def forward(people: People, item: tuple) -> tuple[People, tuple]:
        people = _add(people, item[2])
        following, sums = system.forward(item[0], people, item[1])
        return following, (people, _add(sums, item[3]))

    def one_pass(pools: PoolChanges, last: tuple) -> tuple[PoolChanges, tuple]:
        items = (system.slopes, pools, direct.values)
        start, (values, plans) = scan_ages(back, sides.final, items, first, True, last[0])
        items = (system.slopes, plans, direct.people, (direct.pools, direct.subtotals))
        _, found = scan_ages(forward, system.enter(start), items, first, False, last[1])
        return found[1][0], ((values, plans), found)

    sums = (direct.pools, direct.subtotals)
    blank = (direct.values, _no_plans(system, direct)), (direct.people, sums)
    failed, ((values, _), (people, sums)) = _iterate(system, one_pass, sides.guess, blank)
    return sides._replace(course=_spoil(failed, Course(sums[0], values, people, sums[1])))


@by_columns
def _solve_transposed(system: System, sides: Unknowns) -> Unknowns:
    given, first = sides.course, system.first_age
    no_plans = _no_plans(system, given)

    def forward(later: People, item: tuple) -> tuple[People, tuple]:
        step = functools.partial(system.forward, item[0])
        people, plans = jax.linear_transpose(step, later, _first(no_plans))((later, item[1]))
        people = _add(people, item[2])
        return people, (people, plans)

    def back(values: Values, item: tuple) -> tuple[Values, tuple]:
        step, values = functools.partial(system.back, item[0]), _add(values, item[2])
        following, pool = jax.linear_transpose(step, values, item[3])((values, item[1]))
        return following, (values, pool + item[3])

    def one_pass(pools: PoolChanges, last: tuple) -> tuple[PoolChanges, tuple]:
        items = (system.slopes, (pools, given.subtotals), given.people)
        nobody = jax.tree.map(jnp.zeros_like, _first(given.people))
        start, (people, plans) = scan_ages(forward, nobody, items, first, True, last[0])
        (values,) = jax.linear_transpose(system.enter, sides.final)(start)
        items = (system.slopes, plans, given.values, given.pools)
        final, found = scan_ages(back, values, items, first, False, last[1])
        return found[1], ((people, plans), found, final)

    blank = (given.people, no_plans), (given.values, given.pools), sides.final
    failed, ((people, _), (values, pools), final) = _iterate(system, one_pass, given.pools, blank)
    course = Course(pools, values, people, given.subtotals)
    return Unknowns(_spoil(failed, course), _spoil(failed, _add(final, sides.final)), sides.guess)


def _iterate(
    system: System, one_pass: Any, start: PoolChanges, blank: tuple
) -> tuple[Array, tuple]:
    return block_anderson(one_pass, start, blank, system.tolerance, system.max_steps)


def _no_plans(system: System, course: Course) -> Plans:
    one_age = _first((system.slopes, course.values, course.pools))
    shapes = jax.eval_shape(system.back, *one_age)[1]
    return jax.tree.map(lambda x: jnp.zeros((len(course.pools), *x.shape)), shapes)


def _spoil(failed: Array, tree: PyTree) -> Any:
    return jax.tree.map(lambda x: x * jnp.where(failed, jnp.nan, 1.0), tree)


def _add(one: PyTree, other: PyTree) -> Any:
    return jax.tree.map(jnp.add, one, other)


def _first(tree: PyTree) -> Any:
    return jax.tree.map(lambda x: x[0], tree)
