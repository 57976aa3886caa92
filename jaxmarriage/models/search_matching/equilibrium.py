"""The steady state, as a fixed point of alternating best responses.

Given the women, the men's problem is triangular in age: one backward and one forward pass solve
it exactly. The same holds the other way round. A sweep is those two responses, and all that is
left to iterate on is the feedback between the sexes. That map has few eigenvalues far from zero,
so Anderson acceleration needs about a tenth of the sweeps that a simultaneous update takes, and
the tangents of a Jacobian can share one small search space.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxmarriage.core import Status, stop_gradient, with_derivative
from jaxmarriage.core.internals.closures import Hoisted, hoist
from jaxmarriage.core.transforms.tracing import moving_part
from jaxmarriage.models.search_matching.distribution import Stocks, solve_distribution
from jaxmarriage.models.search_matching.market import (
    ByType,
    Market,
    Scalar,
    mean_closeness,
    meeting_chances,
    meeting_rates,
)
from jaxmarriage.models.search_matching.values import Values, solve_values
from jaxmarriage.numerics.solvers.fixed_point import fixed_point

T = TypeVar("T")
Unknowns = tuple[ByType, ByType, Scalar]
"""One sex's prospects B − ln w, and `_WEIGHT` times its single shares n/p and ln χ."""

# Shares move about a tenth as much as prospects do, and the residual should weigh both alike.
_WEIGHT = 10.0
# With strongly directed search the map is far from linear, and a longer memory stalls more often.
_MEMORY = 3
_PATIENCE = 100


class Response(NamedTuple):
    """One sex's values and stocks, with the other's B and n and the λ that it faced."""

    values: Values
    stocks: Stocks
    other_reservation: ByType
    other_singles: ByType
    rates: Float[Array, "age other_age"]


def cold_start(types: tuple[int, ...]) -> Unknowns:
    """Return B = ln w, n = p/2 and χ = 1."""
    return jnp.zeros(types), jnp.full(types, _WEIGHT / 2), jnp.zeros(())


def respond(market: Market, other: Unknowns) -> Response:
    """Solve the market's own side, given the other."""
    prospects, single_share, log_normaliser = other
    singles = jnp.maximum(single_share / _WEIGHT, 0) * market.other.population
    rates = meeting_rates(market, jnp.exp(log_normaliser / _WEIGHT))
    chances = meeting_chances(rates, market.other.on_market(singles))
    reservation = market.other.log_wage + prospects
    values = solve_values(market, reservation, chances)
    return Response(
        values, solve_distribution(market, values, chances), reservation, singles, rates
    )


def _hand_over(market: Market, response: Response) -> Unknowns:
    """What the other side takes as given, after the own side's response."""
    singles = jnp.maximum(response.stocks.singles, 0)
    searchers = market.own.on_market(singles), market.other.on_market(response.other_singles)
    normaliser = mean_closeness(market, *searchers)
    prospects = response.values.reservation - market.own.log_wage
    return prospects, _WEIGHT * singles / market.own.population, _WEIGHT * jnp.log(normaliser)


def find_equilibrium(
    build: Callable[[], Market],
    describe: Callable[[Market, Response], T],
    guess: Unknowns,
    tolerance: float,
    max_steps: int,
) -> tuple[T, Unknowns, Status]:
    """Find the steady state (the paper's Definition 1).

    Args:
        build: Returns the market. It runs once for the iteration, and anew within a sweep
            under differentiation, so that h has only one tangent at a time.
        describe: Returns the float arrays that are wanted, from the own side's response.
        guess: The other side's unknowns to start from.
        tolerance: The largest change in them that a sweep may make at the end.
        max_steps: The most sweeps.

    Returns:
        The description, with implicit derivatives; the unknowns, without; and the status.
    """

    def both_sides() -> tuple[Market, Market]:
        market = build()
        return market, market.flipped()

    rebuild = hoist(both_sides)
    built, searching = eqx.partition(stop_gradient(rebuild)(), eqx.is_inexact_array)

    def sweep(other: Unknowns) -> tuple[Unknowns, T]:
        market, flipped = eqx.combine(with_derivative(_rebuilt, built, rebuild), searching)
        response = respond(market, other)
        swept = _hand_over(flipped, respond(flipped, _hand_over(market, response)))
        return swept, describe(market, response)

    root, status, description = fixed_point(
        sweep,
        guess,
        tolerance=tolerance,
        max_steps=max_steps,
        memory=_MEMORY,
        patience=_PATIENCE,
        linear_solver="shared",
        has_aux=True,
        stability="ignore",
    )
    return description, stop_gradient(root), status


def _rebuilt(_: PyTree, rebuild: Hoisted, changes: Hoisted) -> PyTree:
    return moving_part(lambda f: eqx.filter(f(), eqx.is_inexact_array), (rebuild,), (changes,))
