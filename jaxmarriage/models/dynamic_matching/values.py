"""Values of singles and couples, by backward induction."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarriage.models.dynamic_matching.primitives import Primitives
from jaxmarriage.numerics.special.distributions import normal_density
from jaxmarriage.numerics.special.normal_tail import tail_probability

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
    """Φ(−X/σ)."""


def solve_values(
    primitives: Primitives, market: Market, market_inputs: PyTree
) -> tuple[Values, PyTree]:
    """The Bellman equations of Bruze, Svarer and Weiss, from the last period to the first.

    With g(x) = E max(x + θ, 0), d′ = min(d + 1, D), and nothing after the last period:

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
    discount, cost, sd = primitives.discount_factor, primitives.divorce_cost, primitives.quality_sd
    shape, couples = primitives.output.shape, primitives.output.size

    def year_on(by_duration: Array) -> Array:
        return jnp.concat([by_duration[1:], by_duration[-1:]])

    # Arrays by duration hold the couples on one axis, and X and g in units of σ, for speed.
    cost_saved = ((cost - discount * year_on(cost)) / sd)[:, None]

    def period(later: tuple[Array, ...], inputs: tuple[Array, PyTree]) -> tuple[Any, Any]:
        single_later, divorced_later, option_later, scratch = later
        single = inputs[0] + discount * single_later
        divorced = single[primitives.after_divorce()]

        def gain_over(value: Array) -> Array:
            return primitives.output + primitives.couple_sum(discount * divorced_later - value)

        surplus = gain_over(single) + discount * (sd * option_later[0].reshape(shape) - cost[0])
        staying = (
            jnp.ravel(gain_over(divorced) / sd) + cost_saved + discount * year_on(option_later)
        )
        # XLA keeps an update in place on one thread. Otherwise it shares this small step among
        # threads, and the hand-over takes longer than the step.
        scratch = jax.lax.dynamic_update_slice(scratch, tail_probability(staying), (0, 0))
        probability = scratch[:-1]
        option = staying * (1 - probability) + normal_density(staying)
        gain, outputs = market(surplus, inputs[1])
        record = single, gain, surplus, staying, probability, outputs
        return (single + gain, divorced, option, scratch), record

    # After the last period O = −s, and g = s makes the couple's value zero.
    nobody, scratch = (
        jnp.zeros_like(primitives.entrants),
        jnp.zeros_like(primitives.output, shape=(len(cost) + 1, couples)),
    )
    terminal = nobody, nobody, scratch[1:] + cost[:, None] / sd, scratch
    inputs = primitives.single_flow, market_inputs
    *values, staying, probability, outputs = jax.lax.scan(period, terminal, inputs, reverse=True)[1]
    unfolded = (x.reshape(*x.shape[:2], *shape) for x in (sd * staying, probability))
    return Values(*values, *unfolded), outputs
