"""National prices that clear conditions in every year, by quasi-Newton steps.

The first Jacobian is one in sequence space (Auclert, Bardóczy, Rognlie and Straub, *Using the
Sequence-Space Jacobian to Solve and Estimate Heterogeneous-Agent Models*). Each price costs one
more warm solve, in which it is raised in two years. The cohorts that meet the first rise are
surprised by it, those that meet the second foresee it, and each meets it at another age. That gives
a cohort's response at every age to a price at every age. Broyden's update corrects the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.tree.lanes import Markets
from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.core.internals.closures import Hoisted
from jaxmarriage.core.transforms.tracing import if_needed, where
from jaxmarriage.numerics.solvers.implicit import implicit, trace_equations
from jaxmarriage.numerics.solvers.linear import Iterative

Prices = Float[Array, "year price"]
"""The first year is the old steady state, and the last one's prices hold for good."""
Evaluate = Callable[[Prices, Markets], tuple[PyTree, PyTree, Markets]]
"""Gives the nation's totals by year and age, any other results, and how the markets ended."""
Conditions = Callable[[Prices, PyTree], Prices]
"""Gives each year's residuals, from that year's totals."""

_RISE = 1e-2
_PATIENCE = 10


class Cleared(NamedTuple):
    """The prices, and the totals and results at them, all with derivatives; and how it ended."""

    prices: Prices
    totals: PyTree
    results: PyTree
    markets: Markets
    status: Status
    residual: Prices


class _Point(NamedTuple):
    prices: Prices
    residual: Prices
    found: tuple[PyTree, PyTree]
    markets: Markets


class _State(NamedTuple):
    point: _Point
    jacobian: Float[Array, "unknown unknown"]
    reach: Float[Array, ""]
    best: Prices
    idle: Int[Array, ""]
    steps: Int[Array, ""]


def clear(
    evaluate: Evaluate,
    conditions: Conditions,
    start: Prices,
    markets: Markets,
    tolerance: float,
    max_steps: int,
) -> Cleared:
    """Find the prices at which no residual exceeds `tolerance`. A failure reports the least."""

    def equations(prices: Prices, markets: Markets) -> tuple:
        totals, results, markets = evaluate(prices, markets)
        return conditions(prices, totals), (totals, results), markets

    start, markets = stop_gradient((start, markets))
    traced = trace_equations(equations, 3, start, markets)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced, start, markets))
    held = stop_gradient(trace_equations(conditions, 1, start, blank[1][0]))
    first = _Point(start, blank[0], blank[1], blank[2]._replace(warm=markets.warm))
    state = _search(stop_gradient(traced), lambda *x: held(*x)[0], first, tolerance, max_steps)

    point, size = state.point, _size(state.best)
    converged = _size(point.residual) <= tolerance
    worst, stalled = jnp.argmax(_sizes(state.best)), ~converged & (state.idle >= _PATIENCE)
    gap = Partial(_newton_step, traced, jnp.linalg.inv(state.jacobian), point.markets)
    solver = Iterative(10 * tolerance, max_steps, patience=15)
    prices, found = implicit(gap, (point.prices, point.found), converged, solver, together=True)
    status = Status(converged, size, state.steps, worst, stalled)
    return Cleared(prices, found[0], found[1], point.markets, status, state.best)


def _newton_step(equations: Hoisted, inverse: Array, markets: Markets, prices: Prices) -> tuple:
    """The conditions, scaled so that the iteration for their derivatives takes few steps."""
    residual, found, _ = equations(prices, markets)
    return (inverse @ residual.ravel()).reshape(prices.shape), found


def _sizes(residual: Prices) -> Prices:
    return jnp.where(jnp.isnan(residual), jnp.inf, jnp.abs(residual))


def _size(residual: Prices) -> Float[Array, ""]:
    return _sizes(residual).max()


