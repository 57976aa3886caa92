"""Questions to a solved model: what does this couple, or this single, get and do?"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmarriage.core import InputError, Solution, is_traced, suggest
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.family.declare.home import PERSONS
from jaxmarriage.family.grid.household import Points
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.results.lookup import Solved
from jaxmarriage.family.steps.deciding import outcome
from jaxmarriage.models.limited_commitment.declaration import PERSON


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
    _check(solution, period, assets, woman_state, man_state)
    _require(0.0, 1.0, "Power is the woman's Pareto weight.", power=power)
    reach = solution.love[-1] * (1 + 1e-12)
    _require(-reach, reach, "Solve with a larger love_limit.", love=love)
    return _each(_couple, solution, (), (period, woman_state, man_state), (power, love, assets))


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
    _check(solution, period, assets, *((state, 0) if sex == "women" else (0, state)))
    return _each(_single, solution, (sex,), (period, state), (assets,))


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


def _check(solution: Solution, period: Any, assets: Any, hers: Any, his: Any) -> None:
    """Check what couples and singles share."""
    model = solution.model
    women, men = len(model.states("women")), len(model.states("men"))
    _require(0, model.periods - 1, "Periods count from 0.", whole=True, period=period)
    _require(0.0, model.asset_limit, "For more, solve with a larger asset_limit.", assets=assets)
    _require(0, women - 1, "Give a position among states('women').", whole=True, woman_state=hers)
    _require(0, men - 1, "Give a position among states('men').", whole=True, man_state=his)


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
    solved = Solved.of(solution)

    def one(world: World, *point: Array) -> dict[str, Array]:
        return function(solved, world, *fixed, *(x[None] for x in point))

    found = solved.each(one, *points)
    return {name: x if name == "choice_probability" else x.ravel() for name, x in found.items()}


def _plan(solved: Solved, world: World, status: str, at: Points) -> dict[str, Array]:
    options = solved.options(world, world.houses[status], at)
    names = ("woman.private", "man.private", "public", "spending", "savings")
    found = {x.replace(".", "_"): options.mean(x) for x in names if x in options.values}
    return found | {"choice_probability": options.probability}


def _single(solved: Solved, world: World, sex: Sex, state: Array, assets: Array) -> dict:
    house = world.single(PERSON[sex])
    at = house.locate({f"{PERSON[sex]}.state": state, "assets": assets})
    found = _plan(solved, world, house.status, at)
    value = house.read(solved.now(world).values[house.status], at.places)
    return {"value": value, "private": found.pop(f"{PERSON[sex]}_private"), **found}


def _couple(
    solved: Solved, world: World, hers: Array, his: Array, power: Array, love: Array, assets: Array
) -> dict:
    house = world.houses["married"]
    at = house.locate(
        {"woman.state": hers, "man.state": his, "power": power, "love": love, "assets": assets}
    )
    decision, singles = solved.bargain(world, house, at)
    surplus, (married, agreed, split) = (
        decision.surplus,
        outcome(decision.verdicts, power, jnp.argmax),
    )
    outcomes = {}
    for person, share in zip(PERSONS, split, strict=True):
        share = jnp.where(jnp.isnan(share), singles[person].values["assets"], share)
        alone = singles[person] | world.single(person).locate({"assets": share})
        outcomes = _plan(solved, world, f"single_{person}", alone) | outcomes
    together = _plan(solved, world, "married", at | house.locate({"power": agreed}))
    (her_outside, his_outside), (her_gain, his_gain) = decision.outside, surplus.at(power)
    return {
        "woman_stay_value": her_outside + her_gain,
        "man_stay_value": his_outside + his_gain,
        "stay_spending": _plan(solved, world, "married", at)["spending"],
        "woman_outside_option": her_outside,
        "man_outside_option": his_outside,
        "power_low": surplus.power_low,
        "power_high": surplus.power_high,
        "margin": surplus.equal_gains.margin,
        "divorced": ~married,
        "power": jnp.where(married, agreed, jnp.nan),
        "woman_value": decision.value[0],
        "man_value": decision.value[1],
        **{name: jnp.where(married, x, outcomes[name]) for name, x in together.items()},
    }
