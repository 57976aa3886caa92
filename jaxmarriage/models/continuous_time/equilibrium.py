"""The stationary equilibrium of the continuous-time model: scheme `exact`."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Status
from jaxmarriage.models.continuous_time.distribution import couples_by_quality, ever_divorcing
from jaxmarriage.models.continuous_time.grids import graded_grid
from jaxmarriage.models.continuous_time.hermite import integrate
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.values import draws, indifference, search_return, surplus
from jaxmarriage.numerics.solvers.roots import find_root

DEFAULT_NODES = 129


class Equilibrium(NamedTuple):
    """A stationary equilibrium, from any scheme of either model.

    Attributes:
        threshold: b*, below which matches are refused and couples divorce.
        married: The share of people who are married.
        marriage_flow: Weddings per single: a hazard, or in discrete time a probability.
        divorce_flow: Divorces per couple, in the same sense.
        value_single: W.
        quality: The nodes b.
        value_married: V at the nodes.
        density: The married per unit of quality, which integrates to `married`.
        grid_error: The grid's relative error in an integral whose true value is known.
    """

    threshold: Float[Array, ""]
    married: Float[Array, ""]
    marriage_flow: Float[Array, ""]
    divorce_flow: Float[Array, ""]
    value_single: Float[Array, ""]
    quality: Float[Array, " nodes"]
    value_married: Float[Array, " nodes"]
    density: Float[Array, " nodes"]
    grid_error: Float[Array, ""]


@functools.partial(jax.jit, static_argnames=("nodes", "tolerance", "max_steps"))
def solve_exact(
    market: Market,
    start: Float[Array, ""] | None = None,
    *,
    nodes: int = DEFAULT_NODES,
    tolerance: float = 1e-10,
    max_steps: int = 200,
) -> tuple[Equilibrium, Status]:
    """Find the threshold at which equations 7 and 8 agree, then solve equations 9 and 10.

    The grid is laid anew from each trial threshold, so nothing snaps to a node and every output is
    smooth in the parameters. Call this directly to supply flow utilities of your own; unlike
    `ContinuousTime.solve` it checks nothing, so look at the status and at `grid_error`.
    """
    start = -market.gap if start is None else start

    def residual(threshold: Float[Array, ""]) -> Float[Array, ""]:
        x = graded_grid(market, threshold, market.discount_rate, nodes)
        return indifference(market, x, surplus(market, x))

    threshold, status = find_root(
        residual,
        start,
        tolerance=attainable(tolerance, market, nodes),
        max_steps=max_steps,
        method="secant",
    )
    x = graded_grid(market, threshold, market.discount_rate, nodes)
    gain = surplus(market, x)
    value_single = (market.utility_single + search_return(market, x, gain)) / market.discount_rate

    weddings = market.meeting_rate * market.acceptance(threshold)
    divorcing = jnp.maximum(ever_divorcing(market, x, market.exit_rate), 0.0)
    mean_duration = (1 - divorcing) / market.exit_rate
    single = 1 / (1 + weddings * mean_duration)
    equilibrium = Equilibrium(
        threshold=threshold,
        married=single * weddings * mean_duration,
        marriage_flow=weddings,
        divorce_flow=divorcing / mean_duration,
        value_single=value_single,
        quality=market.quality_mean + market.quality_sd * x,
        value_married=value_single + gain.value,
        density=single * weddings * couples_by_quality(market, x),
        grid_error=jax.lax.stop_gradient(
            jnp.abs(integrate(x, draws(market, x, accepted=True)) - 1)
        ),
    )
    return equilibrium, status


def attainable(tolerance: float, market: Market, nodes: int) -> Float[Array, ""]:
    """Return `tolerance`, or the rounding noise in a threshold's residual if that is larger."""
    gearing = 1 + (market.meeting_rate + market.mean_reversion) / market.discount_rate
    return jax.lax.stop_gradient(
        jnp.maximum(tolerance, 4e-16 * nodes**1.5 * jnp.minimum(gearing, 1e3))
    )
