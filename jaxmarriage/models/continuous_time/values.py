"""The Hamilton–Jacobi–Bellman equations 7 and 8, on a grid that starts at the threshold."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxmarriage.models.continuous_time.hermite import integrate, solve_linear_ode
from jaxmarriage.models.continuous_time.market import Market


class Passage(NamedTuple):
    """The discount factor E[exp(−rate·T)], where T is the time left until divorce.

    Attributes:
        discount: Its value at each node.
        steepness: Minus its slope at the threshold, per standard unit of quality.
        at_wedding: Its mean over new marriages.
    """

    discount: Inexact[Array, " nodes"]
    steepness: Inexact[Array, ""]
    at_wedding: Inexact[Array, ""]


def newlywed_jet(market: Market, x: Float[Array, " nodes"]) -> tuple[Float[Array, " nodes"], ...]:
    """Return the density of new marriages in standard units, and its first two derivatives."""
    quality = market.quality_mean + market.quality_sd * x
    density = market.quality_sd * market.newlywed_density(quality, quality[0])
    ratio = market.quality_sd / market.draw_sd
    decay = ratio * market.draw_score(quality)
    return density, -decay * density, (decay**2 - ratio**2) * density


def first_passage(market: Market, x: Float[Array, " nodes"], rate: Inexact[Array, ""]) -> Passage:
    """Solve (rate − A)u = 0 with u = 1 at the threshold: the homogeneous part of equation 8."""
    a = rate / market.mean_reversion
    # Far above the mean, −u′/u is the continued fraction a/(x + (a + 1)/(x + ...)).
    tail = (x[-1] + jnp.sqrt(x[-1] ** 2 + 4 * (a + 2.5))) / 2
    decay = a / (x[-1] + (a + 1) / (x[-1] + (a + 2) / tail))
    u, slope = solve_linear_ode(x, 1.0, a, first_value=1.0, last_decay=decay)

    # Integrating 1 − u keeps its digits when u is close to one.
    f = newlywed_jet(market, x)
    rest, curvature = 1 - u, x * slope + a * u
    jet = (
        f[0] * rest,
        f[1] * rest - f[0] * slope,
        f[2] * rest - 2 * f[1] * slope - f[0] * curvature,
    )
    return Passage(u, -slope[0], 1 - integrate(x, jet))


def surplus(market: Market, x: Float[Array, " nodes"], passage: Passage) -> Float[Array, " nodes"]:
    """Return V − W, which solves equation 8 with zero value and zero slope at the threshold.

    It is the value of a marriage that never ends, linear in b, plus the option to divorce.
    """
    return _surplus_unit(market) * (x - x[0] - (1 - passage.discount) / passage.steepness)


def search_return(market: Market, x: Float[Array, " nodes"], passage: Passage) -> Float[Array, ""]:
    """Return λ∫(V − W)dF, a single's flow return from search in equation 7."""
    threshold = market.quality_mean + market.quality_sd * x[0]
    accepted = market.acceptance(threshold)
    excess = market.draw_sd**2 * market.draw_density(threshold)
    excess += (market.draw_mean - threshold) * accepted
    option = accepted * (1 - passage.at_wedding) / passage.steepness
    return market.meeting_rate * _surplus_unit(market) * (excess / market.quality_sd - option)


def indifference(market: Market, x: Float[Array, " nodes"], passage: Passage) -> Float[Array, ""]:
    """Return ρV(b*) − ρW, which rises with the trial threshold and is zero at the true one."""
    from_quality = market.discount_rate * _surplus_unit(market) * (x[0] + 1 / passage.steepness)
    return market.gap + market.quality_mean + from_quality - search_return(market, x, passage)


def _surplus_unit(market: Market) -> Float[Array, ""]:
    return market.quality_sd / (market.discount_rate + market.mean_reversion)
