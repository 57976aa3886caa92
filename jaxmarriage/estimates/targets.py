"""The US targets of our estimate, with their errors and weights.

The errors give standard errors, and the weights give the estimate. They are kept apart because the
model misses the best-measured figures by many times their sampling errors. Weights from those
would give up the rest of the life cycle for a few cells.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmarriage.data.us import shi_figures, us_life_cycle
from jaxmarriage.estimation.criteria.targets import Targets

Vector = Float[np.ndarray, " cell"]
Matrix = Float[np.ndarray, "cell cell"]

COSTS = {
    "assets": 0.1,
    "event": 0.3,
    "event_divorced": 1.0,
    "married": 3.0,
    "divorced": 1.0,
    "divorce_hazard": 30.0,
    "first_marriage_hazard": 1.5,
    "remarriage_hazard": 4.0,
    "old_divorce_hazard": 1.0,
    "by_education": 0.5,
    "wives_work": 0.5,
    "sorting": 0.5,
}
"""What each group adds to the objective when it is off by its yardstick; a series adds one.

The event study's costs are those of each coefficient.
"""

CAREER_FACTORS = {
    r"wives_employed_(low|high)": 8.0,
    r"wives_employed_by": 3.0,
    r"married_by_age": 4.0,
    r"divorce_hazard_by_period\[womens_age=(20|25|30)-..,period=(19[789]|200)": 2.5,
    r"divorced_women": 3.0,
    r"college_premium": 4.0,
    r"female_male_wage_ratio": 2.0,
    r"event": 1.5,
}
"""For `CareerEconomy`, the weight of a target whose name starts so is multiplied by this."""
_RETURN_YARDSTICK = 0.01
_WIVES_EXITS = 0.1, 0.025
"""The share of wives at home among those who worked last year, and its error; both assumed."""

_STATUS = {"married": (0.03, 0.015), "divorced": (0.016, 0.01)}
"""The yardstick of each share by age, and the standard deviation of its error."""
_STATUS_YEARS, _STATUS_AGES = range(1968, 2019, 5), (20, 21, *range(23, 50, 2))
_STATUS_PERSISTENCE = 0.9
"""The correlation of those errors, a year or an age apart."""

_HAZARD_YARDSTICK, _HAZARD_COVERAGE = 0.3, 0.1
_WORK_YARDSTICK, _WORK_COVERAGE = 0.08, 0.03
_SORTING_YARDSTICK, _SORTING_COVERAGE = 0.05, 0.02


class _Group(NamedTuple):
    values: dict[str, float]
    covariance: Matrix
    weights: Vector


def _persistent(places: object, persistence: float) -> Matrix:
    return persistence ** np.abs(np.subtract.outer(np.asarray(places), np.asarray(places)))


def _traced(cells: list[str], data: Vector, paper: Vector, cost: float) -> _Group:
    """A traced series has no errors. They are taken as AR(1), like the paper's own misses."""
    miss = data - paper
    pattern = _persistent(range(len(data)), float(miss[1:] @ miss[:-1] / (miss @ miss)))
    weights = np.full(len(data), cost / (miss @ miss))
    return _Group(dict(zip(cells, data, strict=True)), np.mean(miss**2) * pattern, weights)


def _papers_groups() -> Iterator[_Group]:
    figures = shi_figures
    published, assets = figures.national("published"), figures.assets_by_age("published")
    for name, (years, data) in figures.national().items():
        yield _traced([f"{name}[year={x}]" for x in years], data, published[name].values, 1.0)
    for name, data in figures.assets_by_age().items():
        cells = [f"assets_{name}_by_age[age_group={x}]" for x in figures.AGE_BINS]
        yield _traced(cells, data, assets[name], COSTS["assets"])
    for name, found in figures.event_study().items():
        cells = [f"event_{name}[bin={x}]" for x in figures.EVENT_BINS]
        values = dict(zip(cells, found.values, strict=True))
        cost = COSTS.get(f"event_{name}", COSTS["event"])
        yield _Group(values, np.diag(found.standard_errors**2), cost / found.half_band**2)


