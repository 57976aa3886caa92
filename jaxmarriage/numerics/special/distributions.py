"""Special functions that JAX lacks, or cannot differentiate in every argument."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.numerics.grids.quadrature import gauss_legendre

_FRACTION_DEPTH = 100
"""Pairs of terms in the incomplete beta's continued fraction; it needs about √(a + b)."""

_NORMAL_RANGE = 40.0
"""Beyond this many standard deviations, a normal tail is zero in float64."""


def normal_density(x: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """The standard normal density ϕ."""
    return jnp.exp(-jnp.square(x) / 2) / math.sqrt(2 * math.pi)


def _standardise(mean: Float[ArrayLike, "*#shape"], sd: Float[ArrayLike, "*#shape"]) -> Array:
    """`mean / sd`, and a far tail of the mean's sign where `sd` is zero."""
    certain = jnp.equal(sd, 0)
    ratio = jnp.divide(mean, jnp.where(certain, 1.0, sd))
    return jnp.where(certain, _NORMAL_RANGE * jnp.sign(mean), ratio)


@jax.custom_jvp
def expected_positive_part(
    mean: Float[ArrayLike, "*#shape"], sd: Float[ArrayLike, "*#shape"] = 1.0
) -> Float[Array, "*shape"]:
    """`E max(mean + sd Z, 0)` for a standard normal Z, which is `mean Φ(x) + sd ϕ(x)`.

    Here `x = mean / sd`. The derivative in `mean` is the probability Φ(x) that the sum is
    positive. With `sd = 0` the result is `max(mean, 0)`.
    """
    x = _standardise(mean, sd)
    return ndtr(x) * mean + normal_density(x) * sd


@expected_positive_part.defjvp
def _expected_positive_part_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The terms that come through `x` cancel, so they are not computed."""
    x = _standardise(*primals)
    probability, density = ndtr(x), normal_density(x)
    return (
        probability * primals[0] + density * primals[1],
        probability * tangents[0] + density * tangents[1],
    )


@jax.jit
def incomplete_beta(
    x: Float[ArrayLike, "*#shape"], a: Float[ArrayLike, "*#shape"], b: Float[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """The regularised incomplete beta function I(x; a, b), differentiable in all three.

    Derivatives of any order work, in forward and reverse mode. SciPy's `betainc` takes `x` last.

    Args:
        x: Upper limit. The result is 0 for `x <= 0` and 1 for `x >= 1`. Every derivative is zero
            there, although the slope from inside is infinite when `a` or `b` is below one.
        a: First shape, positive.
        b: Second shape, positive.

    Returns:
        The beta distribution function. It is NaN for a shape that is not positive, and where
        the continued fraction has not converged, which takes shapes above about 5,000.
    """
    x, a, b = jnp.broadcast_arrays(*(jnp.asarray(value, dtype=float) for value in (x, a, b)))
    outside = (x <= 0) | (x >= 1)
    inner = jnp.where(outside, 0.5, x)
    log_beta = jnp.array([1.0, 1.0, -1.0]) @ gammaln(jnp.stack([a, b, a + b])).reshape(3, -1)
    kernel = jnp.exp(a * jnp.log(inner) + b * jnp.log1p(-inner) - log_beta.reshape(x.shape))

    # The fraction converges quickly below the mean; above it, I(x; a, b) = 1 - I(1 - x; b, a).
    mirrored = inner * (a + b + 2) > a + 1
    y = jnp.where(mirrored, 1 - inner, inner)
    p, q = jnp.where(mirrored, b, a), jnp.where(mirrored, a, b)
    fraction, shallower = _beta_fraction(y, p, q)
    tail = kernel / (p * fraction)

    converged = jnp.abs(shallower - fraction) <= 1e-11 * jnp.abs(fraction)
    valid = (a > 0) & (b > 0) & (converged | outside)
    value = jnp.where(outside, x >= 1, jnp.where(mirrored, 1 - tail, tail))
    return value * jnp.where(valid, 1.0, jnp.nan)


def _beta_fraction(
    x: Float[Array, "*shape"], a: Float[Array, "*shape"], b: Float[Array, "*shape"]
) -> Float[Array, " depth *shape"]:
    """The continued fraction of I(x; a, b), summed from its far end, at two depths."""
    depths = jnp.array([_FRACTION_DEPTH, _FRACTION_DEPTH - 10]).reshape((2,) + (1,) * x.ndim)

    def step(tail: Array, m: Array) -> tuple[Array, None]:
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        return jnp.where(m < depths, 1 + odd / (1 + even / tail), tail), None

    start = jnp.ones_like(jnp.stack([x, x]))
    return jax.lax.scan(step, start, jnp.arange(_FRACTION_DEPTH, dtype=float), reverse=True)[0]


@jax.jit
def bivariate_normal_cdf(
    h: Float[ArrayLike, "*#shape"],
    k: Float[ArrayLike, "*#shape"],
    correlation: Float[ArrayLike, "*#shape"],
) -> Float[Array, "*shape"]:
    """`P(X <= h, Y <= k)` for standard normals, to an absolute error of about 1e-15.

    Args:
        h: Upper limit of X; it may be infinite.
        k: Upper limit of Y; it may be infinite.
        correlation: Anywhere in [-1, 1]. The result is NaN outside.
    """
    h, k, correlation = jnp.broadcast_arrays(
        *(jnp.asarray(value, dtype=float) for value in (h, k, correlation))
    )
    sign = jnp.where(correlation < 0, -1.0, 1.0)
    h, k = (jnp.clip(limit, -_NORMAL_RANGE, _NORMAL_RANGE) for limit in (h, sign * k))
    # Write X = U + sV and Y = U - sV. X's limit binds for V above `cut` and Y's below it, which
    # gives two orthants whose correlation -s is at most 0.71 in size, however large the original.
    perfect = sign * correlation == 1
    spread = jnp.where(perfect, 0.0, jnp.sqrt(jnp.where(perfect, 1.0, 1 - sign * correlation) / 2))
    cut = _standardise(h - k, 2 * spread)
    both = _orthant(jnp.stack([h, k]), jnp.stack([-cut, cut]), -spread).sum(axis=0)
    value = jnp.where(correlation < 0, ndtr(h) - both, both)
    return value + jax.lax.stop_gradient(jnp.clip(value, 0.0, 1.0) - value)


def _orthant(
    h: Float[Array, "*#shape"], k: Float[Array, "*#shape"], correlation: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """The bivariate normal CDF for a moderate correlation, as an integral over its arcsine."""
    angles, weights = gauss_legendre(12, 0.0, jnp.arcsin(correlation))
    sine = jnp.sin(angles)
    exponent = ((h * k)[..., None] * sine - ((h**2 + k**2) / 2)[..., None]) / (1 - sine**2)
    return ndtr(h) * ndtr(k) + (weights * jnp.exp(exponent)).sum(axis=-1) / (2 * math.pi)
