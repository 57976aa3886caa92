"""The two sides of the market, how their types move, and who meets whom.

A person's type is (age, education, wage bin). The solver treats the sexes alike: a `Market` has
an `own` side, whose ages it walks through, and an `other` side, which it takes as given. It holds
couples by own age, the other's type, and own kind (education and wage bin). In that layout both
sexes' transitions are plain matrix products, with no transposes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
ByType = Float[Array, "age education bin"]
ByOtherType = Float[Array, "other_age education bin"]
ByTypes = Float[Array, "*hours age education bin other_age education bin"]
ByCouple = Float[Array, "*hours age other kind"]
Cohort = Float[Array, "other kind"]
Chances = Float[Array, "age other"]
Transitions = Float[Array, "age education bin bin"]
Step = Float[Array, "kind kind"]


class Side(NamedTuple):
    """One sex, on the grid of types.

    Attributes:
        log_wage: ln w.
        transition: T, survival times the chance of each wage bin at the next age.
        transposed: Its blocks transposed; XLA is far slower if it transposes within a product.
        departure: T as one matrix for each age, from this age's kinds to the next's.
        arrival: The transposes of those matrices.
        entrants: e, which is zero after the first age.
        population: p.
        searching: The ages that take part in meetings.
        surplus_share: θ for women and 1 − θ for men.
        leisure_taste: g₃ by the wife's hours for women, and zero for men.
    """

    log_wage: ByType
    transition: Transitions
    transposed: Transitions
    departure: Float[Array, "age kind kind"]
    arrival: Float[Array, "age kind kind"]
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
    output: Float[Array, "age hours other kind"]
    closeness: Float[Array, "age other_age"]
    meeting_rate: Scalar
    discount_factor: Scalar
    marriage_cost: Scalar
    marriage_shock_scale: Scalar
    divorce_shock_scale: Scalar
    hours_shock_scale: Scalar

    def flipped(self) -> "Market":
        """Return the same market, seen from the other sex."""
        ages, hours, _, kinds = self.output.shape
        output = self.output.reshape(ages, hours, -1, kinds, kinds).transpose(2, 1, 0, 4, 3)
        output = output.reshape(len(output), hours, -1, kinds)
        return self._replace(
            own=self.other, other=self.own, output=output, closeness=self.closeness.T
        )


def to_cohorts(cells: ByTypes) -> ByCouple:
    """Lay out an array by both spouses' types as the solver does."""
    *leading, ages, levels, bins, other_ages, _, _ = cells.shape
    return cells.reshape(*leading, ages, levels * bins, other_ages * levels * bins).swapaxes(-1, -2)


def to_types(market: Market, cells: ByCouple) -> ByTypes:
    """Undo `to_cohorts`."""
    types = *market.own.log_wage.shape, *market.other.log_wage.shape
    return cells.swapaxes(-1, -2).reshape(*cells.shape[:-3], *types)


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


def meeting_chances(rates: Float[Array, "age other_age"], other: ByOtherType) -> Chances:
    """Return λn⁺: by own age, a single's chance of meeting each type of the other sex (3.23)."""
    return (rates[:, :, None, None] * other).reshape(len(rates), -1)


def expect_couples(step: Step, other: Side, values: Cohort) -> Cohort:
    """Return T_m v T_fᵀ from the values at the next own age; `step` is this age's `arrival`."""
    return _other_blocks(other.transition, jnp.roll(values @ step, -len(step), axis=0))


def age_couples(step: Step, other: Side, couples: Cohort) -> Cohort:
    """Return m⁺ = T_mᵀ m T_f (3.28) at the next own age; `step` is this age's `departure`."""
    moved = _other_blocks(other.transposed, couples)
    return jnp.roll(moved, len(step), axis=0) @ step


def _other_blocks(blocks: Transitions, cells: Cohort) -> Cohort:
    bins = blocks.shape[-1]
    product = blocks.reshape(-1, bins, bins) @ cells.reshape(-1, bins, cells.shape[-1])
    return product.reshape(cells.shape)
