"""Stocks and flows of singles and couples, forward over one sex's ages."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.models.search_matching.market import ByCouple, ByType, Cohort, Market, age_couples
from jaxmarriage.models.search_matching.values import Chances, marrying_index, staying_index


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


def steady_state(market: Market, surplus: ByCouple, chances: Chances) -> Stocks:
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
        population, transition, gain, chance = age
        meetings = searchers[..., None, None, None] * chance
        marriages = meetings * jax.nn.sigmoid(marrying_index(market, gain))
        couples = marriages + intact * jax.nn.sigmoid(staying_index(market, gain))
        singles = population - couples.sum((2, 3, 4))
        searchers = jnp.einsum("hkl,hk->hl", transition, jnp.maximum(singles, 0))
        leaving = searchers, age_couples(transition, market.other, couples)
        return leaving, Stocks(singles, couples, intact, marriages)

    at_entry = own.entrants[0], jnp.zeros_like(surplus[0])
    return jax.lax.scan(step, at_entry, (own.population, own.transition, surplus, chances))[1]
