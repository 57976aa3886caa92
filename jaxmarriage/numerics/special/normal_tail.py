"""The normal tail and its integral from one exponential, for inner loops."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.numerics.special.distributions import normal_density

# Mills' ratio Φ(−x)/ϕ(x) on [0, 40] is the quotient of these polynomials, highest power first,
# to a relative error of 4e-15. They are a least-squares fit in 120-digit arithmetic.
_NUMERATOR = (
    1.0000000000379283, 22.89422104726, 255.65055826539967, 1787.9020153572803, 8497.957894299987,
    28046.038449882213, 62954.84119834493, 88766.81642221774, 61731.966036637205,
)  # fmt: skip
_DENOMINATOR = (
    1.0, 22.894221054246838, 256.65055769496183, 1810.7962639482282, 8751.607565774873,
    29788.17240400898, 70951.14834054993, 113470.6107958849, 110125.46250097702, 49254.98260863957,
)  # fmt: skip


@jax.custom_jvp
def tail_probability(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Φ(−x), as ϕ(x) times a rational function. It keeps its relative accuracy however small."""
    sign = jnp.where(x > 0, 1.0, -1.0)
    size = jnp.minimum(sign * x, 40.0)
    tail = normal_density(x) * _polynomial(_NUMERATOR, size) / _polynomial(_DENOMINATOR, size)
    return jnp.where(x > 0, 0.0, 1.0) + sign * tail


tail_probability.defjvps(lambda change, _, x: -normal_density(x) * change)


@jax.custom_jvp
def normal_tail(x: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """`P(x + Z < 0)` and `E max(x + Z, 0)` for a standard normal Z.

    The two share one exponential, so they cost less than `ndtr` and `expected_positive_part`.
    """
    probability = tail_probability(x)
    return probability, x * (1 - probability) + normal_density(x)


@normal_tail.defjvp
def _normal_tail_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (x,), (change,) = primals, tangents
    probability, expectation = normal_tail(x)
    return (probability, expectation), (-normal_density(x) * change, (1 - probability) * change)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    start = jnp.full_like(x, coefficients[0])
    return functools.reduce(lambda total, term: total * x + term, coefficients[1:], start)
