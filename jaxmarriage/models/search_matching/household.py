"""What a couple produces in one period, and how the spouses divide it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core import stop_gradient, with_derivative
from jaxmarriage.models.search_matching.market import Scalar
from jaxmarriage.numerics.special.logistic import logit_choice, softplus

Cells = Float[Array, "*#cells"]

_NEWTON_STEPS = 48  # About 5 − ln(share) are needed, so these serve any share above 1e-16.
_LAST_NEWTON_STEP = 1e-9  # Convergence is quadratic: a step this small leaves rounding error.


class Partner(NamedTuple):
    """One spouse's traits.

    Attributes:
        age: â, in periods, counted from 1 at entry.
        education: Position in the model's `education` labels.
        wage: w.
    """

    age: Float[Array, " *cells"]
    education: Int[Array, " *cells"]
    wage: Float[Array, " *cells"]


class Couples(NamedTuple):
    """Every kind of couple, as a production function receives them.

    All arrays broadcast to (hours, husband's age, education, wage bin, and the wife's three).

    Attributes:
        husband: His age, education and wage.
        wife: Hers.
        hours: l, the wife's hours as a fraction of full time.
    """

    husband: Partner
    wife: Partner
    hours: Float[Array, " *cells"]

    @property
    def income(self) -> Cells:
        """Y = wᵢ + l·wⱼ (3.8)."""
        return self.husband.wage + self.hours * self.wife.wage

    @property
    def age_terms(self) -> tuple[Cells, Cells, Cells, Cells]:
        """The regressors of γ₈ to γ₁₁: each spouse's age and its square (5.15)."""
        return self.husband.age, self.husband.age**2, self.wife.age, self.wife.age**2

    def by_education(self, table: Float[Array, "education education"]) -> Cells:
        """Look up a table by the husband's and the wife's education."""
        return table[self.husband.education, self.wife.education]


def cobb_douglas_output(
    couples: Couples,
    public_good_weight: Float[Array, "education education"],
    education_gain: Float[Array, "education education"],
    age_gain: Float[Array, " 4"],
    home_gain: Float[Array, " hours"],
) -> Cells:
    """Return h = γ₀ + 2g₂(l) + 2(1 + γ₁) ln Y (5.13 to 5.15)."""
    by_age = sum(gain * term for gain, term in zip(age_gain, couples.age_terms, strict=True))
    level = couples.by_education(education_gain) + by_age
    level = level + 2 * home_gain.reshape(couples.hours.shape)
    return level + 2 * (1 + couples.by_education(public_good_weight)) * jnp.log(couples.income)


def public_spending(couples: Couples, weight: Float[Array, "education education"]) -> Cells:
    """Return the efficient Q = γ₁Y / (1 + γ₁)."""
    return couples.by_education(weight / (1 + weight)) * couples.income


def frontier_output(surplus: Cells, own: Cells, other: Cells, share: Scalar) -> Cells:
    """Return the h at which the couple's flow surplus is x; the inverse of `flow_surplus`."""
    return 2 * jnp.logaddexp(own + share * surplus, other + (1 - share) * surplus)


def flow_surplus(output: Cells, own: Cells, other: Cells, share: Scalar) -> Cells:
    """Return the x that solves exp(own + share·x) + exp(other + (1 − share)·x) = exp(h/2).

    This puts the splitting rule (3.12) on the couple's frontier. Equal shares give (5.12).

    Args:
        output: h.
        own: One spouse's reservation flow B, less that spouse's taste for leisure.
        other: The same for the other spouse.
        share: The first spouse's share of the surplus.
    """
    inputs = output / 2 - own, other - own, share
    fixed = stop_gradient((output, own, other, share))
    surplus = jax.lax.platform_dependent(*fixed, cpu=_split_until_settled, default=_split_by_count)
    return with_derivative(_split_change, surplus, inputs)


def private_share(output: Cells, surplus: Cells, own: Cells, share: Scalar) -> Cells:
    """Return exp(u − h/2), a spouse's fraction of private spending; see `flow_surplus`."""
    return jnp.exp(own + share * surplus - output / 2)


def _newton_start(output: Cells, own: Cells, other: Cells, share: Scalar) -> Cells:
    """The root if softplus were max(0, ·), which is never below the true one."""
    return jnp.minimum((output / 2 - own) / share, (output / 2 - other) / (1 - share))


def _newton_step(surplus: Cells, output: Cells, own: Cells, other: Cells, share: Scalar) -> Cells:
    """Newton's step on share·x + softplus(other − own + (1 − 2·share)·x) = h/2 − own.

    The left side is increasing and convex, so the step needs no safeguard.
    """
    tilt = 1 - 2 * share
    value, weight = logit_choice(other - own + tilt * surplus)
    return (share * surplus + value - (output / 2 - own)) / (share + tilt * weight)


def _split_until_settled(*couple: Cells) -> Cells:
    """For a CPU: the closed form if shares are equal, and otherwise only the steps needed."""
    output, own, other, share = couple

    def equal_shares() -> Cells:
        return output - 2 * (own + softplus(other - own))

    def newton(state: tuple[Cells, Array, Array]) -> tuple[Cells, Array, Array]:
        surplus, _, steps = state
        step = _newton_step(surplus, *couple)
        unsettled = jnp.any(jnp.abs(step) > _LAST_NEWTON_STEP * (1 + jnp.abs(surplus)))
        return surplus - step, unsettled & (steps < _NEWTON_STEPS), steps + 1

    def unequal_shares() -> Cells:
        first = _newton_start(*couple), share != 0.5, jnp.asarray(0)
        return jax.lax.while_loop(lambda state: state[1], newton, first)[0]

    return jax.lax.cond(share == 0.5, equal_shares, unequal_shares)


def _split_by_count(*couple: Cells) -> Cells:
    """For a GPU: every step, since asking whether to stop would wait for the host at each age."""

    def newton(_: Array, surplus: Cells) -> Cells:
        return surplus - _newton_step(surplus, *couple)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, newton, _newton_start(*couple), unroll=12)


def _split_change(surplus: Cells, inputs: tuple[Array, ...], changes: tuple[Any, ...]) -> Cells:
    """The implicit derivative of `flow_surplus`, in h/2 − own, other − own and the share."""
    _, gap, share = inputs
    tilt = 1 - 2 * share
    weight = jax.nn.sigmoid(gap + tilt * surplus)
    d_room, d_gap, d_share = (0.0 if change is None else change for change in changes)
    if changes[2] is not None:
        d_room = d_room + (2 * weight - 1) * surplus * d_share
    # This is (d_room − weight·d_gap) / slope, arranged so that only one array is stored.
    pull, direct = weight / (share + tilt * weight), d_room * (1 / share)
    return direct - pull * (tilt * direct + d_gap)
