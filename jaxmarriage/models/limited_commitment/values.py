"""The backward recursion of section 4.1."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmarriage.models.limited_commitment.allocation import Allocation
from jaxmarriage.models.limited_commitment.bargaining import Agreement, Surplus
from jaxmarriage.models.limited_commitment.environment import Environment, state_count
from jaxmarriage.models.limited_commitment.grids import Love, asset_grid, power_grid
from jaxmarriage.models.limited_commitment.household import Plan, plan
from jaxmarriage.numerics.grids.interpolation import (
    cell_indices,
    locate_fixed,
    materialise,
    read_finite,
)

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


class Union(NamedTuple):
    """Who is married after bargaining: the share of each love cell, and at what power.

    The `power` axis is the incoming power. It has one entry where that does not matter.
    """

    share: Float[Array, "power state love pair"]
    power: Float[Array, "power state love pair"]


class Period(NamedTuple):
    """The solution in one period; the recursion returns them stacked.

    Attributes:
        stay_value: Each spouse's value of remaining a couple at a given power.
        single_value: The value of remaining single.
        outside_option: The value of divorcing, by the couple's assets.
        plan: What households do.
        bargain: What becomes of those who enter as couples.
        wedding: What becomes of the meetings of single women, by partner and own assets.
        power_low: Her indifference point.
        power_high: His indifference point.
        margin: The most surplus that both can have at once.
        irregular: Where a surplus is not monotone in power, and where it has a second root.
    """

    stay_value: Float[Array, "sex power state love assets"]
    single_value: Float[Array, "sex state assets"]
    outside_option: Float[Array, "sex state assets"]
    plan: Plan
    bargain: Union
    wedding: Union
    power_low: Float[Array, "1 state love assets"]
    power_high: Float[Array, "1 state love assets"]
    margin: Float[Array, "1 state love assets"]
    irregular: tuple[Bool[Array, "state love assets"], Bool[Array, "state love assets"]]


def solve_values(
    model: "LimitedCommitment",
    environment: Environment,
    love: Love,
    table: Allocation,
) -> Period:
    """Solve every period from the last. All values after it are zero."""
    assets, power = asset_grid(model), power_grid(model)

    def step(
        entering: tuple[Array, Array], inputs: tuple[Environment, Array]
    ) -> tuple[tuple[Array, Array], Period]:
        (as_couple, as_single), (given, last) = entering, inputs
        # A single's value fills both members' places; the absent one's has no weight.
        singles = jnp.broadcast_to(as_single[:, :, None], (2, 2, *as_couple.shape[2:]))
        expected = jnp.concatenate([love.expectation @ as_couple, singles], axis=1)
        values, chosen = plan(model, table, given, expected, last)
        values = materialise(values)
        stay = values[:, :-2] + love.nodes[:, None]
        alone = jnp.stack([values[0, -2, :, 0], values[1, -1, :, 0]])
        outside = materialise(
            locate_fixed(assets, given.divided).at_finite(alone) - model.divorce_cost
        )

        threat = outside[:, None, :, None]
        surplus = Surplus(power, stay[1] - threat[1], stay[0] - threat[0])
        agreement = model.bargain(surplus, jnp.asarray(power)[:, None, None, None])
        as_couple, bargain = _settle(model, love, stay, threat, agreement)
        gain, wedding = _gain_from_meeting(model, given, love, stay, alone)
        period = Period(
            stay_value=stay,
            single_value=alone,
            outside_option=outside,
            plan=chosen,
            bargain=bargain,
            wedding=wedding,
            power_low=surplus.power_low,
            power_high=surplus.power_high,
            margin=surplus.equal_gains.margin,
            irregular=surplus.irregular(),
        )
        return (jnp.broadcast_to(as_couple, stay.shape), alone + given.meeting * gain), period

    # Made from a table, so that the carry varies as the parameters do under `shard_map`.
    def zeros(*shape: int) -> Array:
        return jnp.zeros_like(table.utility, shape=(2, *shape, len(assets)))

    states = state_count(model)
    after = (zeros(len(power), states, model.love_nodes), zeros(states))
    last = jnp.arange(model.periods) == model.periods - 1
    body = jax.checkpoint(step, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    return jax.lax.scan(body, after, (environment, last), reverse=True)[1]


def _settle(
    model: "LimitedCommitment",
    love: Love,
    married: Float[Array, "sex power state love pair"],
    threat: Float[Array, "sex 1 state 1 pair"],
    agreement: Agreement,
) -> tuple[Float[Array, " sex #power state love pair"], Union]:
    """Each spouse's value once they have bargained: married at μ*, or else the threat point."""
    margin = agreement.margin
    share = materialise(_share_above_zero(margin, love.cell_width))
    sex, _, *cell = cell_indices(married.shape)
    agreed = read_finite(
        married, sex, materialise(locate_fixed(power_grid(model), agreement.power)), *cell
    )
    windfall = jnp.where(sex == 1, agreement.woman_windfall, agreement.man_windfall)
    value = jnp.where(margin >= 0, agreed, threat) + (share - (margin >= 0)) * windfall
    return value, Union(share, agreement.power)


def _share_above_zero(
    margin: Float[Array, "... love pair"], cell_width: Float[Array, " love"]
) -> Float[Array, "... love pair"]:
    """The part of each love node's mass for which the margin is positive.

    Unlike an indicator it moves with the parameters, so derivatives see who divorces. The mass
    is taken to be triangular, so that the density is continuous and the derivatives are too.
    """
    change = abs(jnp.asarray(jnp.gradient(margin, axis=-2))) * cell_width[:, None]
    cut = abs(margin) < change
    steps = margin / jnp.where(cut, change, 1.0)
    return jnp.where(cut, 0.5 + steps - steps * abs(steps) / 2, margin >= 0)


def _gain_from_meeting(
    model: "LimitedCommitment",
    given: Environment,
    love: Love,
    stay: Float[Array, "sex power state love assets"],
    alone: Float[Array, "sex state assets"],
) -> tuple[Float[Array, "sex state assets"], Union]:
    """A single's expected gain from meeting someone, and the outcome of women's meetings."""
    assets, (states, seekers, *_) = asset_grid(model), given.pooled.shape
    pooled = materialise(locate_fixed(assets, given.pooled.reshape(states, 1, -1)))
    threat = locate_fixed(assets, given.brought.reshape(2, states, -1)).at_finite(alone)
    threat = materialise(threat)[:, None, :, None]
    gains = materialise(read_finite(stay, *cell_indices(stay.shape)[:-1], pooled) - threat)
    agreement = model.wed(Surplus(power_grid(model), gains[1], gains[0]))
    gain, union = _settle(model, love, gains, jnp.zeros_like(threat), agreement)

    over_love = (gain[:, 0] * love.new_match[:, None]).sum(2).reshape(2, *given.pooled.shape)
    over_partners = (over_love * given.partner_weight).sum(3)
    own = jnp.stack([over_partners[0, :, 0], over_partners[1, :, -1]])
    women = union.share.shape[-1] // seekers
    return (
        (given.pairing[..., None] * own[:, None]).sum(2),
        Union(union.share[..., -women:], union.power[..., -women:]),
    )
