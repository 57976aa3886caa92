"""Surpluses and reservation flows, backward over one sex's ages."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.search_matching.household import Cells, flow_surplus
from jaxmarriage.models.search_matching.market import (
    ByCouple,
    ByOtherType,
    ByType,
    Cohort,
    Market,
    Side,
    expect_couples,
)
from jaxmarriage.numerics.logistic import softplus

Chances = Float[Array, "age other_age education bin"]


class Values(NamedTuple):
    """One sex's best response.

    Attributes:
        reservation: B.
        surplus: S̄, the surplus before hours are chosen.
        flow_surplus: x, by own age first and hours second.
    """

    reservation: ByType
    surplus: ByCouple
    flow_surplus: Float[Array, "age hours education bin other_age education bin"]


def staying_value(market: Market, surplus: Cells) -> Cells:
    """Return G = σ·softplus(S̄/σ), the option value of an intact couple (3.19, 3.20)."""
    return market.divorce_shock_scale * softplus(staying_index(market, surplus))


def meeting_value(market: Market, surplus: Cells) -> Cells:
    """Return G₀ = σ₀·softplus(S̄/σ₀ − κ), the option value of a meeting (3.26, 3.27)."""
    return market.marriage_shock_scale * softplus(marrying_index(market, surplus))


def staying_index(market: Market, surplus: Cells) -> Cells:
    """Return the log odds of α, the chance that an intact couple stays married (3.18)."""
    return surplus * (1 / market.divorce_shock_scale)


def marrying_index(market: Market, surplus: Cells) -> Cells:
    """Return the log odds of α₀, the chance that two singles who meet marry (3.25)."""
    return surplus * (1 / market.marriage_shock_scale) - market.marriage_cost


def inclusive_surplus(market: Market, by_hours: Cells) -> Cells:
    """Return σ_l·ln Σ exp(S(l)/σ_l) over the leading axis, the wife's hours (3.16)."""
    scale = market.hours_shock_scale
    total = by_hours[0]
    for level in by_hours[1:]:
        total = total + scale * softplus((level - total) / scale)
    return total


def hours_probability(market: Market, by_hours: Cells) -> Cells:
    """Return P(l) along the leading axis (3.15). The future is the same whatever the hours."""
    if len(by_hours) == 1:
        return jnp.ones_like(by_hours)
    return jax.nn.softmax(by_hours / market.hours_shock_scale, axis=0)


def outside_options(market: Market, own: Cells, other: ByOtherType) -> tuple[Cells, Cells]:
    """Return each spouse's B − g₃, shaped (hours, own axes, the other's three axes)."""
    by_hours = (-1,) + (1,) * (own.ndim + 3)
    return (
        own[..., None, None, None] - market.own.leisure_taste.reshape(by_hours),
        other - market.other.leisure_taste.reshape(by_hours),
    )


def best_response(market: Market, other_reservation: ByOtherType, chances: Chances) -> Values:
    """Solve one sex's Bellman equations (5.12, 3.26) exactly, given the other sex.

    B at one age needs only the surplus at the next, so one backward pass finds both.

    Args:
        market: The market, seen from the sex that responds.
        other_reservation: The other sex's B.
        chances: From `meeting_chances`.
    """
    own, discount = market.own, market.discount_factor

    def step(
        later: tuple[Array, Cohort], age: tuple[Array, ...]
    ) -> tuple[tuple[Array, Cohort], Values]:
        prospects, staying = later
        log_wage, transition, output, chance = age
        expected = jnp.einsum("hkl,hl->hk", transition, prospects)
        reservation = log_wage + discount * own.surplus_share * expected
        options = outside_options(market, reservation, other_reservation)
        flow = flow_surplus(output, *options, own.surplus_share)
        future = expect_couples(discount * transition, market.other, staying)
        surplus = inclusive_surplus(market, flow) + future
        prospects = jnp.tensordot(meeting_value(market, surplus), chance, 3)
        return (prospects, staying_value(market, surplus)), Values(reservation, surplus, flow)

    after_death = jnp.zeros_like(own.log_wage[0]), jnp.zeros_like(market.output[0, 0])
    ages = own.log_wage, own.transition, market.output, chances
    return jax.lax.scan(step, after_death, ages, reverse=True)[1]


def value_of_singlehood(side: Side, reservation: ByType, discount: Float[Array, ""]) -> ByType:
    """Return V⁰ = B + βTV⁰ (3.26, 3.27)."""

    def step(later: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, transition = age
        value = flow + discount * jnp.einsum("hkl,hl->hk", transition, later)
        return value, value

    ages = reservation, side.transition
    return jax.lax.scan(step, jnp.zeros_like(reservation[0]), ages, reverse=True)[1]
