"""The Kolmogorov forward equation 9, on a grid that starts at the threshold."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxmarriage.models.continuous_time.hermite import Jet, integrate, solve_linear_ode
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.values import draws, outlasting


def couples_by_quality(market: Market, x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    """Solve equation 9, absorbed at the threshold, for an inflow of one wedding a year.

    Returns:
        The density of couples per unit of quality.
    """
    source = Jet(*(-term / market.mean_reversion for term in draws(market, x, accepted=True)))
    coefficient = market.exit_rate / market.mean_reversion - 1
    # The last condition says that no mass crosses the top of the grid.
    density, _ = solve_linear_ode(
        x, -1.0, coefficient, first_value=0.0, last_decay=x[-1], source=source
    )
    return jnp.maximum(density, 0.0) / market.quality_sd


def ever_divorcing(
    market: Market, x: Float[Array, " nodes"], exit_rate: Inexact[Array, ""]
) -> Inexact[Array, ""]:
    """Return the share of marriages that end in divorce and not in exit.

    This is the outflow ησm²·M′(b*) of equation 9 per wedding. It is computed from the adjoint
    equation, whose solution is smooth even where the density is sharply peaked.
    """
    weddings = draws(market, x, accepted=True)
    return 1 - integrate(x, outlasting(market, x, exit_rate).times(weddings)) / integrate(
        x, weddings
    )
