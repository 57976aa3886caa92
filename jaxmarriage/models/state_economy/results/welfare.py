"""Lifetime values along the path that each cohort lives, and their consumption equivalents."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.core import InputError, Solution
from jaxmarriage.core.model.frames import labelled_frame
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import entry_years
from jaxmarriage.models.state_economy.lanes.lane import Record
from jaxmarriage.models.state_economy.results.moments import people, ratio

if TYPE_CHECKING:
    import pandas as pd


def _discounts(economy: Primitives) -> Float[Array, "cohort age"]:
    """Discounting from entry, or from the first surprise for those already alive."""
    waited = (
        np.arange(economy.ages)
        - np.maximum(economy.surprise_year - entry_years(economy), 0)[1:, None]
    )
    return jnp.where(waited >= 0, economy.discount_factor ** np.maximum(waited, 0), 0.0)


def lifetime(
    economy: Primitives, record: Record, lane: Int[Array, "state cohort age"]
) -> dict[str, Float[Array, "state cohort ..."]]:
    """Totals by state and cohort of lifetime value, of its consumption part, and of people.

    A year's utility is its lane's value less the discounted value of the next year. Summing those
    along a state's history counts the surprises, which the value at entry does not.
    """
    lane, ages, value = lane[:, 1:], np.arange(economy.ages), record.tally.value
    flow = value - economy.discount_factor * jnp.pad(value[:, 1:], ((0, 0), (0, 1), (0, 0), (0, 0)))
    discounts = _discounts(economy)[..., None, None]
    chooses = entry_years(economy)[1:, None] >= economy.surprise_year
    return {
        "lifetime_value": (discounts * flow[lane, ages]).sum(2),
        "lifetime_consumption_utility": (discounts * record.tally.utility[lane, ages]).sum(2),
        "cohort_size": people(record.tally)[lane[..., -1], -1],
        "college_cost_paid": jnp.where(chooses, record.college_cost[lane[..., 0], 0], 0.0),
    }


class Welfare(NamedTuple):
    """Proportional rises in baseline consumption that are worth as much as a change.

    Attributes:
        by_education: For those who choose each education, before its cost.
        by_sex: For a whole cohort before it chooses, after the cost of college.
        by_state: The same as `by_education`, in each state.
        economy: The baseline, which labels the axes.
    """

    by_education: Float[Array, "cohort sex education"]
    by_sex: Float[Array, "cohort sex"]
    by_state: Float[Array, "state cohort sex education"]
    economy: Primitives

    def to_frame(self, name: str = "by_education") -> "pd.DataFrame":
        """One of the three tables, indexed by its labels."""
        if name not in self._fields[:3]:
            raise InputError(f"Welfare has no table {name!r}. Use one of {self._fields[:3]}.")
        return labelled_frame(f"welfare_{name}", getattr(self, name), self.economy)


def welfare(baseline: Solution, alternative: Solution) -> Welfare:
    """The consumption-equivalent gain of each cohort from `alternative` over `baseline`.

    The equivalent scales consumption at every age of the baseline, with all choices held fixed.
    Cohorts are named by year of entry. Those alive at the first surprise count their remaining
    years. A gain that no amount of consumption could match is infinite, and such a loss is −1.

    For a `CareerEconomy` the tables are those of `Cohorts`: `by_sex` and `by_region`, men first.
    There a fall of over 33% or a rise of over 49% is NaN.
    """
    economy, other = baseline.model, alternative.model
    for name in ("places", "first_age", "last_age", "surprise_year", "last_year"):
        if getattr(economy, name) != getattr(other, name):
            raise InputError(
                f"The two economies differ in {name}, so their cohorts cannot be compared. "
                "Solve both with the same states, ages and horizon."
            )
    if hasattr(economy, "_welfare") != hasattr(other, "_welfare"):
        raise InputError("One economy has careers and the other none. Compare two of one kind.")
    if hasattr(economy, "_welfare"):
        return economy._welfare(baseline, alternative)
    curvature, years = 1 - economy.risk_aversion, _discounts(economy).sum(1)
    weights = economy.population / economy.population.sum()

    def equivalent(gain: Array, utility: Array, years: Array) -> Array:
        logarithmic = jnp.abs(curvature) < 1e-5
        factor = 1 + gain / utility
        scaled = (
            jnp.where(factor > 0, factor, 1.0) ** (1 / jnp.where(logarithmic, 1.0, curvature)) - 1
        )
        scaled = jnp.where(factor <= 0, jnp.where(curvature < 0, jnp.inf, -1.0), scaled)
        return jnp.where(logarithmic, jnp.expm1(gain / years), scaled)

    def nation(table: Array) -> Array:
        return jnp.tensordot(weights, table, 1)

    def by_education(pool: Callable[[Array], Array]) -> Array:
        before, after = (
            ratio(pool(s.lifetime_value), pool(s.cohort_size)) for s in (baseline, alternative)
        )
        utility = ratio(pool(baseline.lifetime_consumption_utility), pool(baseline.cohort_size))
        return equivalent(after - before, utility, years[:, None, None])

    before, after = (
        nation(s.lifetime_value.sum(-1) - s.college_cost_paid) for s in (baseline, alternative)
    )
    utility = nation(baseline.lifetime_consumption_utility.sum(-1))
    by_sex = equivalent(after - before, utility, years[:, None])
    return Welfare(by_education(nation), by_sex, by_education(lambda table: table), economy)
