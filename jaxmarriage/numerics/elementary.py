"""Logarithms, powers and the normal distribution, written so that XLA vectorises them.

On a CPU, XLA calls the C library once per element for a float64 `log` or `pow`, and its `ndtr`
evaluates several branches. These versions are plain arithmetic around one `exp`.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_NORMAL_RANGE = 37.0

# Hart, Computer Approximations, index 5666: the normal tail over exp(−x²/2), highest power first.
_TAIL_NUMERATOR = (
    3.52624965998911e-02, 0.700383064443688, 6.37396220353165, 33.912866078383,
    112.079291497871, 221.213596169931, 220.206867912376,
)  # fmt: skip
_TAIL_DENOMINATOR = (
    8.83883476483184e-02, 1.75566716318264, 16.064177579207, 86.7807322029461,
    296.564248779674, 637.333633378831, 793.826512519948, 440.413735824752,
)  # fmt: skip


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The natural logarithm of a positive, finite float64, to 2 ulp; NaN for anything else."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _horner(tuple(2 / odd for odd in range(21, 0, -2)), ratio * ratio)
    return jnp.where((x > 0) & (x < jnp.inf), exponent * math.log(2) + ratio * series, jnp.nan)


log.defjvp(lambda x, change: (log(*x), change[0] / x[0]))


def power(x: Float[Array, "*#shape"], exponent: Float[ArrayLike, "*#shape"]) -> Array:
    """`x ** exponent` for positive, finite `x`."""
    return jnp.exp(exponent * log(x))


@jax.custom_jvp
def normal_cdf_and_density(
    x: Float[Array, "*shape"],
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Φ(x) and ϕ(x), each to an absolute error of 1e-15."""
    size = jnp.minimum(jnp.abs(x), _NORMAL_RANGE)
    bell = jnp.exp(-0.5 * size * size)
    tail = bell * _horner(_TAIL_NUMERATOR, size) / _horner(_TAIL_DENOMINATOR, size)
    return jnp.where(x > 0, 1 - tail, tail), bell * (1 / math.sqrt(2 * math.pi))


@normal_cdf_and_density.defjvp
def _normal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cdf, density = normal_cdf_and_density(*primals)
    change = density * tangents[0]
    return (cdf, density), (change, -primals[0] * change)
