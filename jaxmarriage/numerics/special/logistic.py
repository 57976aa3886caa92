"""The value and the probability of a logit choice, in a form that XLA vectorises.

XLA's float64 logarithm is a scalar library call on the CPU, which makes `jax.nn.softplus` several
times slower than this. With e = exp(−|x|), write 1 + e = c(1 + r)/(1 − r), where c is 1 or 2,
whichever is nearer. Then ln(1 + e) = ln c + 2 artanh(r), and |r| is so small that a short
polynomial is exact to rounding, in both tails too.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.numerics.special.elementary import twice_artanh

Values = Float[Array, " *shape"]

_SWITCH = math.asinh(1)  # The |x| at which 1 + e = √2.


@jax.custom_jvp
def logit_choice(x: Values) -> tuple[Values, Values]:
    """Return ln(1 + eˣ) and 1/(1 + e⁻ˣ), from one exponential.

    They are E max(x + ε, 0) and P(x + ε > 0) for a standard logistic ε.
    """
    size = jnp.where(x > 0, x, -x)  # Unlike `abs`, this takes the same side as `odds` at zero.
    near = jnp.where(size < _SWITCH, 1.0, 0.0)  # c − 1
    tail = jnp.exp(-size)
    ratio = (tail - near) / (tail + near + 2)
    value = jnp.where(x > 0, x, 0.0) + near * math.log(2) + twice_artanh(ratio)
    odds = jnp.where(x > 0, 1 - ratio, near + (near + 2) * ratio)
    return value, odds / ((1 + near) * (1 + ratio))


@logit_choice.defjvp
def _logit_choice_jvp(
    primals: tuple[Values], tangents: tuple[Values]
) -> tuple[tuple[Values, Values], tuple[Values, Values]]:
    value, probability = logit_choice(*primals)
    change = tangents[0] * probability
    return (value, probability), (change, change - change * probability)


def softplus(x: Values) -> Values:
    """Return ln(1 + eˣ)."""
    return logit_choice(x)[0]


@jax.custom_jvp
def recall_probability(x: Values, known: Values) -> Values:
    """Return `known`, which is `logit_choice(x)[1]`, but take its derivative from x.

    Two probabilities that depend on one stored array then need only that array's tangent.
    """
    return known


@recall_probability.defjvp
def _recall_jvp(primals: tuple[Values, Values], tangents: tuple[Values, Values]) -> tuple:
    probability = recall_probability(*primals)
    change = tangents[0] * probability
    return probability, change - change * probability
