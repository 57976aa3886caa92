"""Questions to a solved model: what does this couple, or this single, get and do?"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmarriage.core import InputError, Solution, is_traced, suggest
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.models.limited_commitment.arrays import unpack
from jaxmarriage.models.limited_commitment.environment import situation_at
from jaxmarriage.models.limited_commitment.grids import asset_grid
from jaxmarriage.models.limited_commitment.policy import (
    couple_spending,
    renegotiate,
    single_spending,
)
from jaxmarriage.numerics.grids.interpolation import locate_fixed, read_finite


def couple_at(
    solution: Solution,
    *,
    period: ArrayLike,
    power: ArrayLike,
    love: ArrayLike,
    assets: ArrayLike,
    woman_state: ArrayLike = 0,
    man_state: ArrayLike = 0,
) -> dict[str, Array]:
    """Follow couples through one period, from any state on the grids. The arguments broadcast.

    Args:
        solution: A solved `LimitedCommitment`.
        period: The period, from 0.
        power: The woman's weight on entering it.
        love: Match quality.
        assets: Assets before interest.
        woman_state: Her position among `states("women")`.
        man_state: His position among `states("men")`.

    Returns:
        Arrays by name. Before bargaining, at the incoming power: `woman_stay_value`,
        `man_stay_value`, `stay_spending`, `woman_outside_option`, `man_outside_option`, the
        indifference points `power_low` and `power_high`, and their `margin`. After it:
        `divorced`, `power` (NaN on divorce), `woman_value`, `man_value`, `woman_private`,
        `man_private`, and the `public`, `spending`, `savings` and `choice_probability` of her
        household. Amounts are averaged over the discrete choice.
    """
    state = _state(solution, period, assets, woman_state, man_state)
    _require(0.0, 1.0, "Power is the woman's Pareto weight.", power=power)
    reach = solution.love[-1] * (1 + 1e-12)
    _require(-reach, reach, "Solve with a larger love_limit.", love=love)
    return _each(_couple, solution, (), (period, state), (power, love, assets))


def single_at(
    solution: Solution, sex: Sex, *, period: ArrayLike, assets: ArrayLike, state: ArrayLike = 0
) -> dict[str, Array]:
    """What singles get and do once the period's meetings are over. The arguments broadcast.

    Args:
        solution: A solved `LimitedCommitment`.
        sex: "men" or "women".
        period: The period, from 0.
        assets: Own assets before interest.
        state: The position among `states(sex)`.

    Returns:
        `value`, `private`, `public`, `spending`, `savings` and `choice_probability`.
    """
    if sex not in SEXES:
        raise InputError(f"sex = {sex!r} is unknown. {suggest(str(sex), SEXES)}")
    pair = _state(solution, period, assets, *((state, 0) if sex == "women" else (0, state)))
    return _each(_single, solution, (sex,), (period, pair), (assets,))


def _require(lower: Any, upper: Any, remedy: str, whole: bool = False, **given: Any) -> None:
    """Reject concrete values that lie outside a closed range."""
    ((name, value),) = given.items()
    if is_traced((value, upper)):
        return
    value = np.asarray(value, float)
    bad = ~((value >= lower) & (value <= upper)) | (whole & (value % 1 != 0))
    if bad.any():
        kind = "a whole number " if whole else ""
        raise InputError(
            f"{name} = {value[np.asarray(bad)][0]:g} must be {kind}between {float(lower):g} and "
            f"{float(upper):g}. {remedy}"
        )


def _state(solution: Solution, period: Any, assets: Any, hers: Any, his: Any) -> Array:
    """Check what couples and singles share, and return the position of the pair of states."""
    model = solution.model
    women, men = len(model.states("women")), len(model.states("men"))
    _require(0, model.periods - 1, "Periods count from 0.", whole=True, period=period)
    _require(0.0, model.asset_limit, "For more, solve with a larger asset_limit.", assets=assets)
    _require(0, women - 1, "Give a position among states('women').", whole=True, woman_state=hers)
    _require(0, men - 1, "Give a position among states('men').", whole=True, man_state=his)
    return jnp.asarray(hers) * men + jnp.asarray(his)


def _each(
    function: Callable[..., Any], solution: Solution, fixed: tuple, whole: tuple, real: tuple
) -> dict[str, Array]:
    """Apply a function of one household to all, with one compilation for each number of them."""
    points = jnp.broadcast_arrays(
        *(jnp.asarray(x).astype(jnp.int32) for x in whole), *(jnp.asarray(x, float) for x in real)
    )
    found = _batched(function, solution, fixed, [x.ravel() for x in points])
    return {name: x.reshape(points[0].shape + x.shape[1:]) for name, x in found.items()}


@eqx.filter_jit
def _batched(
    function: Callable[..., Any], solution: Solution, fixed: tuple, points: list[Array]
) -> dict[str, Array]:
    return jax.vmap(lambda *point: function(solution, *fixed, *point))(*points)


def _single(solution: Solution, sex: Sex, period: Array, state: Array, assets: Array) -> dict:
    plan = single_spending(solution, sex, period, state, assets)
    place = locate_fixed(asset_grid(solution.model), assets)
    return {
        "value": read_finite(
            unpack(solution, "single_value"), period, SEXES.index(sex), state, place
        ),
        "private": plan.probability @ plan.private[0],
        "public": plan.probability @ (plan.spending - plan.private[0]),
        "spending": plan.probability @ plan.spending,
        "savings": plan.probability @ plan.savings,
        "choice_probability": plan.probability,
    }


def _couple(
    solution: Solution, period: Array, state: Array, power: Array, love: Array, assets: Array
) -> dict:
    model, values = solution.model, [unpack(solution, x) for x in ("stay_value", "single_value")]
    deal = renegotiate(model, values[0], values[1], period, state, power, love, assets)
    powers = jnp.stack([power, deal.power])
    plans = jax.vmap(lambda x: couple_spending(solution, period, state, x, love, assets))(powers)
    chance, private = plans.probability[1], plans.private[1]
    her_assets, his_assets = model.divide(assets, situation_at(model, state, None, period))
    she = _single(solution, "women", period, state, her_assets)
    he = _single(solution, "men", period, state, his_assets)
    his_outside, her_outside = deal.outside_option
    her_gain, his_gain = deal.surplus.at(powers)
    married_or_not = {
        "power": (deal.power, jnp.nan),
        "woman_value": (her_outside + her_gain[1], her_outside),
        "man_value": (his_outside + his_gain[1], his_outside),
        "woman_private": (chance @ private[1], she["private"]),
        "man_private": (chance @ private[0], he["private"]),
        "public": (chance @ (plans.spending[1] - private.sum(0)), she["public"]),
        "spending": (chance @ plans.spending[1], she["spending"]),
        "savings": (chance @ plans.savings[1], she["savings"]),
        "choice_probability": (chance, she["choice_probability"]),
    }
    return {
        "woman_stay_value": her_outside + her_gain[0],
        "man_stay_value": his_outside + his_gain[0],
        "stay_spending": plans.probability[0] @ plans.spending[0],
        "woman_outside_option": her_outside,
        "man_outside_option": his_outside,
        "power_low": deal.surplus.power_low[0],
        "power_high": deal.surplus.power_high[0],
        "margin": deal.surplus.equal_gains.margin[0],
        "divorced": ~deal.married,
        **{name: jnp.where(deal.married, *pair) for name, pair in married_or_not.items()},
    }
