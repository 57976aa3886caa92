"""Market clearing: the path of singles on which men and women want the same weddings.

The unknown is the mass of singles of each type in each period. A sweep goes backward through the
values, clearing each market among the guessed singles, and forward through the stocks, clearing
it again. Each visit to a market is one round of fitting, resumed from the visit before, so the
markets and the stocks converge together.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Status
from jaxmarriage.models.dynamic_matching.distribution import age_couples
from jaxmarriage.models.dynamic_matching.market import Choices, fit_margins, logit_choices
from jaxmarriage.models.dynamic_matching.primitives import LOG_ZERO, Primitives
from jaxmarriage.models.dynamic_matching.values import Values, solve_values
from jaxmarriage.numerics.solvers.fixed_point import fixed_point
from jaxmarriage.numerics.solvers.linear import Iterative
from jaxmarriage.numerics.special.elementary import log

_SMALLEST_MASS = 1e-250
"""The iteration holds a type that is present at or above this share of the cohort."""

_MEMORY = 6
"""A longer one takes no fewer sweeps on easy economies, and more on hard ones."""

Path = Float[Array, "2 period people"]
"""The log of the singles who enter each period, as a share of the cohort, and their gains G.
Entries of absent types are zero."""


def find_equilibrium(
    primitives: Primitives, guess: Path, tolerance: float, max_steps: int
) -> tuple[Path, Status]:
    """Find the equilibrium path, with implicit derivatives. A guess of zeros starts cold."""
    path, status = fixed_point(
        partial(_sweep, primitives),
        jnp.where(guess.any(), guess, cold_start(jax.lax.stop_gradient(primitives))),
        # A sweep's step is damped, so it understates the gap in demand, which the caller judges.
        tolerance=tolerance / 30,
        acceptable=jnp.inf,
        max_steps=max_steps,
        memory=_MEMORY,
        # From far away the correction travels along the periods, with the residual level meanwhile.
        patience=50 + 4 * len(primitives.single_flow),
        linear_solver=Iterative(max(tolerance, 1e-11), max(max_steps, 500)),
        stability="ignore",
    )
    return path, status


def cleared_choices(
    primitives: Primitives, path: Path
) -> tuple[Values, Choices, Float[Array, "period man woman"]]:
    """Values, choices and the husband's utility U = ln(M/x²) = Z/2 + ln y − ln x on a path."""
    log_men, log_women = primitives.split((path[0] - path[1]) / 2)
    premium = log_women[:, None, :] - log_men[:, :, None]

    def market(surplus: Array, inputs: tuple[Array, Array]) -> tuple[Array, Choices]:
        premium, meet = inputs
        utilities = surplus / 2 + premium, surplus / 2 - premium
        return logit_choices(*(jnp.where(meet, utility, LOG_ZERO) for utility in utilities))

    values, choices = solve_values(primitives, market, (premium, primitives.present_couples()))
    return values, choices, values.surplus / 2 + premium


def excess_demand(
    primitives: Primitives, choices: Choices, available: Float[Array, "period people"]
) -> Float[Array, "period man woman"]:
    """The log of the weddings that men want over those that women want, in each cell."""
    log_men, log_women = primitives.split(jnp.log(available))
    gap = (log_men[:, :, None] + choices.men) - (log_women[:, None, :] + choices.women)
    return jnp.where(primitives.present_couples(), gap, 0.0)


def cold_start(primitives: Primitives) -> Path:
    """A start at which nobody gains from the market and a tenth of each group is divorced."""
    shares = primitives.entry_shares()
    mass = jnp.where(shares > 0, shares, primitives.as_divorced(shares) / 10)
    log_available = jnp.log(jnp.where(primitives.present_types(), mass, 1.0))
    return jnp.stack([log_available, jnp.zeros_like(log_available)])


