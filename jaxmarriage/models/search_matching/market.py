"""The two sides of the market, how their types move, and who meets whom.

A person's type is (age, education, wage bin). The solver treats the sexes alike: a `Market` has
an `own` side, whose ages it walks through, and an `other` side, which it takes as given.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
ByType = Float[Array, "age education bin"]
ByOtherType = Float[Array, "other_age education bin"]
ByCouple = Float[Array, "age education bin other_age education bin"]
ByHours = Float[Array, "hours age education bin other_age education bin"]
Cohort = Float[Array, "education bin other_age education bin"]
Step = Float[Array, "education bin bin"]


class Side(NamedTuple):
    """One sex, on the grid of types.

    Attributes:
        log_wage: ln w.
        transition: T, survival times the chance of each wage bin at the next age.
        entrants: e, which is zero after the first age.
        population: p.
        searching: The ages that take part in meetings.
        surplus_share: θ for women and 1 − θ for men.
        leisure_taste: g₃ by the wife's hours for women, and zero for men.
    """

    log_wage: ByType
    transition: Float[Array, "age education bin bin"]
    entrants: ByType
    population: ByType
    searching: Bool[Array, " age"]
    surplus_share: Scalar
    leisure_taste: Float[Array, " hours"]

    def expect(self, values: ByType) -> ByType:
        """Return T v: next period's expected value, counting death as zero."""
        return jnp.einsum("ahkl,ahl->ahk", self.transition, jnp.roll(values, -1, axis=0))

    def on_market(self, singles: ByType) -> ByType:
        """Return n⁺ = e + Tᵀn: the entrants and last period's singles (3.21, 3.22)."""
        aged = jnp.einsum("ahkl,ahk->ahl", self.transition, singles)
        return self.entrants + jnp.roll(aged, 1, axis=0)


class Market(NamedTuple):
    """Everything that the equilibrium depends on, seen from one sex.

    Attributes:
        own: The sex on the leading axes of couple arrays.
        other: The sex on their trailing axes.
        output: h, by own age first and the wife's hours second, as the age loops read it.
        closeness: k, from `age_closeness`.
        meeting_rate: λ₀.
        discount_factor: β.
        marriage_cost: κ.
        marriage_shock_scale: σ₀.
        divorce_shock_scale: σ.
        hours_shock_scale: σ_l.
    """

    own: Side
    other: Side
    output: Float[Array, "age hours education bin other_age education bin"]
    closeness: Float[Array, "age other_age"]
    meeting_rate: Scalar
    discount_factor: Scalar
    marriage_cost: Scalar
    marriage_shock_scale: Scalar
    divorce_shock_scale: Scalar
    hours_shock_scale: Scalar

    def flipped(self) -> "Market":
        """Return the same market, seen from the other sex."""
        return self._replace(
            own=self.other,
            other=self.own,
            output=self.output.transpose(4, 1, 5, 6, 0, 2, 3),
            closeness=self.closeness.T,
        )


def age_gaps(own: Side, other: Side) -> Float[Array, "age other_age"]:
    """Return |aᵢ − aⱼ|, in periods."""
    ages, other_ages = (jnp.arange(len(side.searching), dtype=float) for side in (own, other))
    return jnp.abs(ages[:, None] - other_ages)


def age_closeness(own: Side, other: Side, decay: Scalar) -> Float[Array, "age other_age"]:
    """Return k = exp(−λ₁|aᵢ − aⱼ|) where both are of searching age, and zero elsewhere (5.16)."""
    return jnp.exp(-decay * age_gaps(own, other)) * (own.searching[:, None] & other.searching)


def mean_closeness(market: Market, own: ByType, other: ByOtherType) -> Scalar:
    """Return χ, the mean of k over all pairs of searching singles n⁺ (5.17)."""
    own_ages = own.sum((1, 2)) * market.own.searching
    other_ages = other.sum((1, 2)) * market.other.searching
    return own_ages @ market.closeness @ other_ages / (own_ages.sum() * other_ages.sum())


def meeting_rates(market: Market, normaliser: Scalar) -> Float[Array, "age other_age"]:
    """Return λ = λ₀k/χ, given the normaliser χ (5.16)."""
    return market.meeting_rate * market.closeness / normaliser


def meeting_chances(rates: Float[Array, "age other_age"], other: ByOtherType) -> Array:
    """Return λn⁺: by own age, a single's chance of meeting each type of the other sex (3.23)."""
    return rates[:, :, None, None] * other


def expect_couples(step: Step, other: Side, values: Cohort) -> Cohort:
    """Return T_m v T_fᵀ for one own age, from the values at the next, block by block."""
    values = jnp.einsum("hkl,hlbgm->hkbgm", step, values)
    return jnp.einsum("hkbgm,bgnm->hkbgn", jnp.roll(values, -1, axis=2), other.transition)


def age_couples(step: Step, other: Side, couples: Cohort) -> Cohort:
    """Return m⁺ = T_mᵀ m T_f for the next own age: couples in which both survive (3.28)."""
    couples = jnp.einsum("hkl,hkbgm->hlbgm", step, couples)
    return jnp.roll(jnp.einsum("hlbgm,bgmn->hlbgn", couples, other.transition), 1, axis=2)
