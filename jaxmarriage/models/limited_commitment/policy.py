"""Values, bargaining and spending of one household, anywhere between the nodes."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import Solution
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.models.limited_commitment.allocation import locate_spending
from jaxmarriage.models.limited_commitment.arrays import unpack
from jaxmarriage.models.limited_commitment.bargaining import Surplus
from jaxmarriage.models.limited_commitment.environment import situation_at
from jaxmarriage.models.limited_commitment.grids import asset_grid, locate_love, power_grid
from jaxmarriage.numerics.grids.interpolation import cell_indices, locate_fixed, read_finite

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

# Interpolated savings never take quite all the cash.
_LARGEST_SAVING_RATE = 1 - 1e-9


class Deal(NamedTuple):
    """How one couple's bargaining ends, and the surpluses and outside options behind it."""

    married: Bool[Array, ""]
    power: Float[Array, ""]
    surplus: Surplus
    outside_option: Float[Array, " sex"]


class Spending(NamedTuple):
    """A household's use of its resources under each discrete choice, and their probabilities."""

    probability: Float[Array, " choice"]
    savings: Float[Array, " choice"]
    spending: Float[Array, " choice"]
    private: Float[Array, "member choice"]


def surplus_at(
    model: "LimitedCommitment",
    stay_value: Float[Array, "period sex power state love assets"],
    single_value: Float[Array, "period sex state assets"],
    period: Int[Array, ""],
    state: Int[Array, ""],
    love: Float[Array, ""],
    assets: Float[Array, ""],
    own_assets: Float[Array, " sex"],
    cost: Float[Array, ""],
) -> tuple[Surplus, Float[Array, " sex"]]:
    """The gains from sharing `assets` over paying `cost` to live on `own_assets`; that value."""
    nodes, (sex, power) = asset_grid(model), cell_indices((2, model.power_nodes))
    place = (locate_love(model, love), locate_fixed(nodes, assets))
    threat = (
        read_finite(single_value, period, sex[:, 0], state, locate_fixed(nodes, own_assets)) - cost
    )
    his, hers = read_finite(stay_value, period, sex, power, state, *place) - threat[:, None]
    return Surplus(power_grid(model), hers, his), threat


def renegotiate(
    model: "LimitedCommitment",
    stay_value: Float[Array, "period sex power state love assets"],
    single_value: Float[Array, "period sex state assets"],
    period: Int[Array, ""],
    state: Int[Array, ""],
    power: Float[Array, ""],
    love: Float[Array, ""],
    assets: Float[Array, ""],
) -> Deal:
    """Apply the model's commitment rule to a couple that enters the period with `power`."""
    shares = jnp.stack(model.divide(assets, situation_at(model, state, None, period))[::-1])
    surplus, outside = surplus_at(
        model, stay_value, single_value, period, state, love, assets, shares, model.divorce_cost
    )
    agreement = model.bargain(surplus, power[None])
    return Deal(agreement.margin[0] >= 0, agreement.power[0], surplus, outside)


def couple_spending(
    solution: Solution,
    period: Int[Array, ""],
    state: Int[Array, ""],
    power: Float[Array, ""],
    love: Float[Array, ""],
    assets: Float[Array, ""],
) -> Spending:
    """What a couple does at a given power."""
    model = solution.model
    choice, weight = jnp.arange(len(model.choices())), locate_fixed(power_grid(model), power)
    place = (
        weight,
        state,
        choice,
        locate_love(model, love),
        locate_fixed(asset_grid(model), assets),
    )
    cash = [model.resources(assets, situation_at(model, state, k, period)) for k in choice]
    names = ("choice_probability", "savings", "private_share")
    row = (jnp.arange(2)[:, None], *place[:3])
    return _spend(solution, names, (period, *place), row, jnp.stack(cash))


def single_spending(
    solution: Solution,
    sex: Sex,
    period: Int[Array, ""],
    state: Int[Array, ""],
    assets: Float[Array, ""],
) -> Spending:
    """What a single does."""
    model = solution.model
    choice = jnp.arange(len(model.choices()))
    row = (jnp.full((1, 1), SEXES.index(sex)), state, choice)
    place = (period, SEXES.index(sex), state, choice, locate_fixed(asset_grid(model), assets))
    cash = [
        model.resources(assets, situation_at(model, state, k, period).alone(sex)) for k in choice
    ]
    names = ("single_choice_probability", "single_savings_rule", "single_private_share")
    return _spend(solution, names, place, row, jnp.stack(cash))


def _spend(
    solution: Solution, names: tuple[str, ...], place: tuple, row: tuple, cash: Array
) -> Spending:
    """Read the named probabilities and savings at `place`, and the private shares in `row`."""
    probability = jnp.ones(1)
    if len(cash) > 1:
        probability = jnp.maximum(read_finite(unpack(solution, names[0]), *place), 0.0)
    savings = jnp.clip(
        read_finite(unpack(solution, names[1]), *place), 0.0, _LARGEST_SAVING_RATE * cash
    )
    level = locate_spending(solution.spending_levels, cash - savings).clamped()
    private = read_finite(unpack(solution, names[2]), *row, level) * (cash - savings)
    return Spending(probability / probability.sum(), savings, cash - savings, private)
