"""What a change in the parameters does to one year, at given values and people."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.core.internals.linear_maps import through_few
from jaxmarriage.core.transforms.tracing import moving_part
from jaxmarriage.models.state_economy.derivatives import response
from jaxmarriage.models.state_economy.derivatives.response import Pushes
from jaxmarriage.models.state_economy.derivatives.slopes import Slopes, Stages, values_by_type
from jaxmarriage.models.state_economy.inputs import environment
from jaxmarriage.models.state_economy.inputs.environment import Circumstances
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.year import distribution, household, market
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.tally import Subtotals, household_sums
from jaxmarriage.models.state_economy.year.values import bargain

Given = tuple[Primitives, Circumstances]


def direct_effects(
    slopes: Slopes, stages: Stages, given: Given, changes: Given
) -> tuple[market.Pool, Values, People, Subtotals]:
    """The change in the year's pool, values and subtotals, and in next year's people.

    A year reads few numbers, and its costly stage fewer still. So a Jacobian differentiates in
    those, however many columns it has.
    """
    grids, weight = given[0].grids, given[0].husband_weight

    def of_households(changes: Given) -> tuple:
        return moving_part(functools.partial(_households, stages), given, changes)

    def effects(changes: Given) -> tuple[market.Pool, Values, People, Subtotals]:
        others = functools.partial(_other_stages, stages, slopes.meetings.pool)
        pushes = moving_part(others, given, changes)
        single, married, single_masses, couple_masses = through_few(of_households, changes)
        pushes = pushes._replace(
            single=single,
            married=married + pushes.married,
            single_masses=single_masses,
            couple_masses=couple_masses,
        )
        still = (values_by_type(stages.following), slopes.meetings.pool, slopes.forward.people)
        still = jax.tree.map(jnp.zeros_like, still)
        pushes, (following, pool, people) = jax.tree.map(lambda x: x[..., None], (pushes, still))
        values, plans = response.step_back(grids, weight, slopes, following, pool, pushes)
        people, (pool, subtotals) = response.step_forward(grids, slopes, people, plans, pushes)
        return jax.tree.map(lambda x: x[..., 0], (pool, values, people, subtotals))

    return through_few(effects, changes)


def _households(
    stages: Stages, economy: Primitives, now: Circumstances
) -> tuple[Array, Array, Array, Array]:
    """Saving and work, as the rows of the blocks, and without match quality."""
    grids, tastes, year = (
        economy.grids,
        environment.make_tastes(economy),
        environment.make_year(economy, now),
    )
    year = year._replace(quality=jnp.zeros(year.quality.shape))
    tables = household.save(
        grids, tastes, year, household.look_ahead(tastes, stages.following.single, stages.spouses)
    )
    single, married, choices = household.decide(grids, tastes, year, tables)
    spent = distribution.spend(grids, year, choices, stages.homes)
    alone, paired = household_sums(grids, tastes, year, choices, stages.homes, spent)
    return (
        single.reshape(-1, SINGLE_TYPES).T,
        married.reshape(-1, married.shape[-1]).T,
        jnp.hstack([spent.single.reshape(2 * SINGLE_TYPES, -1), alone.T]),
        jnp.hstack([spent.couple, paired.T]),
    )


def _other_stages(
    stages: Stages, pool: market.Pool, economy: Primitives, now: Circumstances
) -> Pushes:
    """The results of the other stages, each from its own inputs."""
    grids, tastes, year = (
        economy.grids,
        environment.make_tastes(economy),
        environment.make_year(economy, now),
    )
    rates = market.meeting_rates(tastes, year.search, pool)
    values, threshold, parting = bargain(
        grids, tastes, year, stages.single, stages.married, pool, rates
    )
    matches = distribution.match(
        grids, tastes, year.search, threshold, stages.parting, stages.people
    )
    return Pushes(
        spouses=household.expected_values(year, stages.following.married),
        married=year.quality[:, None],
        values=values_by_type(values),
        parting=parting.T,
        pool=matches.pool,
        stayed=matches.homes.single.swapaxes(1, 2),
        wed=matches.wed.T,
        couples=household.mix(year.transition.swapaxes(1, 2), stages.savers),
    )
