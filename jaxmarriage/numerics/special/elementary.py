"""Logarithms, powers and sums that XLA vectorises, and a quotient that is safe to differentiate.

On a CPU, XLA calls the C library once per element for a float64 `log` or `pow`. These versions
are plain arithmetic, and about four times as fast.
"""

import functools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import Chebyshev, Polynomial

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_SHORT_AXIS = 16
_LARGEST_RATIO = 3 - 2 * math.sqrt(2)


def _artanh_coefficients(terms: int) -> list[float]:
    """2 artanh(r) / r as a polynomial in r²: its Taylor series, with the tail economised."""
    taylor = 2 / (2 * np.arange(2 * terms) + 1)
    tail = Polynomial(np.where(np.arange(2 * terms) < terms, 0, taylor))
    shortened = tail.convert(domain=[0, _LARGEST_RATIO**2], kind=Chebyshev).truncate(terms)
    return (
        taylor[:terms] + np.asarray(shortened.convert(kind=Polynomial).coef, dtype=np.float64)
    ).tolist()


_SERIES = _artanh_coefficients(7)


def twice_artanh(r: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """ln((1 + r)/(1 − r)), exact to rounding for |r| up to 3 − 2√2.

    The terms are paired, so that a processor can work on several at once.
    """
    c, square = _SERIES, r * r
    fourth = square * square
    high = (c[2] + c[3] * square) + fourth * ((c[4] + c[5] * square) + fourth * c[6])
    return r * (c[0] + (c[1] * square + fourth * high))


@jax.custom_jvp
def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The natural logarithm of a float64 between 1e-300 and 1e300; NaN for anything else."""
    exponent = (lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    # Comparing with a power of two, rather than masking bits, keeps this function differentiable.
    nearest = lax.bitcast_convert_type((_EXPONENT_BIAS + exponent) << _MANTISSA_BITS, float)
    value = exponent * math.log(2) + twice_artanh((x - nearest) / (x + nearest))
    return jnp.where((x >= 1e-300) & (x <= 1e300), value, jnp.nan)


log.defjvp(lambda x, change: (log(*x), change[0] / x[0]))


def power(x: Float[Array, "*#shape"], exponent: Float[ArrayLike, "*#shape"]) -> Array:
    """`x ** exponent`, for `x` in the range of `log`."""
    return jnp.exp(exponent * log(x))


def short_sum(x: Float[Array, " few *rest"]) -> Float[Array, " *rest"]:
    """`x.sum(0)` for a short axis, as additions that XLA fuses with their neighbours."""
    return functools.reduce(operator.add, x) if len(x) <= _SHORT_AXIS else x.sum(0)


def long_sum(x: Float[Array, " many *rest"]) -> Float[Array, " *rest"]:
    """`x.sum(0)` as a product with ones, which is several times faster on a CPU."""
    return (jnp.ones(len(x)) @ x.reshape(len(x), -1)).reshape(x.shape[1:])


def ratio(top: Float[Array, "*#shape"], bottom: Float[Array, "*#shape"]) -> Float[Array, "*shape"]:
    """`top / bottom`, and a NaN that spoils no other cell's gradient where `bottom` is zero."""
    defined = bottom != 0
    return jnp.where(defined, top / jnp.where(defined, bottom, 1.0), jnp.nan)
