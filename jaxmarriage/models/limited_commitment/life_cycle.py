"""The whole solve: tabulate, go backwards, go forwards, and name the results."""

from typing import TYPE_CHECKING

import jax.numpy as jnp

from jaxmarriage.core import Solution, Status
from jaxmarriage.models.limited_commitment.allocation import allocations
from jaxmarriage.models.limited_commitment.arrays import publish
from jaxmarriage.models.limited_commitment.diagnostics import diagnose
from jaxmarriage.models.limited_commitment.distribution import move_forwards
from jaxmarriage.models.limited_commitment.environment import environment
from jaxmarriage.models.limited_commitment.grids import love_process
from jaxmarriage.models.limited_commitment.moments import moments
from jaxmarriage.models.limited_commitment.values import solve_backwards

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


def solve_life_cycle(model: "LimitedCommitment") -> Solution:
    """Solve the model. Only the tables of utility are iterated, so the residual is theirs."""
    given, love = environment(model), love_process(model)
    couples, singles, status = allocations(model, given)
    periods = solve_backwards(model, given, love, couples, singles)
    cohort, sums = move_forwards(model, given, love, couples, periods)

    # A NaN anywhere later in life reaches the first period's values, or the cohort's savings.
    sound = jnp.isfinite(periods.stay_value[0].sum() + sums["mean_savings"].sum())
    if model.method == "egm":
        sound &= couples.inverse.valid.all() & singles.inverse.valid.all()
    arrays = publish(
        model,
        love=love.nodes,
        stay_value=periods.stay_value,
        savings=periods.couples.savings,
        choice_probability=periods.couples.probability,
        single_value=periods.single_value,
        outside_option=periods.outside_option,
        single_savings_rule=periods.singles.savings,
        single_choice_probability=periods.singles.probability,
        power_low=periods.power_low,
        power_high=periods.power_high,
        margin=periods.margin,
        couple_mass=cohort.couples,
        single_mass=cohort.singles,
        spending_levels=couples.spending,
        private_share=couples.private_share,
        single_private_share=singles.private_share,
        marginal_utility=couples.marginal,
    )
    return Solution(
        Status(status.converged & sound, status.residual, status.steps),
        moments(model, sums),
        guess=None,
        diagnostics=diagnose(periods, sums, couples, singles),
        **arrays,
    )
