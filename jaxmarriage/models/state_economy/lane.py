"""A lane: one cohort under one expected law, from some age on.

Given prices, a lane is a closed problem. Its unknown is its own pool of singles at each age, which
a backward and a forward pass must reproduce.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core import Status
from jaxmarriage.models.state_economy import distribution
from jaxmarriage.models.state_economy.distribution import People
from jaxmarriage.models.state_economy.environment import Tastes, Year
from jaxmarriage.models.state_economy.grids import Sizes, make_grids
from jaxmarriage.models.state_economy.primitives import Primitives
from jaxmarriage.models.state_economy.tally import Subtotals, Tally, subtotal, tally
from jaxmarriage.models.state_economy.values import Policy, backward, scan_ages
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
        tastes: The parameters.
        life: Prices, risks and the expected law at each age.
        first_age: Years since entry at which the lane begins.
        start: The cohort at that age; unused if the lane begins at entry.
        initial_assets: The entrants' distribution of assets.
    """

    tastes: Tastes
    life: Year
    first_age: Int[Array, ""]
    start: People
    initial_assets: Float[Array, " asset"]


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
def run(sizes: Sizes, differentiable: bool, lane: Lane, pools: Pools) -> tuple[Pools, Outcome]:
    """The pools that arise when people expect `pools` (Appendix D.2, steps 2 and 3)."""
    grids, tastes = make_grids(sizes), lane.tastes
    policy = backward(grids, tastes, lane.life, pools, lane.first_age, differentiable)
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
        step, start, (lane.life, policy, begun), lane.first_age, differentiable
    )
    gain = distribution.college_gain(at_entry)
    stay_out, surplus = normal_tail((gain - tastes.college_cost_mean) / tastes.college_cost_sd)
    cost = (1 - stay_out) * gain - tastes.college_cost_sd * surplus
    record = Record(tally(subtotals), lane.initial_assets @ gain, lane.initial_assets @ cost)
    return image, Outcome(people, record)


def settle(
    economy: Primitives, lane: Lane, guess: Pools
) -> tuple[tuple[Pools, Outcome], Status, Float[Array, " age"]]:
    """Find a lane's pools, with no derivatives; also return the residual at each age."""
    lane = jax.lax.stop_gradient(lane)

    def step(pools: Pools) -> tuple[Pools, tuple]:
        image, outcome = run(economy.grids.sizes, False, lane, pools)
        return image, ((image, outcome), jnp.abs(image - pools).max((1, 2)))

    _, status, (found, residual) = anderson(
        step,
        jnp.where(jnp.arange(len(guess))[:, None, None] >= lane.first_age, guess, 0.0),
        tolerance=economy.tolerance,
        max_steps=economy.max_steps,
        memory=_MEMORY,
        has_aux=True,
    )
    return found, status, residual


def differentiable(economy: Primitives, lane: Lane, found: tuple[Pools, Outcome]) -> Outcome:
    """The outcome that `settle` found, with the derivatives of the equilibrium."""
    return implicit_outputs(
        functools.partial(run, economy.grids.sizes, True),
        lane,
        found,
        tolerance=economy.tolerance / _TYPICAL_MASS,
        max_steps=economy.max_steps,
        memory=_MEMORY,
    )[1]
