"""Moments by duration: the survival of marriages and the hazard of divorce, leaving exit aside."""

from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.continuous_time.distribution import ever_divorcing
from jaxmarriage.models.continuous_time.grids import graded_grid
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.numerics.special.elementary import ratio

_DAMPING = 15.0  # aliasing is below exp(−15), and rounding is magnified by exp(15/2)
_TERMS, _AVERAGED = 14, 11
_SMALLEST_SURVIVAL = 1e-5


def survival_and_hazard(
    market: Market, threshold: Float[Array, ""], durations: tuple[float, ...], nodes: int
) -> tuple[Float[Array, " duration"], Float[Array, " duration"]]:
    """Return the share of marriages that last each duration, and the hazard of divorce there.

    Survival solves ∂Q/∂t = AQ with Q = 0 at the threshold. The hazard is infinite at t = 0, which
    costs time stepping its accuracy. But the Laplace transform of the time to divorce is the
    share that ever divorces at a complex exit rate, so it is inverted directly, by Euler summation
    along a vertical line.

    The hazard is NaN where survival is below 1e-5, since it would be a ratio of rounding errors.
    """
    k = np.arange(_TERMS + _AVERAGED + 1)
    binomial = np.array([comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
    taper = np.concatenate([[0.5], np.ones(_TERMS - 1), np.cumsum(binomial[::-1])[::-1]])
    weights = np.exp(_DAMPING / 2) * (-1.0) ** k * taper

    def at(duration: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
        rates = (_DAMPING / 2 + 1j * np.pi * k) / duration
        x = graded_grid(market, threshold, 1.5 * _DAMPING / duration, nodes)
        transform = jax.vmap(lambda rate: ever_divorcing(market, x, rate))(rates)
        divorced = jnp.sum(weights * jnp.real(transform / rates)) / duration
        return 1 - divorced, jnp.sum(weights * jnp.real(transform)) / duration

    survival, density = jax.vmap(at)(jnp.asarray(durations, dtype=float))
    return jnp.clip(survival, 0.0, 1.0), hazard_among_survivors(density, survival)


def duration_moments(
    survival: Float[Array, " duration"], hazard: Float[Array, " duration"]
) -> dict[str, Float[Array, " duration"]]:
    """Name the two, and add the chance of divorce since the duration before."""
    before = jnp.pad(survival[:-1], (1, 0), constant_values=1.0)
    interval = hazard_among_survivors(before - survival, before)
    return {"survival": survival, "hazard": hazard, "interval_divorce": interval}


def hazard_among_survivors(
    divorces: Float[Array, " duration"], survival: Float[Array, " duration"]
) -> Float[Array, " duration"]:
    """Return divorces per surviving marriage, or NaN where almost none survives."""
    survivors = jnp.where(survival > _SMALLEST_SURVIVAL, survival, 0.0)
    return ratio(jnp.maximum(divorces, 0.0), survivors)
