"""Values of singles and couples, by backward induction."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarriage.models.dynamic_matching.primitives import Primitives
from jaxmarriage.numerics.special import normal_density

Market = Callable[[Float[Array, "man woman"], Any], tuple[Float[Array, " people"], Any]]
"""One period's market: from the surplus and that period's inputs to the gains G and any output."""


class Values(NamedTuple):
    """Values in each period. Durations are completed years, from one."""

    single: Float[Array, "period people"]
    """V: the value of being single during the period, after its market."""
    gain: Float[Array, "period people"]
    """G: the expected gain from the period's market."""
    surplus: Float[Array, "period man woman"]
    """Z: the surplus of a new marriage."""
    staying_gain: Float[Array, "period duration man woman"]
    """X: a couple's gain from staying together, before the match shock."""
    divorce_probability: Float[Array, "period duration man woman"]
    threshold_density: Float[Array, "period duration man woman"]
    """ϕ(X/σ): the density of couples who are just indifferent."""


def divorce_choice(
    staying_gain: Float[Array, "*shape"], quality_sd: Float[Array, ""]
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"], Float[Array, "*shape"]]:
    """The divorce probability Φ(−X/σ), the density ϕ(X/σ), and g(X) = E max(X + θ, 0)."""
    standard = staying_gain / quality_sd
    probability = jax.lax.erfc(standard * 0.5**0.5) / 2
    density = normal_density(standard)
    return probability, density, staying_gain * (1 - probability) + quality_sd * density


def solve_values(
    primitives: Primitives, market: Market, market_inputs: PyTree
) -> tuple[Values, PyTree]:
    """The Bellman equations of Bruze, Svarer and Weiss, from the last period to the first.

    With d′ = min(d + 1, D), and nothing after the last period:

        V(I) = φ(I) + R [V′(I) + G′(I)]
        O(d) = V(I⁺) + V(J⁺) − s(d)
        W(d) = ζ + R [O′(d′) + g(X′(d′))],   X(d) = W(d) − O(d)
        Z = W(0) − V(I) − V(J)

    Args:
        primitives: The economy.
        market: Gives the gains G from the surplus Z.
        market_inputs: Arrays with a leading period axis, passed to `market` a period at a time.

    Returns:
        The values, and the outputs of `market` stacked by period.
    """
    discount, cost = primitives.discount_factor, primitives.divorce_cost[:, None, None]

    def period(later: tuple[Array, Array], inputs: tuple[Array, PyTree]) -> tuple[Any, Any]:
        single_later, couple_later = later
        single = inputs[0] + discount * single_later
        newlywed = primitives.output + discount * couple_later[0]
        married = primitives.output + discount * jnp.concat([couple_later[1:], couple_later[-1:]])
        divorced = primitives.couple_sum(single[primitives.after_divorce()]) - cost
        staying_gain = married - divorced
        probability, density, option = divorce_choice(staying_gain, primitives.quality_sd)
        surplus = newlywed - primitives.couple_sum(single)
        gain, outputs = market(surplus, inputs[1])
        values = Values(single, gain, surplus, staying_gain, probability, density)
        return (single + gain, divorced + option), (values, outputs)

    terminal = jnp.zeros_like(primitives.entrants), jnp.zeros_like(primitives.output + cost)
    inputs = primitives.single_flow, market_inputs
    return jax.lax.scan(period, terminal, inputs, reverse=True)[1]
