"""From primitives to a `Solution`: tabulate, go backwards, go forwards, and name the results."""

from typing import TYPE_CHECKING

import jax.numpy as jnp

from jaxmarriage.core import Solution, Status
from jaxmarriage.models.limited_commitment.allocation import allocate
from jaxmarriage.models.limited_commitment.arrays import publish
from jaxmarriage.models.limited_commitment.checks import diagnose
from jaxmarriage.models.limited_commitment.distribution import solve_distribution
from jaxmarriage.models.limited_commitment.environment import environment
from jaxmarriage.models.limited_commitment.grids import love_process
from jaxmarriage.models.limited_commitment.moments import moments
from jaxmarriage.models.limited_commitment.values import solve_values

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


def solve(model: "LimitedCommitment") -> Solution:
    """Solve the model. Only the tables of utility are iterated, so the residual is theirs."""
    given, love = environment(model), love_process(model)
    table, status = allocate(model, given)
    periods = solve_values(model, given, love, table)
    cohort, flows, sums = solve_distribution(model, given, love, table, periods)

    # A NaN anywhere later in life reaches the first period's values, or the cohort's spending.
    sound = jnp.isfinite(periods.stay_value[0].sum() + sums.amounts.sum())
    if model.method == "egm":
        sound &= table.inverse.valid.all()
    savings, chances, shares = periods.plan.savings, periods.plan.probability, table.private_share
    arrays = publish(
        model,
        love=love.nodes,
        stay_value=periods.stay_value,
        savings=savings[:, :-2],
        choice_probability=None if chances is None else chances[:, :-2],
        single_value=periods.single_value,
        outside_option=periods.outside_option,
        single_savings_rule=savings[:, -2:, :, :, 0],
        single_choice_probability=None if chances is None else chances[:, -2:, :, :, 0],
        power_low=periods.power_low,
        power_high=periods.power_high,
        margin=periods.margin,
        couple_mass=cohort.couples,
        single_mass=cohort.singles,
        spending_levels=table.spending,
        private_share=shares[:, :-2],
        single_private_share=shares[:, -2:].sum(0),
        marginal_utility=table.marginal[:-2],
    )
    return Solution(
        Status(status.converged & sound, status.residual, status.steps),
        moments(model, love, flows, sums),
        guess=None,
        diagnostics=diagnose(love, table, periods, flows, sums),
        **arrays,
    )
