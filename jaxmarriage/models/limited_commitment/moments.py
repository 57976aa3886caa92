"""Moments by period, as in Figures 7 and 8: after bargaining, and mostly among couples."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.limited_commitment.allocation import Allocation, locate_spending
from jaxmarriage.models.limited_commitment.environment import Environment
from jaxmarriage.models.limited_commitment.grids import Love, power_grid
from jaxmarriage.models.limited_commitment.household import Plan
from jaxmarriage.numerics.interpolation import materialise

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


def totals(
    model: "LimitedCommitment",
    given: Environment,
    love: Love,
    table: Allocation,
    couple_plan: Plan,
    single_plan: Plan,
    couples: Float[Array, "power state choice love assets"],
    singles: Float[Array, "1 state choice 1 assets"],
) -> dict[str, Float[Array, "..."]]:
    """Sum one period's outcomes over the cohort's mass."""
    spending = given.cash[..., None, :] - couple_plan.savings
    level = materialise(locate_spending(table.spending, spending).clamped())
    his, hers = (level.at(share[..., None, :]) * spending for share in table.private_share)
    by_row = couples.sum(-1)
    by_love = by_row.sum((0, 1, 2))
    everyone = by_row.sum((0, 3)) + singles.sum((0, 3, 4))

    def euler(mass: Array, plan: Plan) -> Array:
        saving = jax.lax.stop_gradient(jnp.where(plan.savings > 0, mass, 0.0))
        return jnp.stack([(saving * plan.euler_error).sum(), saving.sum()])

    return {
        "married": by_love.sum(),
        "mean_power": (by_row.sum((1, 2, 3)) * power_grid(model)).sum(),
        "mean_love": (by_love * love.nodes).sum(),
        "love_squared": (by_love * love.nodes**2).sum(),
        "escaping": (by_love * love.escape).sum(),
        "mean_spending": (couples * spending).sum(),
        "mean_savings": (couples * couple_plan.savings).sum(),
        "mean_woman_private": (couples * hers).sum(),
        "mean_man_private": (couples * his).sum(),
        "single_savings": (singles * single_plan.savings).sum(),
        "couple_choice": by_row.sum((0, 1, 3)),
        "woman_choice": everyone.sum(0),
        "woman_state": everyone.reshape(len(model.states("women")), -1).sum(1),
        "euler_error": euler(couples, couple_plan),
        "single_euler_error": euler(singles, single_plan),
    }


def moments(
    model: "LimitedCommitment", sums: dict[str, Float[Array, "period ..."]]
) -> dict[str, Float[Array, "period ..."]]:
    """Divide the sums by their populations. A mean over nobody is NaN."""

    def over(total: Array, mass: Array) -> Array:
        return jnp.where(mass > 0, total / jnp.where(mass > 0, mass, 1.0), jnp.nan)

    married = sums["married"]
    public = sums["mean_spending"] - sums["mean_woman_private"] - sums["mean_man_private"]
    squares = sums["love_squared"] * married - sums["mean_love"] ** 2
    found = {
        **{name: sums[name] for name in ("married", "divorces", "marriages")},
        "divorce_rate": over(sums["divorces"], sums["couples_entering"]),
        **{name: over(sums[name], married) for name in MEANS},
        "mean_public": over(public, married),
        "love_variance": over(squares, married**2),
        "single_savings": sums["single_savings"],
    }
    if len(model.choices()) > 1:
        found["couple_choice"] = over(sums["couple_choice"], married[:, None])
        found["woman_choice"] = sums["woman_choice"]
    if len(model.states("women")) > 1:
        found["woman_state"] = sums["woman_state"]
    return found
