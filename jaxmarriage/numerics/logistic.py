"""The softplus function, in a form that XLA vectorises."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_SERIES_TERMS = 16


@jax.custom_jvp
def softplus(x: Float[Array, " *shape"]) -> Float[Array, " *shape"]:
    """Return ln(1 + eˣ), the expected maximum of zero and a logistic variable with mean x.

    XLA's float64 logarithm is a scalar library call on the CPU, which makes `jax.nn.softplus`
    several times slower than this. Here ln(1 + e) = 2 artanh(e / (2 + e)) with e = exp(−|x|).
    The argument is at most 1/3, so a short series is exact to rounding, in both tails too.
    """
    tail = jnp.exp(-jnp.abs(x))
    ratio = tail / (2 + tail)
    square = ratio * ratio
    series = jnp.zeros_like(square)
    for term in reversed(range(_SERIES_TERMS)):
        series = series * square + 2 / (2 * term + 1)
    return jnp.maximum(x, 0) + ratio * series


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))
