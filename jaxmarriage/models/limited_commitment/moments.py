"""Moments by period, as in Figures 7 and 8: after bargaining, and mostly among couples."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.limited_commitment.allocation import Allocation, locate_spending
from jaxmarriage.models.limited_commitment.environment import Environment, by_household
from jaxmarriage.models.limited_commitment.grids import Love, power_grid
from jaxmarriage.models.limited_commitment.household import Plan
from jaxmarriage.numerics.special.elementary import ratio

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

MEANS = (
    "mean_power",
    "mean_love",
    "mean_spending",
    "mean_savings",
    "mean_woman_private",
    "mean_man_private",
)
MOMENT_AXES = {
    **dict.fromkeys(("married", "divorces", "marriages", "divorce_rate"), ("period",)),
    **dict.fromkeys((*MEANS, "mean_public", "love_variance", "single_savings"), ("period",)),
    "couple_choice": ("period", "choice"),
    "woman_choice": ("period", "choice"),
    "woman_state": ("period", "woman_state"),
}


class Totals(NamedTuple):
    """Sums over the cohort's mass.

    Attributes:
        mass: The mass itself, summed over assets.
        amounts: Spending, savings, her private consumption and his.
        euler: Euler errors among those who save, and their mass.
    """

    mass: Float[Array, "... household state choice love"]
    amounts: Float[Array, "... 4 household"]
    euler: Float[Array, "... 2 household"]


def totals(
    model: "LimitedCommitment",
    given: Environment,
    table: Allocation,
    plan: Plan,
    mass: Float[Array, "household state choice love assets"],
) -> Totals:
    """Sum one period's outcomes."""
    spending = by_household(model, given.cash)[..., None, :] - plan.savings
    level = locate_spending(table.spending, spending).clamped()
    his, hers = (level.at_finite(share[..., None, :]) * spending for share in table.private_share)
    saving = jax.lax.stop_gradient(jnp.where(plan.savings > 0, mass, 0.0))

    def summed(*arrays: Array) -> Array:
        """Sum by household. On a CPU a product with ones is several times faster than `sum`."""
        return jnp.stack([x.reshape(len(x), -1) @ jnp.ones(x[0].size) for x in arrays])

    amounts = summed(*(mass * x for x in (spending, plan.savings, hers, his)))
    return Totals(
        mass @ jnp.ones(mass.shape[-1]), amounts, summed(saving * plan.euler_error, saving)
    )


def moments(
    model: "LimitedCommitment", love: Love, flows: dict[str, Float[Array, " period"]], sums: Totals
) -> dict[str, Float[Array, "period ..."]]:
    """Divide the sums by their populations. A mean over nobody is NaN."""
    couples, everyone = sums.mass[:, :-2], sums.mass.sum((1, 4))
    by_love, by_power = couples.sum((1, 2, 3)), couples.sum((2, 3, 4))
    married, total_love = by_love.sum(1), by_love @ love.nodes
    spending, savings, hers, his = sums.amounts[..., :-2].sum(-1).T
    means = (by_power @ power_grid(model), total_love, spending, savings, hers, his)
    found = {
        "married": married,
        "divorces": flows["divorces"],
        "marriages": flows["marriages"],
        "divorce_rate": ratio(flows["divorces"], flows["couples_entering"]),
        **{name: ratio(total, married) for name, total in zip(MEANS, means, strict=True)},
        "mean_public": ratio(spending - hers - his, married),
        "love_variance": ratio(by_love @ love.nodes**2 * married - total_love**2, married**2),
        "single_savings": sums.amounts[:, 1, -1],
    }
    if len(model.choices()) > 1:
        found["couple_choice"] = ratio(couples.sum((1, 2, 4)), married[:, None])
        found["woman_choice"] = everyone.sum(1)
    if (states := len(model.states("women"))) > 1:
        found["woman_state"] = everyone.reshape(model.periods, states, -1).sum(2)
    return found
