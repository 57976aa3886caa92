"""Each cohort's welfare along the history that it lives, in consumption equivalents."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.cohorts.equilibrium import Guess, at_prices
from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.lanes import Course
from jaxmarriage.cohorts.tree.schedule import Tree
from jaxmarriage.core import InputError, Solution, compiled, spoil, stop_gradient
from jaxmarriage.core.model.frames import labelled_frame
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.results.welfare import arrivals_value, total_utility

if TYPE_CHECKING:
    import pandas as pd

_REACH = 0.4
_RISES = _REACH * np.cos(np.pi * np.arange(9) / 8)
"""The rises in log spending at which utility is found. A polynomial joins them."""


class Welfare(NamedTuple):
    """The rises in baseline spending that are worth as much as a change; 0.02 is 2%.

    Attributes:
        by_sex: For the nation.
        by_region: For each region.
        economy: The baseline, which labels the axes.
    """

    by_sex: Float[Array, "cohort sex"]
    by_region: Float[Array, "region cohort sex"]
    economy: Any

    def to_frame(self, name: str = "by_sex") -> "pd.DataFrame":
        """One of the two tables, labelled by the cohorts' years of entry."""
        if name not in self._fields[:2]:
            raise InputError(f'name = {name!r} is unknown. Use "by_sex" or "by_region".')
        return labelled_frame(f"welfare_{name}", getattr(self, name), self.economy)


class _Totals(NamedTuple):
    """A lane's value on beginning each age, its people, utility at each rise, and discounting."""

    value: Float[Array, "... sex"]
    people: Float[Array, "... sex"]
    utility: Float[Array, "... sex rise"]
    discount: Float[Array, "..."]


def _measure(course: Course, own: Tree) -> _Totals:
    regimes, followed = course.regimes, {x: (y.arrivals, y.mass) for x, y in course.cohorts.items()}

    def in_period(inputs: tuple) -> _Totals:
        period, now, cohorts = inputs
        world, tables = World(regimes.family(period), period), regimes.pick(course.tables, period)

        def utility(rise: Array) -> Array:
            return jnp.stack(
                [
                    total_utility(world, tables, now.plans, cohorts[x][1], x, rise)
                    for x in world.people
                ]
            )

        values = [arrivals_value(world, now, cohorts[x][0], x) for x in world.people]
        discount = jnp.asarray(world.family.discount(world.age), float)
        people = [
            sum(cohorts[x][1][y].sum() for y in (*world.unions, SINGLE[x])) for x in world.people
        ]
        return _Totals(
            jnp.stack(values), jnp.array(people), jax.lax.map(utility, _RISES).T, discount
        )

    found = jax.lax.map(in_period, (regimes.actual, course.periods, followed))
    world = World(regimes.first)
    # The entrants' value also counts their choices at entry, and couples who enter off the nodes.
    entrants = jnp.array([course.entry.values.get(x, 0.0) for x in world.people]) * found.people[0]
    return found._replace(value=found.value.at[0].set(entrants))


def _lifetime(economy: History, guess: Guess) -> tuple[Array, Array, Array]:
    """By region, cohort and sex: total value, discounted utility and people, from year one.

    Each piece of news adds the change that it makes in the value of those who hear it.
    """
    frame = economy._frame()
    ages = np.arange(frame.ages)
    first = np.maximum(frame.surprise_year - frame.entry_years, 0)[:, None] % frame.ages

    def count(record: _Totals, lane: Int[Array, "region cohort age"], _: Array) -> tuple:
        factors = jnp.where(ages >= first, record.discount[lane, ages], 1.0)
        weights = jnp.cumprod(jnp.insert(factors[..., :-1], 0, 1.0, -1), -1) * (ages >= first)
        expected = jnp.where(
            (ages > first)[..., None], record.value[jnp.roll(lane, 1, -1), ages], 0.0
        )
        value = jnp.einsum("rca,rcas->rcs", weights, record.value[lane, ages] - expected)
        utility = jnp.einsum("rca,rcasn->rcsn", weights, record.utility[lane, ages])
        people = jnp.where((ages == first)[..., None], record.people[lane, ages], 0.0).sum(2)
        return (), (value, utility, people)

    found = at_prices(economy, guess.prices, guess.warm, count, _measure)
    return spoil(found.regions, found.markets.status.converged.all(), economy)


def _equivalent(
    gain: Float[Array, "..."], utility: Float[Array, "... rise"]
) -> Float[Array, "..."]:
    """Newton's method on the polynomial through the utilities; NaN beyond its reach."""
    powers = jnp.moveaxis(utility @ np.linalg.inv(np.vander(_RISES / _REACH)).T, -1, 0)
    degrees = np.arange(len(_RISES) - 1, 0, -1).reshape(-1, *[1] * gain.ndim)

    def gap(x: Array) -> Array:
        return x * jnp.polyval(powers[:-1], x) - gain

    def step(_: Array, x: Array) -> Array:
        return jnp.clip(x - gap(x) / jnp.polyval(degrees * powers[:-1], x), -1.0, 1.0)

    x = jax.lax.fori_loop(0, 12, step, jnp.zeros_like(gain))
    return jnp.where(abs(gap(x)) <= 1e-9 * abs(powers[-2]), jnp.expm1(_REACH * x), jnp.nan)


def _priced(solution: Solution) -> Guess:
    """The solution's guess, with prices that carry their derivatives."""
    names = [name for name, _ in solution.model.conditions]
    paths = [jnp.append(solution[f"steady_{name}"], solution[name]) for name in names]
    guess = stop_gradient(solution.guess)
    return guess._replace(prices=jnp.stack(paths, -1)) if paths else guess


def _compare(before: tuple, after: tuple, population: Array) -> tuple[Array, Array]:
    """The two economies may hold different numbers of people, so their means are compared."""
    gain, utility = after[0] / after[2] * before[2] - before[0], before[1]
    nation = (jnp.tensordot(population, x, 1) for x in (gain, utility))
    return _equivalent(*nation), _equivalent(gain, utility)


def welfare(baseline: Solution, other: Solution) -> Welfare:
    """See `CohortsSolution.welfare`."""
    economy = baseline.model
    both = (economy, getattr(other, "model", None))
    if not all(isinstance(x, History) and x.calendar == economy.calendar for x in both):
        raise InputError("Compare two solutions of Cohorts with the same years, ages and regions.")
    before, after = (compiled(_lifetime, x.model, _priced(x)) for x in (baseline, other))
    found = compiled(_compare, before, after, economy.tables["population"])
    return Welfare(*spoil(found, baseline.converged & other.converged, ()), economy)
