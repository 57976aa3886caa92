"""A lane: one cohort under one expected law, from some age on.

Given prices, a lane is a closed problem. Its unknown is its own pool of singles at each age, which
a backward and a forward pass must reproduce.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.cohorts.tree.lanes import Outcome
from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.core.transforms.tracing import where
from jaxmarriage.models.state_economy.inputs.environment import Paths, Tastes, Year, make_life
from jaxmarriage.models.state_economy.inputs.grids import Sizes, make_grids
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.year import distribution
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.tally import Subtotals, Tally, subtotal, tally
from jaxmarriage.models.state_economy.year.values import Policy, scan_ages, solve_values
from jaxmarriage.numerics.solvers.fixed_point import fixed_point
from jaxmarriage.numerics.special.normal_tail import normal_tail

Pools = Float[Array, "age meeting single"]

_MEMORY = 4


class Lane(NamedTuple):
    """All that a lane takes as given.

    Attributes:
        economy: The parameters.
        tastes: What `make_tastes` gives for them.
        paths: The forces.
        initial_assets: The entrants' distribution of assets.
        entry: The cohort's year of entry.
        reform: The year from which it expects unilateral divorce.
        first_age: Years since entry at which the lane begins.
        start: The cohort at that age; unused if the lane begins at entry.
    """

    economy: Primitives
    tastes: Tastes
    paths: Paths
    initial_assets: Float[Array, " asset"]
    entry: Int[Array, ""]
    reform: Float[Array, ""]
    first_age: Int[Array, ""]
    start: People

    def life(self) -> Year:
        """Prices, risks and the expected law at each age."""
        return make_life(self.economy, self.paths, self.entry, self.reform)

    def first_people(self, single: Float[Array, "asset single"]) -> People:
        """The cohort when the lane begins, given singles' values then."""
        entrants = distribution.enter(self.tastes, self.initial_assets, single)
        fresh = People(entrants, jnp.zeros_like(self.start.couple))
        return where(self.first_age == 0, fresh, self.start)

    def once_begun(self, pools: Pools) -> Pools:
        """Pools with zeros before the first age."""
        return jnp.where(jnp.arange(len(pools))[:, None, None] >= self.first_age, pools, 0.0)


class Course(NamedTuple):
    """A lane by age: its pools, values and people at the start of each, and the year's sums."""

    pools: Pools
    values: Values
    people: People
    subtotals: Subtotals


class Record(NamedTuple):
    """What is kept of a lane, by age.

    Attributes:
        tally: Totals.
        college_gain: The entrants' mean gain from college, before its cost; the same at each age.
        college_cost: The cost that they pay, per entrant.
    """

    tally: Tally
    college_gain: Float[Array, "... sex"]
    college_cost: Float[Array, "... sex"]


def run(lane: Lane, life: Year, pools: Pools) -> Course:
    """What happens when people expect `pools` (Appendix D.2, steps 2 and 3)."""
    # The economy stays behind, since a tax function is no argument for `jit`.
    return _run(lane.economy.grids.sizes, lane._replace(economy=None, paths=None), life, pools)


@functools.partial(jax.jit, static_argnums=0)
def _run(sizes: Sizes, lane: Lane, life: Year, pools: Pools) -> Course:
    grids, tastes = make_grids(sizes), lane.tastes
    policy = solve_values(grids, tastes, life, pools, lane.first_age)

    def step(
        people: People, inputs: tuple[Year, Policy, Array]
    ) -> tuple[People, tuple[Array, People, Subtotals]]:
        year, decisions, begun = inputs
        following, flows = distribution.advance(grids, tastes, year, decisions, people)
        # In a batch, a lane is also stepped through the ages before its own first one.
        following = where(begun, following, people)
        subtotals = subtotal(grids, tastes, year, decisions.choices, flows)
        return following, (jnp.where(begun, flows.matches.pool, 0.0), people, subtotals)

    begun = jnp.arange(len(pools)) >= lane.first_age
    start = lane.first_people(policy.values.single[0])
    _, (image, people, subtotals) = scan_ages(step, start, (life, policy, begun), lane.first_age)
    return Course(image, policy.values, people, subtotals.grouped())


def outcome(lane: Lane, course: Course) -> Outcome:
    """Sum up a course."""
    tastes, gain = lane.tastes, distribution.college_gain(course.values.single[0])
    stay_out, surplus = normal_tail((gain - tastes.college_cost_mean) / tastes.college_cost_sd)
    cost = (1 - stay_out) * gain - tastes.college_cost_sd * surplus
    totals = tally(course.subtotals, course.people, course.values)
    college = (jnp.tile(lane.initial_assets @ x, (len(course.pools), 1)) for x in (gain, cost))
    record = Record(totals, *college)
    return Outcome(course.pools, course.people, record)


def settle(lane: Lane, guess: Pools) -> tuple[Outcome, Status, Float[Array, " age"]]:
    """Find a lane's pools, with no derivatives; also return the residual at each age."""
    lane, guess = stop_gradient((lane, guess))
    economy, life = lane.economy, lane.life()

    def step(pools: Pools, _: Array) -> tuple[Pools, Course, Array]:
        course = run(lane, life, pools)
        return course.pools, course, jnp.abs(course.pools - pools).max((1, 2))

    _, status, course, residual = fixed_point(
        step,
        lane.once_begun(guess),
        tolerance=economy.tolerance,
        max_steps=economy.max_steps,
        memory=_MEMORY,
        has_aux=True,
        carry=jnp.zeros(economy.ages),
        stability="ignore",
    )
    return outcome(lane, course), status, residual
