"""Moments by year, from totals by year and age (Shi, sections 4.3 and 4.4).

Status is measured after the year's weddings and divorces, and assets before saving. Age ranges
are inclusive and pool mass. Every function takes any leading axes, such as states.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.data.schema import SEXES
from jaxmarriage.estimation.regressions.event_study import event_study_arrays
from jaxmarriage.models.state_economy.inputs.environment import Paths, prices, wage_level
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.labour import workers
from jaxmarriage.models.state_economy.year.tally import Tally
from jaxmarriage.numerics.special.elementary import ratio

EDUCATIONS, HOUSEHOLDS = ("low", "high"), ("singles", "couples")
EVENT_OUTCOMES = ("college_men", "college_women", "never_married", "divorced")
AGE_GROUP_WIDTH = 5

_BY_SEX = ("college", "entering_college", "college_gain", "college_premium")
_MARITAL = ("never_married", "divorced")
_BY_EDUCATION = ("wives_employed", "female_male_wage_ratio")
YEARLY = (
    *(f"{name}_{sex}" for name in _BY_SEX + _MARITAL for sex in SEXES),
    *(f"{name}_{sex}_{level}" for name in _MARITAL for sex in SEXES for level in EDUCATIONS),
    *(f"{name}_{level}" for name in _BY_EDUCATION for level in EDUCATIONS),
    *_MARITAL, *_BY_EDUCATION, "college_premium", "male_log_wage_variance", "assets_singles",
    "assets_couples", "married", "marriage_rate", "divorce_rate", "divorce_hazard",
    "education_correlation",
)  # fmt: skip
"""The names of the yearly moments."""


def spouses(couples: Float[Array, "... 2 2"]) -> Float[Array, "... sex education"]:
    """From couples by his education and hers, to husbands and wives by their own."""
    return jnp.stack([couples.sum(-1), couples.sum(-2)], axis=-2)


def people(tally: Tally) -> Float[Array, "... sex education"]:
    """Everyone, by sex and education."""
    return tally.never_married + tally.divorced + spouses(tally.couples)


def households(tally: Tally) -> Float[Array, "... household"]:
    """The numbers of singles and of couples."""
    groups = (tally.never_married + tally.divorced, tally.couples)
    return jnp.stack([group.sum((-2, -1)) for group in groups], axis=-1)


def _aged(economy: Primitives, table: Array, ages: int | tuple[int, int], axis: int = -3) -> Array:
    """Sum a table over an age, or a range of ages."""
    first, last = (ages, ages) if isinstance(ages, int) else ages
    window = slice(first - economy.first_age, last - economy.first_age + 1)
    return jnp.moveaxis(table, axis, 0)[window].sum(0)


def _split(name: str, table: Array, *labels: tuple[str, ...]) -> dict[str, Array]:
    """One series for each cell of the last axes."""
    cells = np.ndindex(*map(len, labels))
    return {
        "_".join([name, *(axis[i] for axis, i in zip(labels, cell, strict=True))]): table[
            ..., *cell
        ]
        for cell in cells
    }


def _shares(economy: Primitives, tally: Tally) -> dict[str, Array]:
    """College, marital status and wives' work."""
    everyone, series = people(tally), {}
    series |= _split("college", _aged(economy, everyone, economy.college_age)[..., 1], SEXES)
    series |= _split("entering_college", everyone[..., 0, :, 1], SEXES)
    for name, table, ages in (
        ("never_married", tally.never_married, economy.never_married_age),
        ("divorced", tally.divorced, economy.divorced_ages),
    ):
        some, all_ = _aged(economy, table, ages), _aged(economy, everyone, ages)
        series |= _split(name, ratio(some, all_), SEXES, EDUCATIONS)
        series |= _split(name, ratio(some.sum(-1), all_.sum(-1)), SEXES)
        series[name] = ratio(some.sum((-2, -1)), all_.sum((-2, -1)))
    working = _aged(economy, tally.working_wives, economy.working_ages).sum(-2)
    wives = _aged(economy, tally.couples, economy.working_ages).sum(-2)
    series |= _split("wives_employed", ratio(working, wives), EDUCATIONS)
    series["wives_employed"] = ratio(working.sum(-1), wives.sum(-1))
    return series


def _flows(economy: Primitives, tally: Tally) -> dict[str, Array]:
    """Weddings and divorces per adult, the divorce hazard, and sorting by education."""
    couples = tally.couples.sum(-3)
    total, weddings, divorces = (
        x.sum((-3, -2, -1)) for x in (tally.couples, tally.weddings, tally.divorces)
    )
    spread = couples.sum(-1).prod(-1) * couples.sum(-2).prod(-1)
    covariance = couples[..., 0, 0] * couples[..., 1, 1] - couples[..., 0, 1] * couples[..., 1, 0]
    deviation = jnp.where(spread > 0, jnp.sqrt(jnp.where(spread > 0, spread, 1.0)), 0.0)
    return {
        "married": total / economy.ages,
        "marriage_rate": weddings / (2 * economy.ages),
        "divorce_rate": divorces / (2 * economy.ages),
        "divorce_hazard": ratio(divorces, total - weddings + divorces),
        "education_correlation": ratio(covariance, deviation),
    }


