"""The Kolmogorov forward equation 9, on a grid that starts at the threshold."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.continuous_time.hermite import solve_linear_ode
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.values import first_passage, newlywed_jet


def couples_by_quality(market: Market, x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    """Solve equation 9, absorbed at the threshold, for an inflow of one wedding a year.

    Returns:
        The density of couples per unit of quality.
    """
    source = [-term / market.mean_reversion for term in newlywed_jet(market, x)]
    coefficient = market.exit_rate / market.mean_reversion - 1
    # The last condition says that no mass crosses the top of the grid.
    density, _ = solve_linear_ode(
        x, -1.0, coefficient, first_value=0.0, last_decay=x[-1], source=source
    )
    return jnp.maximum(density, 0.0) / market.quality_sd


def ever_divorcing(market: Market, x: Float[Array, " nodes"]) -> Float[Array, ""]:
    """Return the share of marriages that end in divorce and not in exit.

    This is the outflow ησm²·M′(b*) of equation 9 per wedding. It is computed from the adjoint
    equation, whose solution is smooth even where the density is sharply peaked.
    """
    return jnp.maximum(first_passage(market, x, market.exit_rate).at_wedding, 0.0)