def _status_groups() -> Iterator[_Group]:
    years, ages = us_life_cycle.YEARS, us_life_cycle.AGES
    pattern = np.kron(*(_persistent(x, _STATUS_PERSISTENCE) for x in (_STATUS_YEARS, _STATUS_AGES)))
    for name, (yardstick, error) in _STATUS.items():
        table = us_life_cycle.marital_status()[f"{name}_by_age"]
        values = {
            f"{name}_by_age[year={year},age={age}]": table[years.index(year), ages.index(age)]
            for year in _STATUS_YEARS
            for age in _STATUS_AGES
        }
        weights = np.full(len(values), COSTS[name] / len(values) / yardstick**2)
        yield _Group(values, error**2 * pattern, weights)


def _surveyed(
    found: us_life_cycle.Measured, kinds: list[str], yardstick: Vector, coverage: Vector
) -> _Group:
    """A survey covers other people than the model does, by an error that is half shared by a kind.

    A cell counts for less if its sampling error is large beside the yardstick.
    """
    same = np.equal.outer(kinds, kinds)
    extra = np.outer(coverage, coverage) * (same + np.eye(len(kinds))) / 2
    costs = np.array([COSTS[kind] for kind in kinds]) / same.sum(1)
    weights = costs / (yardstick**2 + np.diag(found.covariance))
    return _Group(found.values, found.covariance + extra, weights)


def _typical(values: dict[str, float]) -> Vector:
    """Each cell's mean over its own period and the two on either side.

    A yardstick from the cell alone would give most weight to those that are low by chance.
    """
    parts = [re.split(r"(?<=period=)(\d{4})-\d{4}", name) for name in values]
    series, years = np.array([x[0] + x[2] for x in parts]), np.array([int(x[1]) for x in parts])
    near = (series[:, None] == series) & (np.abs(years[:, None] - years) <= 10)
    return near @ np.array(list(values.values())) / near.sum(1)


def _survey_groups() -> Iterator[_Group]:
    found = us_life_cycle.hazards()
    kinds = ["by_education" if "education" in x else x.split("_by_")[0] for x in found.values]
    level = _typical(found.values)
    yield _surveyed(found, kinds, _HAZARD_YARDSTICK * level, _HAZARD_COVERAGE * level)
    early = {"old_divorce_hazard": us_life_cycle.early_divorce()}
    size = np.array([*early.values()]) * _HAZARD_YARDSTICK
    yield _surveyed(us_life_cycle.Measured(early, np.zeros((1, 1))), [*early], size, size)
    for kind, found, *sizes in (
        ("wives_work", us_life_cycle.wives_work(), _WORK_YARDSTICK, _WORK_COVERAGE),
        ("sorting", us_life_cycle.sorting(), _SORTING_YARDSTICK, _SORTING_COVERAGE),
    ):
        count = len(found.values)
        yield _surveyed(found, [kind] * count, *(np.full(count, x) for x in sizes))


def _career_groups() -> Iterator[_Group]:
    found = us_life_cycle.experience_returns()
    yield _Group(found.values, found.covariance, np.full(2, 1 / _RETURN_YARDSTICK**2))
    exits, error = _WIVES_EXITS
    yield _Group(
        {"wives_exit_rate[year=1985]": exits}, np.full((1, 1), error**2), np.full(1, error**-2)
    )


def us_targets(careers: bool = False) -> tuple[Targets, Matrix]:
    """The targets of our estimate and its diagonal weight matrix, for `jm.estimate`.

    Args:
        careers: Give those of `CareerEconomy`. They add the return to experience and the rate at
            which wives leave work, and give more weight to wives' work, marriage and divorce.
    """
    import scipy.linalg

    groups = [*_papers_groups(), *_status_groups(), *_survey_groups()]
    groups += _career_groups() if careers else []
    values = {name: x for group in groups for name, x in group.values.items()}
    covariance = scipy.linalg.block_diag(*(group.covariance for group in groups))
    weights = np.concatenate([group.weights for group in groups])
    for start, factor in CAREER_FACTORS.items() if careers else ():
        weights = weights * [factor if re.match(start, name) else 1.0 for name in values]
    return Targets(values, covariance=covariance), np.diag(weights)
