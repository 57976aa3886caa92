"""The derivatives of a lane's equilibrium, in forward and reverse mode and in any order.

A change in the parameters has a direct effect in each year, at given values and people. The year's
linear response carries it on: values backward and people forward. Together these are one linear
system, solved as the lane itself is: by passes that must reproduce the change in the pools.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxmarriage.cohorts.tree.lanes import Outcome
from jaxmarriage.core import stop_gradient, with_derivative
from jaxmarriage.core.internals.linear_maps import through_few
from jaxmarriage.core.transforms.tracing import if_needed, moving_part, where
from jaxmarriage.models.state_economy.derivatives.direct_effects import direct_effects
from jaxmarriage.models.state_economy.derivatives.slopes import (
    Slopes,
    Stages,
    people_by_type,
    values_by_type,
    year_slopes,
)
from jaxmarriage.models.state_economy.derivatives.system import System, Unknowns, solve
from jaxmarriage.models.state_economy.inputs.environment import Circumstances, circumstances
from jaxmarriage.models.state_economy.lanes.lane import Course, Lane, Pools, outcome, run
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.values import final_values, next_years

_TYPICAL_MASS = 0.1
"""The size of a pool's larger cells, which turns the tolerance into a relative one."""


def differentiable(lane: Lane, found: Outcome, guess: Pools | None = None) -> Outcome:
    """What `settle` found, with the equilibrium's derivatives; `guess` has a guess at them.

    A plain solve traces none of this. Reverse mode stores only the lane and its pools, and one
    more pass recovers the rest.
    """
    guess = found.pools if guess is None else lane.once_begun(guess)
    return with_derivative(_outcome_change, found, (lane, guess))


def _outcome_change(found: Outcome, given: tuple[Lane, Pools], changes: tuple) -> Outcome:
    @functools.partial(eqx.filter_checkpoint, prevent_cse=False)
    def again(pools: Pools, lane: Lane, guess: Pools) -> Outcome:
        held, pools = stop_gradient((lane, pools))
        course = run(held, held.life(), pools)
        return outcome(lane, with_derivative(_change, course, (lane, guess)))

    return moving_part(functools.partial(again, found.pools), given, changes)


def _change(course: Course, given: tuple[Lane, Pools], changes: tuple[Lane, Any]) -> Course:
    lane, (moves, guess) = given[0], changes
    economy, grids = lane.economy, lane.economy.grids
    final = final_values(grids, lane.tastes)
    following = next_years(course.values, final)
    begun = jnp.arange(economy.ages) >= lane.first_age

    @functools.partial(jax.checkpoint, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    def linearise(item: tuple) -> tuple[Slopes, Stages]:
        def compute() -> tuple[Slopes, Stages]:
            slopes, stages = year_slopes(grids, lane.tastes, *item[1:])
            return _only_if(item[0], slopes), stages

        return if_needed(item[0], compute)

    items = (begun, lane.life(), following, course.pools, course.people)
    slopes, stages = jax.lax.map(linearise, items)
    at_entry = course.values.single[0]
    entering = jax.jacfwd(lambda shift: lane.first_people(at_entry + shift).single)
    tolerance = economy.derivative_tolerance
    system = System(
        slopes,
        entering(jnp.zeros(at_entry.shape[1])),
        lane.tastes.husband_weight,
        lane.first_age,
        grids.sizes,
        economy.tolerance / _TYPICAL_MASS if tolerance is None else tolerance,
        economy.max_steps,
    )

    def sides(moves: Lane, guess: Pools | None) -> Unknowns:
        final, by_age = _direct_effects(lane, at_entry, slopes, stages, moves)
        return Unknowns(by_age, final, jnp.zeros_like(course.pools) if guess is None else guess)

    # The zeros are made inside, since a linear solve cannot be transposed if a leaf is constant.
    pools, values, people, subtotals = solve(system, through_few(sides, moves, guess)).course
    return Course(pools, values_by_type(values, back=True), people_by_type(people), subtotals)


def _direct_effects(
    lane: Lane, at_entry: Array, slopes: Slopes, stages: Stages, moves: Lane
) -> tuple[Values, Course]:
    """On the final values, and on the course by age."""

    def ends(lane: Lane) -> tuple[Values, People, tuple]:
        now = circumstances(lane.economy, lane.paths, lane.entry, lane.reform)
        final = values_by_type(final_values(lane.economy.grids, lane.tastes))
        return final, people_by_type(lane.first_people(at_entry)), (now.forces, now.drift)

    def step(arriving: People, item: tuple) -> tuple[People, tuple]:
        now, shifts, slopes, stages = item
        begun = now.age >= lane.first_age

        changes = (moves.economy, Circumstances._make((None, None, None, *shifts)))
        given = (slopes, stages, (lane.economy, now), changes)
        pool, values, people, subtotals = if_needed(
            begun, lambda: _only_if(begun, direct_effects(*given))
        )
        people = where(begun, people, arriving)
        return people, Course(pool, values, _only_if(begun, arriving), subtotals)

    final, start, shifts = moving_part(ends, (lane,), (moves,))
    every = circumstances(lane.economy, lane.paths, lane.entry, lane.reform)
    course: Any = jax.lax.scan(step, start, (every, shifts, slopes, stages))[1]
    return final, course


def _only_if(begun: Bool[Array, ""], tree: PyTree) -> Any:
    return jax.tree.map(lambda x: jnp.where(begun, x, 0.0), tree)
