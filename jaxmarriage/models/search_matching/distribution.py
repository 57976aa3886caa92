"""Stocks and flows of singles and couples, forward over one sex's ages."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.search_matching.market import (
    ByCouple,
    ByType,
    Chances,
    Cohort,
    Market,
    age_couples,
)
from jaxmarriage.models.search_matching.values import Values, log_odds
from jaxmarriage.numerics.special.logistic import recall_probability


class Stocks(NamedTuple):
    """One sex's steady state.

    Attributes:
        singles: n. It is negative only where meeting probabilities exceed one.
        couples: m.
        intact: m⁺, last period's couples in which both survive, before they decide.
        marriages: MF.
    """

    singles: ByType
    couples: ByCouple
    intact: ByCouple
    marriages: ByCouple


@partial(jax.checkpoint, prevent_cse=False)  # Derivatives need not store the outer product.
def marriage_flow(
    chance: Float[Array, " other"], searchers: Float[Array, " kind"], marry: Cohort
) -> Cohort:
    """Return MF = λα₀n⁺n⁺ (3.28) at one own age; `chance` is from `meeting_chances`."""
    return chance[:, None] * searchers * marry


def solve_distribution(market: Market, values: Values, chances: Chances) -> Stocks:
    """Solve the law of motion (3.28) and one sex's accounts (3.5) exactly, given the other sex.

    The singles of one age are next period's searchers, so one forward pass finds n and m. A trial
    point may marry off more people than exist. Nobody is then left to search, which keeps the
    pass bounded and cannot happen where meeting probabilities are at most one.
    """
    own = market.own

    def step(
        arriving: tuple[Array, Cohort], age: tuple[Array, ...]
    ) -> tuple[tuple[Array, Cohort], Stocks]:
        searchers, intact = arriving
        population, departure, chance, surplus, *known = age
        stay, marry = map(recall_probability, log_odds(market, surplus), known)
        marriages = marriage_flow(chance, searchers, marry)
        couples = marriages + intact * stay
        singles = population - (jnp.ones_like(chance) @ couples).reshape(population.shape)
        searchers = jnp.maximum(singles.ravel(), 0) @ departure
        leaving = searchers, age_couples(departure, market.other, couples)
        return leaving, Stocks(singles, couples, intact, marriages)

    at_entry = own.entrants[0].ravel(), jnp.zeros_like(values.stay[0])
    ages = own.population, own.departure, chances, values.surplus, values.stay, values.marry
    return jax.lax.scan(step, at_entry, ages)[1]