def _sweep(primitives: Primitives, path: Path) -> Path:
    """One backward and one forward pass."""

    def market(surplus: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        attraction = jnp.exp(surplus / 2)
        root_stay, _ = fit_margins(attraction, *inputs)
        return -2 * jnp.log(root_stay), (attraction, root_stay)

    roots = jnp.where(primitives.present_types(), jnp.exp(path[0] / 2), 0.0), jnp.exp(-path[1] / 2)
    values, (attraction, root_stay) = solve_values(primitives, market, roots)
    return _advance(primitives, path[0], values.divorce_probability, attraction, root_stay)


def _advance(
    primitives: Primitives,
    log_guess: Float[Array, "period people"],
    divorce_probability: Float[Array, "period duration man woman"],
    attraction: Float[Array, "period man woman"],
    root_stay: Float[Array, "period people"],
) -> Path:
    """The forward pass, which moves each guessed stock towards the one that the flows imply.

    Scarce singles gain much from the market, which draws more people into divorce, and out of
    marriage, a period earlier. Ignoring this overshoots, so each step is a Newton step on that
    feedback alone, compressed when it is long. Neither device moves the fixed point.
    """
    discount, sd = jax.lax.stop_gradient((primitives.discount_factor, primitives.quality_sd))
    compression, shares = jnp.maximum(discount, 1e-3), primitives.entry_shares()
    per_group = 1 / jnp.maximum(primitives.as_divorced(shares), _SMALLEST_MASS)

    def period(stocks: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[Any, Any]:
        stayers, divorcees, couples = stocks
        present, log_guess, attraction, root_stay, hazard, on_waiting, on_divorce = inputs
        implied = jnp.where(present, stayers + divorcees + _SMALLEST_MASS, 1.0)
        # A normal tail of size p has a log slope near √(−2 ln p).
        tail_slope = jnp.sqrt(-2 * log(jnp.clip(divorcees * per_group, _SMALLEST_MASS, 0.5)))
        feedback = on_waiting * stayers + on_divorce * tail_slope * divorcees
        newton = (log(implied) - log_guess) / (1 + jax.lax.stop_gradient(feedback / implied))
        # Within a quarter of asinh(c·x)/c up to c·x = 1000, and far cheaper.
        stretch = jnp.sqrt(jnp.sqrt(1 + (2 / 3 * compression * newton) ** 2))
        log_available = log_guess + newton / (stretch * jnp.sqrt(stretch))

        root_available = jnp.where(present, jnp.exp(log_available / 2), 0.0)
        root_stay, weddings = fit_margins(attraction, root_available, root_stay)
        divorces = couples * hazard
        ended = divorces.sum(0).reshape(weddings.shape)
        later = (
            (root_available * root_stay) ** 2,
            primitives.as_divorced(jnp.concat([ended.sum(1), ended.sum(0)])),
            age_couples(weddings.ravel(), couples - divorces),
        )
        return later, (log_available, root_stay)

    hazard = divorce_probability.reshape(*divorce_probability.shape[:2], -1)
    start = shares, jnp.zeros_like(shares), jnp.zeros_like(hazard[0])
    feedbacks = _feedbacks(jax.lax.stop_gradient(root_stay), discount, sd)
    inputs = primitives.present_types(), log_guess, attraction, root_stay, hazard, *feedbacks
    log_available, root_stay = jax.lax.scan(period, start, inputs)[1]
    return jnp.stack([log_available, -2 * jnp.log(root_stay)])


def _feedbacks(
    root_stay: Float[Array, "period people"], discount: Float[Array, ""], sd: Float[Array, ""]
) -> tuple[Float[Array, "period people"], Float[Array, "period people"]]:
    """Roughly how a type's scarcity raises last period's log stayers, and lowers its X/σ.

    Given the other sex's offers, −∂G/∂ln a is e = tanh(G/2). Scarcity persists, so the whole
    value V + G responds by more: a Riccati recursion for one type alone gives that slope.
    """
    elasticity = jnp.abs(1 - root_stay**2) / (1 + root_stay**2)

    def earlier(slope: Array, e: Array) -> tuple[Array, Array]:
        slope = (e + discount * slope) / (1 + discount * e * slope)
        return slope, slope

    slope = jax.lax.scan(earlier, jnp.zeros_like(elasticity[0]), elasticity, reverse=True)[1]
    before = jnp.concat([jnp.zeros_like(elasticity[:1]), elasticity[:-1]])
    return discount * slope * before, discount * (elasticity + slope / 4) / sd
