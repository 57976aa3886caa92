"""Welfare in consumption equivalents."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, compiled, spoil
from jaxmarriage.family import forward
from jaxmarriage.family.backward import Period
from jaxmarriage.family.declare.home import SINGLE
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.grid.tabulate import total
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.solving import Life, solve_life
from jaxmarriage.family.steps import choosing, parting
from jaxmarriage.family.steps.allocation import Budget
from jaxmarriage.family.steps.choosing import Plan
from jaxmarriage.family.steps.parting import Mass
from jaxmarriage.family.steps.tables import Tables, cash_on_offer
from jaxmarriage.numerics.solvers.roots import find_root

# The search stays within this log of spending; a larger equivalent is NaN.
_WIDEST = 3.0


def consumption_equivalent(baseline: Any, other: Any, age: float | None = None) -> dict[str, Array]:
    """The rise in spending under `baseline` that each sex would value as much as a move to `other`.

    Spending rises by the same share in every household and at every age, while statuses, choices
    and savings stay as they were. A result of 0.02 means 2%. It is NaN if a solve fails, or if no
    rise would do.

    Args:
        baseline: A family model.
        other: Another, or a reform of it.
        age: Compare the mean values of those who begin this age; by default, of the entrants. A
            surprise is seen only from the age at which it becomes known.

    Returns:
        The share, for "women" and for "men".
    """
    for model in (baseline, other):
        if not hasattr(model, "_regimes"):
            raise InputError(f"{type(model).__name__} is not a family model. Compare two of those.")
        ages = Layout(model._regimes().first).ages
        if age is not None and age not in ages:
            raise InputError(f"age = {age!r} must be one of the ages, {ages[0]} to {ages[-1]}.")
    return compiled(_equivalent, baseline, other, age)


def _equivalent(baseline: Any, other: Any, age: float | None) -> dict[str, Array]:
    regimes = baseline._regimes(), other._regimes()
    before, after = (solve_life(x, None, everyone=True) for x in regimes)
    start = 0 if age is None else int(np.searchsorted(before.world.ages, age))
    found = {}
    for sex, person in PEOPLE.items():
        if f"entry_value_{sex}" not in before.moments:
            continue
        gain = _value(regimes[1], after, sex, age) - _value(regimes[0], before, sex, age)
        usual = _utility(regimes[0], before, person, start, jnp.zeros(()))

        def gap(rise: Array, person: str = person, wanted: Array = usual + gain) -> Array:
            return _utility(regimes[0], before, person, start, rise) - wanted

        rise, status = find_root(gap, 0.0, lower=-_WIDEST, upper=_WIDEST, tolerance=1e-9)
        solved = status.converged & before.status.converged & after.status.converged
        found[sex] = spoil(jnp.expm1(rise), solved, (baseline, other))
    return found


def _value(regimes: Regimes, life: Life, sex: str, age: float | None) -> Float[Array, ""]:
    """The mean value of those who begin an age."""
    period = 0 if age is None else int(np.searchsorted(life.world.ages, age))
    if period == 0:
        return life.moments[f"entry_value_{sex}"]
    person, world = PEOPLE[sex], World(regimes.family(regimes.actual[period]), period)
    now, mass = jax.tree.map(lambda x: x[period], (life.periods, life.cohorts[person].arrivals))
    people = sum(total(mass[status]) for status in (*world.unions, SINGLE[person]))
    return arrivals_value(world, now, mass, person) / people


def arrivals_value(world: World, now: Period, mass: Mass, person: str) -> Float[Array, ""]:
    """The total value of those of one sex who begin a period."""
    found = total(mass[SINGLE[person]] * now.entering[SINGLE[person]][0])
    for status in world.unions:
        house, together = world.houses[status], (now.values | now.together)[status]
        decision = parting.consider_parting(world, house, together, now.values)[0]
        found += total(mass[status] * decision.value[house.members.index(person)])
    return found


def total_utility(
    world: World,
    tables: Tables | None,
    plans: dict[str, Plan],
    mass: Mass,
    person: str,
    rise: Array,
) -> Float[Array, ""]:
    """One sex's utility in a period if log spending rises, up to a constant."""
    found = jnp.zeros(())
    for status in (*world.unions, SINGLE[person]):
        house, plan = world.houses[status], plans[status]
        at, member = forward.chosen(world, house, plan), house.members.index(person)
        cash = cash_on_offer(world, house, at.values)[0]
        spending = jnp.exp(rise) * (cash if plan.savings is None else cash - plan.savings)
        if tables is None:
            values = world.dated(at.values | {"spending": spending})
            utility = Budget(world, house).direct(values)[0][..., member]
        else:
            row = choosing.row_at(house, tables.rows(status, world.period), at)
            utility = tables.utility_at(member, tables.locate(row, spending))
        weight = forward.by_option(house, plan, mass[status])
        found += total(weight * jnp.where(weight != 0, utility, 0.0))
    return found


def _utility(regimes: Regimes, life: Life, person: str, start: int, rise: Array) -> Array:
    """Mean discounted utility from a period on, if log spending rises, up to a constant."""

    def in_period(inputs: tuple) -> tuple[Array, Array]:
        period, version, plans, mass = inputs
        world, tables = World(regimes.family(version), period), regimes.pick(life.tables, version)
        found = total_utility(world, tables, plans, mass, person, rise)
        return found, jnp.asarray(world.family.discount(world.age), float)

    mass = life.cohorts[person].mass
    inputs = (jnp.arange(len(life.world.ages)), regimes.actual, life.periods.plans, mass)
    utility, discount = jax.lax.map(in_period, jax.tree.map(lambda x: x[start:], inputs))
    people = sum(total(mass[status][start]) for status in (*life.world.unions, SINGLE[person]))
    return jnp.cumprod(jnp.append(1.0, discount[:-1])) @ utility / people
