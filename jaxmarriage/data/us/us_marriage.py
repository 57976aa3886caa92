"""US marriage and divorce: three vital statistics in 1950 and 2000, and first-marriage survival.

The vital statistics are the data columns of Table B.1 in Kazuharu Yanagimoto, *Marriage and
Divorce in Continuous Time*, who takes them from Greenwood and Guner (2009, Table 3).

Survival is computed by `scripts/nsfg_survival.py` from the 4,126 first marriages of women aged
15–44 in the 2002 National Survey of Family Growth (NSFG; National Center for Health Statistics).
"""

import numpy as np
from jaxtyping import Float

VITAL_STATISTICS = {
    1950: {"married": 0.816, "prob_divorce": 0.011, "prob_marriage": 0.211},
    2000: {"married": 0.625, "prob_divorce": 0.023, "prob_marriage": 0.082},
}

ASSUMED_ERRORS = {"married": 0.01, "prob_divorce": 0.002, "prob_marriage": 0.01}
"""Standard errors that are assumed, not measured: Table B.1 gives none."""

SURVIVAL = {1: 0.946869, 2: 0.897112, 5: 0.778414, 10: 0.637211, 15: 0.548886}
"""The share of first marriages not ended by divorce or separation, by years since the wedding."""

SURVIVAL_COVARIANCE = (
    (17.31e-6, 17.03e-6, 15.26e-6, 10.64e-6, 9.69e-6),
    (17.03e-6, 35.94e-6, 32.74e-6, 22.53e-6, 18.36e-6),
    (15.26e-6, 32.74e-6, 78.68e-6, 51.26e-6, 44.46e-6),
    (10.64e-6, 22.53e-6, 51.26e-6, 201.99e-6, 171.47e-6),
    (9.69e-6, 18.36e-6, 44.46e-6, 171.47e-6, 251.74e-6),
)
"""From 2,000 bootstrap samples of women."""

SURVIVAL_YEAR = 1993
"""The mean calendar year of these marriages' time at risk, over their first 15 years."""

NOTES = (
    "The share married and the annual chances of divorce and marriage in 1950 and 2000 are from "
    "Table B.1 of Yanagimoto, Marriage and Divorce in Continuous Time, after Greenwood and Guner "
    "(2009). The table has no standard errors. They are assumed to be "
    + ", ".join(f"{error} for {name}" for name, error in ASSUMED_ERRORS.items())
    + ", and independent. Every standard error and test here is conditional on that assumption.",
    "Survival is the weighted Kaplan-Meier estimate for 4,126 first marriages of women aged 15-44 "
    "in the 2002 National Survey of Family Growth (National Center for Health Statistics). "
    "Separation counts as divorce, and widowhood censors. The covariance is from 2,000 bootstrap "
    f"samples of women, and ignores the survey's clusters. It is matched to model year "
    f"{SURVIVAL_YEAR}, the mean year of these marriages' time at risk.",
)
"""The sources and assumptions, to be shown with any result."""


def moments() -> dict[str, float]:
    """Return every figure by its name as a target, such as `married[year=1950]`."""
    vital = {
        f"{name}[year={year}]": value
        for year, figures in VITAL_STATISTICS.items()
        for name, value in figures.items()
    }
    survival = {f"survival[year={SURVIVAL_YEAR},duration={t}]": x for t, x in SURVIVAL.items()}
    return vital | survival


def covariance() -> Float[np.ndarray, "moment moment"]:
    """Return the covariance of `moments()`: assumed errors first, then the bootstrap's block."""
    assumed = [ASSUMED_ERRORS[name] ** 2 for year in VITAL_STATISTICS.values() for name in year]
    matrix = np.diag([*assumed, *np.zeros(len(SURVIVAL))])
    matrix[len(assumed) :, len(assumed) :] = SURVIVAL_COVARIANCE
    return matrix
