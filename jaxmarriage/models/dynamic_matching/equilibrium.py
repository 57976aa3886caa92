"""Market clearing: the path of singles on which men and women want the same weddings.

The unknown is the mass of singles of each type in each period. A sweep goes backward through the
values, clearing each market among the guessed singles, and forward through the stocks, clearing
it again. Each visit to a market is one round of fitting, resumed from the visit before, so the
markets and the stocks converge together.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import Status
from jaxmarriage.models.dynamic_matching.distribution import age_couples
from jaxmarriage.models.dynamic_matching.market import Choices, fit_margins, logit_choices
from jaxmarriage.models.dynamic_matching.primitives import LOG_ZERO, Primitives
from jaxmarriage.models.dynamic_matching.values import Values, solve_values
from jaxmarriage.numerics.anderson import anderson
from jaxmarriage.numerics.implicit import Iterative, implicit_root

SMALLEST_MASS = 1e-250
"""The iteration holds a type that is present at or above this share of the cohort."""


class MarketPath(NamedTuple):
    """The unknowns of market clearing. Entries of absent types are zero."""

    log_available: Float[Array, "period people"]
    """The log of the singles who enter each period, as a share of the cohort."""
    gain: Float[Array, "period people"]


def entry_shares(primitives: Primitives) -> Float[Array, " people"]:
    """The entrants, scaled to sum to one. The market has constant returns, so no choice changes."""
    return primitives.entrants / primitives.entrants.sum()


def present_types(primitives: Primitives) -> Bool[Array, "period people"]:
    """Which types have singles: entrants always, and the divorced from period 2.

    This follows from the timing and not from computed masses, so that a tiny hazard cannot
    underflow into an absent type.
    """
    periods = np.arange(primitives.single_flow.shape[0])[:, None]
    divorced = primitives.as_divorced(primitives.entrants) > 0
    return (primitives.entrants > 0) | (divorced & (periods >= 2))


def present_couples(primitives: Primitives) -> Bool[Array, "period man woman"]:
    """The cells in which both types have singles."""
    return primitives.couple_sum(present_types(primitives).astype(int)) == 2


def clear_markets(
    primitives: Primitives, guess: Float[Array, "2 period people"], tolerance: float, max_steps: int
) -> tuple[MarketPath, Status]:
    """Find the equilibrium path, with implicit derivatives. A guess of zeros starts cold."""

    def step(economy: Primitives, path: Array) -> Array:
        return jnp.stack(sweep(economy, MarketPath(*path)))

    fixed = jax.lax.stop_gradient(primitives)
    start = jnp.where(guess.any(), guess, jnp.stack(cold_path(fixed)))
    # A sweep's step is damped, so it understates the gap in demand, which the caller judges.
    path, status = anderson(
        partial(step, fixed), start, tolerance=tolerance / 10, max_steps=max_steps
    )
    solver = Iterative(tolerance=max(tolerance, 1e-11), max_steps=max(max_steps, 500))
    path = implicit_root(lambda x: x - step(primitives, x), path, linear_solver=solver)
    return MarketPath(*path), status


def cold_path(primitives: Primitives) -> MarketPath:
    """A start at which nobody gains from the market and a tenth of each group is divorced."""
    shares = entry_shares(primitives)
    mass = jnp.where(shares > 0, shares, primitives.as_divorced(shares) / 10)
    log_available = jnp.log(jnp.where(present_types(primitives), mass, 1.0))
    return MarketPath(log_available, jnp.zeros_like(log_available))


def sweep(primitives: Primitives, path: MarketPath) -> MarketPath:
    """One backward and one forward pass. Its fixed point is the equilibrium."""
    present = present_types(primitives)

    def market(surplus: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        root_available, root_stay = inputs
        attraction = jnp.exp(surplus / 2)
        root_stay, _ = fit_margins(
            attraction, primitives.split(root_available), primitives.split(root_stay)[1]
        )
        return -2 * jnp.log(root_stay), (attraction, root_stay)

    roots = jnp.where(present, jnp.exp(path.log_available / 2), 0.0), jnp.exp(-path.gain / 2)
    values, (attraction, root_stay) = solve_values(primitives, market, roots)
    return _advance(primitives, path.log_available, values, attraction, root_stay)


def _advance(
    primitives: Primitives,
    log_guess: Float[Array, "period people"],
    values: Values,
    attraction: Float[Array, "period man woman"],
    root_stay: Float[Array, "period people"],
) -> MarketPath:
    """The forward pass, which moves each guessed stock towards the one that the flows imply.

    Scarce singles gain much from the market, which draws more people into divorce, and out of
    marriage, a period earlier. Ignoring this overshoots, so each step is a Newton step on that
    feedback alone, compressed when it is long. Neither device moves the fixed point.
    """
    discount, sd = jax.lax.stop_gradient((primitives.discount_factor, primitives.quality_sd))
    compression, shares = jnp.maximum(discount, 1e-3), entry_shares(primitives)
    groups = jnp.maximum(primitives.as_divorced(shares), SMALLEST_MASS)

    def period(stocks: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[Any, Any]:
        implied, response, couples = stocks
        present, log_guess, attraction, root_stay, hazard = inputs
        implied = jnp.where(present, jnp.maximum(implied, SMALLEST_MASS), 1.0)
        feedback = jax.lax.stop_gradient(_scarcity_elasticity(root_stay) * response / implied)
        newton = (jnp.log(implied) - log_guess) / (1 + discount * feedback)
        log_available = log_guess + jnp.arcsinh(compression * newton) / compression

        root_available = jnp.where(present, jnp.exp(log_available / 2), 0.0)
        root_stay, weddings = fit_margins(
            attraction, primitives.split(root_available), primitives.split(root_stay)[1]
        )
        stayers, divorces = (root_available * root_stay) ** 2, couples * hazard
        ended = divorces.sum(0).reshape(weddings.shape)
        divorcees = primitives.as_divorced(jnp.concat([ended.sum(1), ended.sum(0)]))

        # A normal tail of size p has a log slope near √(−2 ln p), and two spouses' gains move it.
        rate = jax.lax.stop_gradient(jnp.clip(divorcees / groups, SMALLEST_MASS, 0.5))
        response = 2 * jnp.maximum(divorcees, SMALLEST_MASS) * jnp.sqrt(-2 * jnp.log(rate)) / sd
        response += stayers * _scarcity_elasticity(root_stay)
        later = stayers + divorcees, response, age_couples(weddings.ravel(), couples - divorces)
        return later, (log_available, root_stay)

    hazard = values.divorce_probability.reshape(*values.divorce_probability.shape[:2], -1)
    start = shares, jnp.zeros_like(shares), jnp.zeros_like(hazard[0])
    inputs = present_types(primitives), log_guess, attraction, root_stay, hazard
    log_available, root_stay = jax.lax.scan(period, start, inputs)[1]
    return MarketPath(log_available, -2 * jnp.log(root_stay))


def _scarcity_elasticity(root_stay: Float[Array, " people"]) -> Float[Array, " people"]:
    """−∂G/∂ln a for one type, given the other sex's offers."""
    return jnp.abs(1 - root_stay**2) / (1 + root_stay**2)