def _wages(economy: Primitives, forces: Paths, tally: Tally) -> dict[str, Array]:
    """Ratios of workers' mean wages, and the variance of men's log wages."""
    employed, units = workers(economy, forces, tally)
    count, bill = employed.sum(-3), units.sum(-3) * prices(forces)

    def second_over_first(bill: Array, count: Array) -> Array:
        return ratio(bill[..., 1] * count[..., 0], count[..., 1] * bill[..., 0])

    men = employed[..., 0, :] / economy.ages
    level = jnp.log(
        wage_level(economy, np.arange(economy.ages))[:, None] * prices(forces)[:, None, 0]
    )
    between = (men * level**2).sum((-2, -1)) - (men * level).sum((-2, -1)) ** 2
    by_education = second_over_first(bill.swapaxes(-1, -2), count.swapaxes(-1, -2))
    series = {
        "college_premium": second_over_first(bill.sum(-2), count.sum(-2)),
        "female_male_wage_ratio": second_over_first(bill.sum(-1), count.sum(-1)),
        "male_log_wage_variance": between + forces.wage_variance,
    }
    if economy.wage_moments == "prices":
        stated = (forces.skill_premium, forces.gender_ratio, forces.wage_variance)
        series = {
            name: jnp.broadcast_to(x, between.shape) for name, x in zip(series, stated, strict=True)
        }
    series |= _split("college_premium", second_over_first(bill, count), SEXES)
    return series | _split("female_male_wage_ratio", by_education, EDUCATIONS)


def series(
    economy: Primitives, forces: Paths, tally: Tally, college_gain: Float[Array, "... year sex"]
) -> dict[str, Float[Array, "... year"]]:
    """Every yearly moment."""
    assets = ratio(tally.assets.sum(-2), households(tally).sum(-2))
    return {
        **_shares(economy, tally),
        **_wages(economy, forces, tally),
        **_split("assets", assets, HOUSEHOLDS),
        **_flows(economy, tally),
        **_split("college_gain", college_gain, SEXES),
    }


def age_groups(economy: Primitives) -> list[str]:
    """Labels of the five-year groups, such as "20-24"."""
    starts = range(economy.first_age, economy.last_age + 1, AGE_GROUP_WIDTH)
    return [f"{age}-{min(age + AGE_GROUP_WIDTH - 1, economy.last_age)}" for age in starts]


def assets_by_age(economy: Primitives, tally: Tally) -> dict[str, Float[Array, " age_group"]]:
    """Mean assets by age group, pooled over the years of `tally`."""
    member = (
        np.arange(economy.ages) // AGE_GROUP_WIDTH == np.arange(len(age_groups(economy)))[:, None]
    )
    mean = ratio(*(member.astype(float) @ x.sum(0) for x in (tally.assets, households(tally))))
    return {f"{name}_by_age": x for name, x in _split("assets", mean, HOUSEHOLDS).items()}


def by_age(tally: Tally) -> dict[str, Float[Array, "... age"]]:
    """Life-cycle profiles, which show what the yearly moments hide."""
    count = households(tally)
    weddings, divorces = tally.weddings.sum((-2, -1)), tally.divorces.sum((-2, -1))
    return {
        "age_married": count[..., 1],
        "age_divorce_hazard": ratio(divorces, count[..., 1] - weddings + divorces),
        **_split("age_assets", ratio(tally.assets, count), HOUSEHOLDS),
        **_split("age_at_ceiling", ratio(tally.at_ceiling, count * np.array([1, 2])), HOUSEHOLDS),
    }


def event_outcomes(economy: Primitives, tally: Tally) -> Float[Array, "state year outcome"]:
    """The `EVENT_OUTCOMES`."""
    shares = _shares(economy, tally)
    college = _aged(economy, people(tally), economy.event_college_age)[..., 1]
    return jnp.dstack([college, shares["never_married"], shares["divorced"]])


def event_study(
    economy: Primitives, outcomes: Float[Array, "state year outcome"], years: Any
) -> dict[str, Float[Array, " bin"]]:
    """Regress states' outcomes on years since reform, with state and year effects (eq. 6)."""
    fit = event_study_arrays(
        outcomes, economy.reform_year, years, weights=economy.population, bins=economy.event_bins
    )
    return _split("event", fit.coefficients, EVENT_OUTCOMES)
