"""The Hamilton–Jacobi–Bellman equations 7 and 8, on a grid that starts at the threshold.

Everything here is a function of x = (b − μm)/σm, and comes with its first two derivatives.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Inexact

from jaxmarriage.models.continuous_time.hermite import Jet, integrate, solve_linear_ode
from jaxmarriage.models.continuous_time.market import Market


def draws(market: Market, x: Float[Array, " nodes"], *, accepted: bool) -> Jet:
    """Return the density of equation 2, among all meetings or only among the accepted."""
    quality = market.quality_mean + market.quality_sd * x
    f = market.newlywed_density(quality, quality[0]) if accepted else market.draw_density(quality)
    ratio = market.quality_sd / market.draw_sd
    density, decay = market.quality_sd * f, ratio * market.draw_score(quality)
    return Jet(density, -decay * density, (decay**2 - ratio**2) * density)


def outlasting(market: Market, x: Float[Array, " nodes"], rate: Inexact[Array, ""]) -> Jet:
    """Return 1 − E[exp(−rate·T)], where T is the time left until divorce.

    This is the chance that a marriage outlasts an event that comes at `rate`. The expectation u
    solves (rate − A)u = 0, the homogeneous part of equation 8, with u = 1 at the threshold.
    """
    a = rate / market.mean_reversion
    u, slope = _discount(x, a)
    return Jet(1 - u, -slope, -(x * slope + a * u))


def surplus(market: Market, x: Float[Array, " nodes"]) -> Jet:
    """Return V − W, which solves equation 8 with zero value and zero slope at the threshold.

    It is the value of a marriage that never ends, linear in b, plus the option to divorce.
    """
    lasting = outlasting(market, x, market.discount_rate)
    unit = market.quality_sd / (market.discount_rate + market.mean_reversion)
    option = -unit / lasting.slope[0]
    return Jet(
        unit * (x - x[0]) + option * lasting.value,
        unit + option * lasting.slope,
        option * lasting.curvature,
    )


def search_return(market: Market, x: Float[Array, " nodes"], gain: Jet) -> Float[Array, ""]:
    """Return λ∫(V − W)dF, a single's flow return from search in equation 7."""
    return market.meeting_rate * integrate(x, gain.times(draws(market, x, accepted=False)))


def indifference(market: Market, x: Float[Array, " nodes"], gain: Jet) -> Float[Array, ""]:
    """Return ρV(b*) − ρW, which rises with the trial threshold and is zero at the true one."""
    threshold = market.quality_mean + market.quality_sd * x[0]
    staying = market.gap + threshold + market.mean_reversion * gain.curvature[0]
    return staying - search_return(market, x, gain)


def _far_decay(x: Float[Array, ""], a: Inexact[Array, ""]) -> Inexact[Array, ""]:
    """Return −u′/u far above the mean, from its continued fraction a/(x + (a + 1)/(x + ...))."""
    tail = (x + jnp.sqrt(x**2 + 4 * (a + 2.5))) / 2
    return a / (x + (a + 1) / (x + (a + 2) / tail))


@jax.custom_jvp
def _discount(x: Float[Array, " nodes"], a: Inexact[Array, ""]) -> tuple[Array, Array]:
    """Return the bounded solution of u″ = x·u′ + a·u with u = 1 at the first node, and u′."""
    return solve_linear_ode(x, 1.0, a, first_value=1.0, last_decay=_far_decay(x[-1], a))


def _discount_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    """Differentiate the equation and not its scheme, which compiles several times faster.

    Moving the nodes reads the same curve elsewhere and rescales it. The derivative in `a` solves
    the same equation with u as a source. One such solve serves every parameter.
    """
    (x, a), (dx, da) = primals, tangents
    u, slope = _discount(x, a)
    jet = Jet(u, slope, x * slope + a * u)
    change = slope_change = jnp.zeros_like(u)
    if not isinstance(dx, SymbolicZero):
        change = slope * dx - u * slope[0] * dx[0]
        slope_change = jet.curvature * dx - slope * slope[0] * dx[0]
    if not isinstance(da, SymbolicZero):
        decay, decay_slope = jax.jvp(lambda a: _far_decay(x[-1], a), (a,), (jnp.ones_like(a),))
        by_rate, slope_by_rate = solve_linear_ode(
            x,
            1.0,
            a,
            first_value=0.0,
            last_decay=decay,
            last_slope=-decay_slope * u[-1],
            source=jet,
        )
        change, slope_change = change + by_rate * da, slope_change + slope_by_rate * da
    return (u, slope), (change, slope_change)


_discount.defjvp(_discount_jvp, symbolic_zeros=True)
