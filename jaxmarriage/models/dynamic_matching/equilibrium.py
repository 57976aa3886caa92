"""Market clearing: the path of singles on which men and women want the same weddings."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Status
from jaxmarriage.models.dynamic_matching.market import Choices, logit_choices
from jaxmarriage.models.dynamic_matching.primitives import LOG_ZERO, Primitives
from jaxmarriage.models.dynamic_matching.sweep import Path, cold_path, sweep
from jaxmarriage.models.dynamic_matching.values import Values, solve_values
from jaxmarriage.numerics.anderson import anderson
from jaxmarriage.numerics.implicit import Iterative, implicit_root


def clear_markets(
    primitives: Primitives, guess: Path, tolerance: float, max_steps: int
) -> tuple[Path, Status]:
    """Find the equilibrium path, with implicit derivatives. A guess of zeros starts cold."""
    fixed = jax.lax.stop_gradient(primitives)
    path, status = anderson(
        partial(sweep, fixed),
        jnp.where(guess.any(), guess, cold_path(fixed)),
        # A sweep's step is damped, so it understates the gap in demand, which the caller judges.
        tolerance=tolerance / 30,
        max_steps=max_steps,
        # From far away the correction travels along the periods, with the residual level meanwhile.
        patience=50 + 4 * len(primitives.single_flow),
    )
    solver = Iterative(tolerance=max(tolerance, 1e-11), max_steps=max(max_steps, 500))
    return implicit_root(lambda x: x - sweep(primitives, x), path, linear_solver=solver), status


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
