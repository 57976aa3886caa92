"""Named calibrations. The paper prints no wage process, so every wage here is a stand-in."""

from typing import Any

import numpy as np

from jaxmarriage.core import Preset
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching.population import Population

_WAGE_PROCESS = tuple(
    f"{sex}.{name}"
    for sex in SEXES
    for name in ("log_wage_mean", "log_wage_sd", "wage_correlation")
)
_EVERYTHING_BUT_CALIBRATION = (
    "meeting_rate",
    "marriage_cost",
    "marriage_shock_scale",
    "public_good_weight",
    "education_gain",
    "age_gain",
    "men.entrants",
    "women.entrants",
    *_WAGE_PROCESS,
)


def paper_men() -> Population:
    """Return men with the paper's college share (its section 6.1) and stand-in wages."""
    return _paper_population(college_share=0.3595, entry_log_wage=2.4, growth=0.06)


def paper_women() -> Population:
    """Return women with the paper's college share and stand-in wages."""
    return _paper_population(college_share=0.3217, entry_log_wage=2.2, growth=0.05)


def _population(**values: Any) -> Population:
    """The constructor converts any numbers, although its fields are annotated as JAX arrays."""
    return Population(**values)


def _paper_population(college_share: float, entry_log_wage: float, growth: float) -> Population:
    """Fifteen equal cohorts of total mass one. Wages peak at the last age."""
    age, college = np.ogrid[:15, :2]
    profile = growth * (1 + college) * (age - age**2 / 28)
    return _population(
        entrants=np.array([1 - college_share, college_share]) / 15,
        log_wage_mean=np.round(entry_log_wage + 0.15 * college + profile, 4),
        log_wage_sd=0.5 + 0.01 * age + 0 * college,
        wage_correlation=0.65 + 0.01 * age[:-1] + 0.03 * college,
    )


def _short_lives(
    entrants: tuple[float, float], log_wage: float, growth: float, sd: float, correlation: float
) -> Population:
    age, college = np.ogrid[:4, :2]
    return _population(
        periods=4,
        entrants=entrants,
        log_wage_mean=log_wage + 0.35 * college + growth * (1 + college / 2) * age,
        log_wage_sd=sd + 0.02 * age + 0.03 * college,
        wage_correlation=correlation + 0.02 * age[:-1] + 0.04 * college,
    )


def presets() -> dict[str, Preset]:
    """Return the presets of `SearchMatching`."""
    paper = Preset(
        "Medians of Tables 7.1 to 7.3 with invented wages: 300 types a sex, and no replication",
        stand_ins=_WAGE_PROCESS,
    )
    small = {
        "meeting_rate": 0.9,
        "marriage_cost": 1.0,
        "marriage_shock_scale": 1.5,
        "public_good_weight": [[0.6, 0.45], [0.4, 0.8]],
        "education_gain": [[0.0, -0.5], [-0.2, 0.4]],
        "age_gain": [0.3, -0.03, 0.25, -0.04],
        "wage_bins": 2,
        "men": _short_lives((0.16, 0.09), log_wage=0.5, growth=0.08, sd=0.4, correlation=0.6),
        "women": _short_lives((0.17, 0.08), log_wage=0.3, growth=0.06, sd=0.38, correlation=0.55),
    }
    return {
        "small": Preset(
            "Four ages and two wage bins, for first tries", small, _EVERYTHING_BUT_CALIBRATION
        ),
        "paper_size_stand_in": paper,
        "benchmark": paper,
    }
