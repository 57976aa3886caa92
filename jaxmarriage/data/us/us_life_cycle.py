"""US marriage, divorce and wives' work by age, under the names of `StateEconomy`'s moments.

These are our summaries of public data, which `scripts/us_life_cycle.py` computes.

- **Marital status** is from the Social Security Administration's population estimates for the 2024
  Trustees Report. They are smoothed, have no sampling errors, and count the separated as married.
  They lie within one or two points of the censuses. With the widowed, the shares would sum to one.
- **Hazards** are from the women of the National Survey of Family Growth (National Center for
  Health Statistics), 1982, 2002, 2011–13 and 2013–15. They cover first marriages, their legal
  divorces, and second marriages. Education is at interview, when women were at most about 44.
  The oldest cells therefore hold more of their younger ages.
- **Divorces in 1960–63** are the National Center for Health Statistics' count, over Social
  Security's count of wives.
- **Wives' work and sorting** are from the General Social Survey (NORC), 1972–2018. Its first period
  begins in 1972. A child is one ever born.
- **Births** are the National Center for Health Statistics' rates for all women, of any order.
- **The return to experience** is from regressions with person effects on the National Longitudinal
  Surveys of Young Women and of Youth 1979. They do not correct for who works.

High education is 13 years or more. Errors follow each survey's strata and clusters. The surveys of
1982 and of 1972–74 come without those, so their errors are too small.
"""

import functools
import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

CREDIT = (
    "Marital status: Social Security Administration, 2024 Trustees Report. Hazards: National "
    "Survey of Family Growth, 1982–2015. Wives' work: General Social Survey, 1972–2018."
)
YEARS, AGES = range(1968, 2019), range(20, 50)


class Measured(NamedTuple):
    """A survey's figures.

    Attributes:
        values: By the name of a moment's cell.
        covariance: Of their sampling errors, in that order.
    """

    values: dict[str, float]
    covariance: Float[np.ndarray, "cell cell"]

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name."""
        return dict(zip(self.values, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))


@functools.cache
def _figures() -> dict[str, Any]:
    path = resources.files("jaxmarriage.data.us") / "us_life_cycle.json"
    return json.loads(path.read_text(encoding="utf-8"))


def _measured(survey: str) -> Measured:
    cells, rows = (_figures()[survey][x] for x in ("values_and_errors", "correlation_per_mille"))
    values, errors = np.array(list(cells.values())).T
    lower = np.array([np.pad(row, (0, len(rows) - len(row))) for row in rows]) / 1000
    sizes, axes = np.linalg.eigh(np.eye(len(rows)) + lower + lower.T)
    root = errors[:, None] * axes * np.sqrt(np.maximum(sizes, 0))  # Rounding can leave less.
    return Measured(dict(zip(cells, values.tolist(), strict=True)), root @ root.T)


def marital_status() -> dict[str, Float[np.ndarray, "year age"]]:
    """`married_by_age`, `never_married_by_age` and `divorced_by_age`, over `YEARS` and `AGES`.

    Each is the mean of the shares of men of that age and of women who are two years younger.
    """
    return {f"{name}_by_age": np.array(x) for name, x in _figures()["marital_status"].items()}


def hazards() -> Measured:
    """Women's yearly chances of first marriage, divorce and remarriage, 1960–2014.

    A chance is 1 − exp(−rate). Cells with under 200 years at risk are left out.
    """
    return _measured("hazards")


def early_divorce() -> float:
    """Divorces a year per wife of any age in 1960–63, which understates the rate at 20–49."""
    return _figures()["early_divorce"]


def birth_rates(years: ArrayLike, ages: ArrayLike) -> Float[np.ndarray, "year age"]:
    """Births per woman, linear between the middles of five-year groups from 17 to 42.

    Outside those ages, or the years 1960–2015, the nearest holds.
    """
    table = np.array(_figures()["births"]) / 1000
    rows = table[np.clip(np.asarray(years) - 1960, 0, len(table) - 1)]
    return np.array([np.interp(np.asarray(ages), range(17, 43, 5), row) for row in rows])


def experience_returns() -> Measured:
    """A woman's log wage after a ninth year at work, less after a year at home, by education.

    Each is the mean of two surveys. Its error is half their gap, and not the sampling error.
    """
    cells = _figures()["experience"]
    values = {f"experience_return[education={x}]": y[0] for x, y in cells.items()}
    return Measured(values, np.diag([x[1] ** 2 for x in cells.values()]))


def wives_work() -> Measured:
    """The share of wives at work, by education or by child. Cells have at least 50 wives."""
    return _measured("wives_work")


def sorting() -> Measured:
    """The correlation of spouses' college, in the middle year of each of nine periods."""
    return _measured("sorting")
