"""Logarithms and powers that XLA vectorises, and a quotient that is safe to differentiate.

On a CPU, XLA calls the C library once per element for a float64 `log` or `pow`. These versions
are plain arithmetic, and about four times as fast.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@jax.custom_jvp
def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The natural logarithm of a float64 between 1e-300 and 1e300; NaN for anything else."""
    exponent = (lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    # Scaling by a power of two, rather than masking bits, keeps the plain function differentiable.
    mantissa = x * lax.bitcast_convert_type((_EXPONENT_BIAS - exponent) << _MANTISSA_BITS, float)
    quotient = (mantissa - 1) / (mantissa + 1)
    series = 2 / 21
    for odd in range(19, 0, -2):
        series = series * (quotient * quotient) + 2 / odd
    value = exponent * math.log(2) + quotient * series
    return jnp.where((x >= 1e-300) & (x <= 1e300), value, jnp.nan)


log.defjvp(lambda x, change: (log(*x), change[0] / x[0]))


def power(x: Float[Array, "*#shape"], exponent: Float[ArrayLike, "*#shape"]) -> Array:
    """`x ** exponent`, for `x` in the range of `log`."""
    return jnp.exp(exponent * log(x))


def ratio(top: Float[Array, "*#shape"], bottom: Float[Array, "*#shape"]) -> Float[Array, "*shape"]:
    """`top / bottom`, and a NaN that spoils no other cell's gradient where `bottom` is zero."""
    defined = bottom != 0
    return jnp.where(defined, top / jnp.where(defined, bottom, 1.0), jnp.nan)
