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
    Chances,
    Cohort,
    Market,
    Side,
    expect_couples,
)
from jaxmarriage.numerics.special.logistic import logit_choice, softplus


class Values(NamedTuple):
    """One sex's best response.

    Attributes:
        reservation: B.
        surplus: S̄, the surplus before hours are chosen.
        flow_surplus: x, by own age first and hours second.
        stay: α.
        marry: α₀.
    """

    reservation: ByType
    surplus: ByCouple
    flow_surplus: Float[Array, "age hours other kind"]
    stay: ByCouple
    marry: ByCouple


class Option(NamedTuple):
    """The value of a choice to be married, and the chance that it is taken."""

    value: Cells
    probability: Cells


def log_odds(market: Market, surplus: Cells) -> tuple[Cells, Cells]:
    """Return the log odds of staying married (3.18), and of marrying on meeting (3.25)."""
    return (
        surplus * (1 / market.divorce_shock_scale),
        surplus * (1 / market.marriage_shock_scale) - market.marriage_cost,
    )


def staying(market: Market, surplus: Cells) -> Option:
    """Return an intact couple's G = σ·softplus(S̄/σ) and α (3.19, 3.20)."""
    value, probability = logit_choice(log_odds(market, surplus)[0])
    return Option(market.divorce_shock_scale * value, probability)


def marrying(market: Market, surplus: Cells) -> Option:
    """Return a meeting's G₀ = σ₀·softplus(S̄/σ₀ − κ) and α₀ (3.26, 3.27)."""
    value, probability = logit_choice(log_odds(market, surplus)[1])
    return Option(market.marriage_shock_scale * value, probability)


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


def outside_options(market: Market, own: Cells, other: Cells) -> tuple[Cells, Cells]:
    """Return each spouse's B − g₃, with a new leading axis of hours; both have the same rank."""
    by_hours = (-1,) + (1,) * own.ndim
    return (
        own - market.own.leisure_taste.reshape(by_hours),
        other - market.other.leisure_taste.reshape(by_hours),
    )


def solve_values(market: Market, other_reservation: ByOtherType, chances: Chances) -> Values:
    """Solve one sex's Bellman equations (5.12, 3.26) exactly, given the other sex.

    B at one age needs only the surplus at the next, so one backward pass finds both.

    Args:
        market: The market, seen from the sex that responds.
        other_reservation: The other sex's B.
        chances: From `meeting_chances`.
    """
    own, discount = market.own, market.discount_factor
    log_wage = own.log_wage.reshape(len(chances), -1)

    def step(
        known: tuple[Array, Cohort], age: tuple[Array, ...]
    ) -> tuple[tuple[Array, Cohort], Values]:
        reservation, future = known
        output, chance, younger_wage, younger_step = age
        options = outside_options(market, reservation[None], other_reservation.reshape(-1, 1))
        flow = flow_surplus(output, *options, own.surplus_share)
        surplus = inclusive_surplus(market, flow) + future
        stay, marry = staying(market, surplus), marrying(market, surplus)
        younger = (
            younger_wage + own.surplus_share * (chance @ marry.value) @ younger_step,
            expect_couples(younger_step, market.other, stay.value),
        )
        reservation = reservation.reshape(own.log_wage.shape[1:])
        return younger, Values(reservation, surplus, flow, stay.probability, marry.probability)

    last_age = log_wage[-1], jnp.zeros_like(market.output[0, 0])
    younger = (jnp.roll(x, 1, axis=0) for x in (log_wage, discount * own.arrival))
    return jax.lax.scan(step, last_age, (market.output, chances, *younger), reverse=True)[1]


def value_of_singlehood(side: Side, reservation: ByType, discount: Float[Array, ""]) -> ByType:
    """Return V⁰ = B + βTV⁰ (3.26, 3.27)."""

    def step(later: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, transition = age
        value = flow + discount * jnp.einsum("hkl,hl->hk", transition, later)
        return value, value

    ages = reservation, side.transition
    return jax.lax.scan(step, jnp.zeros_like(reservation[0]), ages, reverse=True)[1]
