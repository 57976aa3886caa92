"""A lane: one cohort under one expected law, from some age on.

Given prices, a lane is a closed problem. Its unknown is its own pool of singles at each age, which
a backward and a forward pass must reproduce.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.models.state_economy import distribution
from jaxmarriage.models.state_economy.distribution import People
from jaxmarriage.models.state_economy.environment import Paths, Tastes, Year, make_life
from jaxmarriage.models.state_economy.grids import Sizes, make_grids
from jaxmarriage.models.state_economy.primitives import Primitives
from jaxmarriage.models.state_economy.tally import Subtotals, Tally, subtotal, tally
from jaxmarriage.models.state_economy.values import Policy, scan_ages, solve_values
from jaxmarriage.numerics.anderson import anderson
from jaxmarriage.numerics.implicit_outputs import implicit_outputs
from jaxmarriage.numerics.normal_tail import normal_tail

Pools = Float[Array, "age meeting single"]

_MEMORY = 4
_TYPICAL_MASS = 0.1
"""The size of a pool's larger cells, which turns the tolerance into a relative one."""


class Lane(NamedTuple):
    """All that a lane takes as given.

    Attributes:
        economy: The parameters.
        tastes: Those that `make_tastes` lays out by type.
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


class Record(NamedTuple):
    """What is kept of a lane.

    Attributes:
        tally: Totals at each age.
        college_gain: The entrants' mean gain from college, before its cost.
        college_cost: The cost that they pay, per entrant.
    """

    tally: Tally
    college_gain: Float[Array, "... sex"]
    college_cost: Float[Array, "... sex"]


class Outcome(NamedTuple):
    """A lane's people at the start of each age, from which branches begin, and its record."""

    people: People
    record: Record


@functools.partial(jax.jit, static_argnums=(0, 1))
def run(
    sizes: Sizes, differentiable: bool, lane: Lane, life: Year, pools: Pools
) -> tuple[Pools, Outcome]:
    """The pools that arise when people expect `pools` (Appendix D.2, steps 2 and 3)."""
    grids, tastes = make_grids(sizes), lane.tastes
    policy = solve_values(grids, tastes, life, pools, lane.first_age, differentiable)
    at_entry = policy.values.single[0]
    entrants = distribution.enter(tastes, lane.initial_assets, at_entry)
    fresh = People(entrants, jnp.zeros_like(lane.start.couple))
    start = jax.tree.map(lambda x, y: jnp.where(lane.first_age == 0, x, y), fresh, lane.start)

    def step(
        people: People, inputs: tuple[Year, Policy, Array]
    ) -> tuple[People, tuple[Array, People, Subtotals]]:
        year, decisions, begun = inputs
        following, flows = distribution.advance(grids, tastes, year, decisions, people)
        # In a batch, a lane is also stepped through the ages before its own first one.
        following = jax.tree.map(lambda x, y: jnp.where(begun, x, y), following, people)
        subtotals = subtotal(grids, year, decisions, flows, tastes.asset_split)
        return following, (jnp.where(begun, flows.pool, 0.0), people, subtotals)

    begun = jnp.arange(len(pools)) >= lane.first_age
    _, (image, people, subtotals) = scan_ages(
        step, start, (life, policy, begun), lane.first_age, differentiable
    )
    gain = distribution.college_gain(at_entry)
    stay_out, surplus = normal_tail((gain - tastes.college_cost_mean) / tastes.college_cost_sd)
    cost = (1 - stay_out) * gain - tastes.college_cost_sd * surplus
    record = Record(tally(subtotals), lane.initial_assets @ gain, lane.initial_assets @ cost)
    return image, Outcome(people, record)


def settle(lane: Lane, guess: Pools) -> tuple[tuple[Pools, Outcome], Status, Float[Array, " age"]]:
    """Find a lane's pools, with no derivatives; also return the residual at each age."""
    lane, guess = stop_gradient((lane, guess))
    economy, life = lane.economy, lane.life()

    def step(pools: Pools) -> tuple[Pools, tuple]:
        image, outcome = _run(False, lane, life, pools)
        return image, ((image, outcome), jnp.abs(image - pools).max((1, 2)))

    _, status, (found, residual) = anderson(
        step,
        _once_begun(lane, guess),
        tolerance=economy.tolerance,
        max_steps=economy.max_steps,
        memory=_MEMORY,
        has_aux=True,
    )
    return found, status, residual


def differentiable(
    lane: Lane, found: tuple[Pools, Outcome], guess: Pools | None = None
) -> tuple[Pools, Outcome]:
    """What `settle` found, with the equilibrium's derivatives; `guess` has a guess at them."""
    economy, tolerance = lane.economy, lane.economy.derivative_tolerance
    return implicit_outputs(
        _whole_pass,
        lane,
        found,
        None if guess is None else _once_begun(lane, guess),
        tolerance=economy.tolerance / _TYPICAL_MASS if tolerance is None else tolerance,
        max_steps=economy.max_steps,
        memory=_MEMORY,
    )


def _whole_pass(lane: Lane, pools: Pools) -> tuple[Pools, Outcome]:
    return _run(True, lane, lane.life(), pools)


def _run(differentiable: bool, lane: Lane, life: Year, pools: Pools) -> tuple[Pools, Outcome]:
    # The economy stays behind, since a tax function is no argument for `jit`.
    arrays = lane._replace(economy=None, paths=None)
    return run(lane.economy.grids.sizes, differentiable, arrays, life, pools)


def _once_begun(lane: Lane, pools: Pools) -> Pools:
    return jnp.where(jnp.arange(len(pools))[:, None, None] >= lane.first_age, pools, 0.0)
