"""Saving and the discrete choice, at a given marital status and power (equations 8, 10, 11)."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.models.limited_commitment.allocation import Allocation, locate_spending
from jaxmarriage.models.limited_commitment.environment import Environment, by_household
from jaxmarriage.models.limited_commitment.grids import asset_grid, savings_grid
from jaxmarriage.numerics.grids.egm import egm, grid_search
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    centred_slope,
    locate_fixed,
    materialise,
)

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


class Plan(NamedTuple):
    """What households do in one period. Singles do the same at every love node.

    Attributes:
        savings: End-of-period assets, for each discrete choice.
        probability: The probability of each choice; None if there is only one.
        euler_error: The relative error in spending that the first-order condition implies.
        folded: The share of endogenous grids that folded.
    """

    savings: Float[Array, "household state choice love assets"]
    probability: Float[Array, "household state choice love assets"] | None
    euler_error: Float[Array, "household state choice love assets"]
    folded: Float[Array, ""]


def plan(
    model: "LimitedCommitment",
    table: Allocation,
    given: Environment,
    expected: Float[Array, "sex household state love assets"],
    last: Bool[Array, ""],
) -> tuple[Float[Array, "sex household state love assets"], Plan]:
    """Maximise the weighted value, and return each member's own value at that plan.

    Args:
        model: The model.
        table: The allocation of spending.
        given: This period's resources and transitions.
        expected: Each member's value of entering the next period, averaged over its love shock.
        last: Whether this is the last period, in which everything is spent.
    """
    cash, transition = by_household(model, given.cash), by_household(model, given.transition)
    states, choices = transition.shape[1:3]
    future = model.discount_factor * expected[:, :, :, None]
    if states > 1:
        moves = transition[..., None, None]
        future = sum(moves[:, :, :, k] * future[:, :, k, None] for k in range(states))
    future = jnp.broadcast_to(future, (*expected.shape[:3], choices, *expected.shape[3:]))
    cash = cash[..., None, :]

    def save() -> tuple[Array, ...]:
        return _save(model, table, cash, future)

    def spend_everything() -> tuple[Array, ...]:
        nothing = jnp.zeros(future.shape[1:])
        return future, nothing, nothing.astype(jnp.float32), jnp.zeros(())

    later, savings, euler_error, folded = jax.lax.cond(last, spend_everything, save)
    level = locate_spending(table.spending, cash - savings)
    values = later + level.hermite(table.utility[..., None, :], table.slope[..., None, :])
    if choices == 1:
        return values[:, :, :, 0], Plan(savings, None, euler_error, folded)
    probability, bonus = _choose(_weighted(table, values), model.taste_shock_scale)
    return (probability * values).sum(3) + bonus, Plan(savings, probability, euler_error, folded)


def _weighted(table: Allocation, values: Float[Array, "sex household ..."]) -> Array:
    """The household's objective, from its members' values."""
    weights = jnp.expand_dims(table.weights, range(2, values.ndim))
    return weights[0] * values[0] + weights[1] * values[1]


def _save(
    model: "LimitedCommitment", table: Allocation, cash: Array, future: Array
) -> tuple[Array, ...]:
    """Return each member's continuation value, savings, Euler errors and the share of folds.

    The marginal value of assets is differenced from the values. The envelope condition would be
    wrong here, because assets also move tomorrow's power and the chance of divorce.
    """
    assets, nodes = asset_grid(model), savings_grid(model)
    same_nodes = len(nodes) == len(assets)
    joint = materialise(_weighted(table, future))
    slope = materialise(centred_slope(assets, joint))

    def on_nodes(values: Array) -> Array:
        below = np.minimum(np.searchsorted(assets, nodes, side="right") - 1, len(assets) - 2)
        weight = (nodes - assets[below]) / np.diff(assets)[below]
        fixed = Bracket(jnp.asarray(below, jnp.int32), jnp.asarray(weight))
        return values if same_nodes else fixed.at_finite(values)

    tables = [_weighted(table, x).reshape(-1, x.shape[-1]) for x in (table.utility, table.slope)]
    row = jnp.arange(len(tables[0])).reshape(*joint.shape[:3], 1, 1)

    def utility(spending: Array, row: Array) -> Array:
        return locate_spending(table.spending, spending).hermite(*(x[row[..., 0]] for x in tables))

    if model.method == "egm":
        choice = egm(nodes, on_nodes(joint), on_nodes(slope), cash, utility, table.inverse, (row,))
    else:
        choice = grid_search(nodes, on_nodes(joint), cash, utility, (row,))
    position = choice.position if same_nodes else materialise(locate_fixed(assets, choice.savings))
    implied = table.inverse(jnp.maximum(position.at_finite(slope), 1e-30))
    error = jax.lax.stop_gradient(abs(implied / choice.consumption - 1)).astype(jnp.float32)
    return position.at_finite(future), choice.savings, error, choice.folded.mean(dtype=float)


def _choose(
    values: Float[Array, "household state choice love assets"], scale: Float[Array, ""]
) -> tuple[Array, Float[Array, "household state love assets"]]:
    """Logit probabilities, and the expected taste shock: its scale times their entropy."""
    logs = jax.nn.log_softmax(values / jnp.where(scale > 0, scale, 1.0), axis=2)
    best = values == values.max(2, keepdims=True)
    probability = jnp.where(scale > 0, jnp.exp(logs), best / best.sum(2, keepdims=True))
    return probability, -scale * (probability * logs).sum(2)