def _search(
    equations: Hoisted, conditions: Conditions, first: _Point, tolerance: float, max_steps: int
) -> _State:
    """One loop evaluates the start, each price's rise and every step, so that it compiles once."""
    years, count = first.prices.shape
    ages = jax.tree.leaves(first.found[0])[0].shape[1]
    raised = np.isin(np.arange(years), _raised_years(years, ages))[:, None]

    def step(state: _State) -> _State:
        last, opening = state.point, state.steps == 0
        probing, which = ~opening & (state.steps <= count), jnp.arange(count) == state.steps - 1
        rise = _RISE * (which * jnp.maximum(abs(last.prices).max(0), 1.0)).sum()
        newton = -jnp.linalg.solve(state.jacobian, last.residual.ravel()).reshape(years, count)
        move = jnp.where(
            opening, 0.0, jnp.where(probing, raised * which * rise, state.reach * newton)
        )
        residual, found, markets = equations(last.prices + move, last.markets)
        residual = jnp.where(markets.status.converged.all(), residual, jnp.nan)
        trial, sound = (
            _Point(last.prices + move, residual, found, markets),
            jnp.isfinite(residual).all(),
        )

        def direct() -> Array:
            return jax.jacfwd(conditions)(trial.prices, found[0]).reshape(state.jacobian.shape)

        def through_people() -> Array:
            slopes = _sequence_space(_responses(conditions, last, found[0]) / rise)
            return (slopes[..., None] * which).reshape(state.jacobian.shape)

        surprise = (residual - last.residual).ravel() - state.jacobian @ move.ravel()
        update = jnp.outer(surprise, move.ravel()) / (move**2).sum()
        update = jnp.where(probing, if_needed(probing, through_people), update)
        update = jnp.where(opening, if_needed(opening, direct), update)
        jacobian = state.jacobian + jnp.where(sound & jnp.isfinite(update).all(), update, 0.0)

        norms = [jnp.linalg.norm(x) for x in (residual, last.residual)]
        accept = opening | (~probing & sound & (norms[0] < 2 * norms[1]))
        better = opening | (accept & (_size(residual) < _size(state.best)))
        progress = opening | probing | (accept & (_size(residual) < 0.99 * _size(state.best)))
        reach = jnp.where(accept | probing, jnp.minimum(1.0, 2 * state.reach), state.reach / 4)
        return _State(
            where(accept, trial, last),
            jacobian,
            reach,
            jnp.where(better, residual, state.best),
            jnp.where(progress, 0, state.idle + 1),
            state.steps + 1,
        )

    def going(state: _State) -> Bool[Array, ""]:
        size = _size(state.point.residual)
        # Derivatives need a Jacobian with an inverse, even if the start is the answer.
        singular = (state.steps <= count) & ~jnp.isfinite(jnp.linalg.slogdet(state.jacobian)[1])
        unfinished = (size > tolerance) & (state.steps < max_steps) & (state.idle < _PATIENCE)
        return (state.steps == 0) | (jnp.isfinite(size) & (unfinished | singular))

    none, jacobian = jnp.zeros((), jnp.int32), jnp.zeros((years * count,) * 2)
    return jax.lax.while_loop(
        going, step, _State(first, jacobian, jnp.ones(()), first.residual, none, none)
    )


def _raised_years(years: int, ages: int) -> tuple[int, ...]:
    """The year of the surprise, and if there is room one that no cohort then alive will see."""
    later = max(ages + 1, min(years // 2, years - ages))
    return (1, later) if later < years - 1 else (min(1, years - 1),)


def _responses(
    conditions: Conditions, base: _Point, totals: PyTree
) -> Float[Array, "year age price"]:
    """Each age's part in the change of the residuals, at given prices."""
    before = base.found[0]
    linear = jax.linearize(lambda x: conditions(base.prices, x), before)[1]
    ages = jnp.arange(jax.tree.leaves(before)[0].shape[1])

    def part(age: Array) -> Prices:
        def change(x: Array, y: Array) -> Array:
            return (x - y) * (ages == age).reshape(-1, *[1] * (x.ndim - 2))

        return linear(jax.tree.map(change, totals, before))

    return jax.lax.map(part, ages).swapaxes(0, 1)


def _sequence_space(response: Float[Array, "year age price"]) -> Float[Array, "year price year"]:
    """Each year's residuals against one price in each year, from the response to its two rises."""
    years, ages, count = response.shape
    if years == 1:
        return response.sum(1)[..., None]
    age, met = np.arange(ages)[:, None], np.arange(ages)

    def by_ages(raised: int, otherwise: Array | float) -> Float[Array, "age met price"]:
        year = raised - met + age
        seen = (year >= 1) & (year < years)
        return jnp.where(seen[..., None], response[np.clip(year, 0, years - 1), age], otherwise)

    surprised = by_ages(1, 0.0)
    foreseen = by_ages(_raised_years(years, ages)[-1], surprised)
    year = np.arange(years)[:, None, None]
    when = np.where(year > 0, np.clip(year - age + met, 0, years - 1), 0)
    terms = jnp.where(((year - age < 1) & (when > 0))[..., None], surprised, foreseen)
    return jnp.zeros((years, years, count)).at[year, when].add(terms).swapaxes(1, 2)