def cleared_choices(
    primitives: Primitives, path: MarketPath
) -> tuple[Values, Choices, Float[Array, "period man woman"]]:
    """Values, choices and the husband's utility U = ln(M/x²) = Z/2 + ln y − ln x on a path."""
    log_men, log_women = primitives.split((path.log_available - path.gain) / 2)
    premium = log_women[:, None, :] - log_men[:, :, None]

    def market(surplus: Array, inputs: tuple[Array, Array]) -> tuple[Array, Choices]:
        premium, meet = inputs
        utilities = surplus / 2 + premium, surplus / 2 - premium
        return logit_choices(*(jnp.where(meet, utility, LOG_ZERO) for utility in utilities))

    values, choices = solve_values(primitives, market, (premium, present_couples(primitives)))
    return values, choices, values.surplus / 2 + premium


def excess_demand(
    primitives: Primitives, choices: Choices, available: Float[Array, "period people"]
) -> Float[Array, "period man woman"]:
    """The log of the weddings that men want over those that women want, in each cell."""
    present = present_types(primitives)
    log_men, log_women = primitives.split(jnp.log(jnp.where(present, available, 1.0)))
    gap = (log_men[:, :, None] + choices.men) - (log_women[:, None, :] + choices.women)
    return jnp.where(present_couples(primitives), gap, 0.0)
