"""The estimation problem of the economy with careers."""

import numpy as np

import jaxmarriage as jm

FORCES = ("quality_mean", "wage_variance", "gender_ratio", "skill_premium", "marriage_delay")
FREE = {
    "discount_factor": (0.88, 1.0),
    "work_cost": (-2, 5),
    "college_work_cost": (-2, 2),
    "child_work_cost": (-2, 3),
    "older_child_work_cost": (-2, 3),
    "return_to_work_cost": (0, 5),
    "work_taste_sd": (0.15, 3),  # with less, a few nodes no longer integrate the wage shocks
    "return_to_experience": (0.005, 0.2),
    "experience_depreciation": (0.05, 0.4),
    "single_terminal_power": (0.2, 0.9),  # with more, the rich save up to any ceiling
    "single_terminal_divisor": (0.02, 20),
    "married_terminal_power": (0.2, 0.9),
    "married_terminal_divisor": (0.02, 20),
    "married_terminal_level": (30, 60),  # with less, divorce turns up more before 50
    "divorce_cost": (0, 200),
    "college_divorce_cost": (-0.9, 3),
    "child_divorce_cost": (-40, 40),
    "divorce_cost_age_slope": (-20, 20),
    "divorce_taste_sd": (0.2, 100),
    "quality_sd": (0.05, 30),
    "quality_shock_probability": (0.01, 1),
    "quality_age_slope": (-10, 10),
    "homogamy": (0.3, 0.95),
    "meeting_intercept": (-10, 10),
    "meeting_slope": (-10, 10),
    "meeting_age_slope": (-6, 6),
    "meeting_age_curvature": (-3, 3),
    "college_meeting_delay": (0, 5),
    "divorced_search": (0, 5),
    "delay_years": (1, 40),
    "college_cost_mean": (-50, 80),
    "college_cost_sd": (0.5, 150),
    "quality_mean.old": (-20, 40),
    "quality_mean.new": (-20, 40),
    "marriage_delay.new": (0, 5),
    **{f"{force}.{end}": (0.05, 4) for force in FORCES[1:4] for end in ("old", "new")},
    **{f"{force}.shape_{end}": (0.2, 30) for force in FORCES for end in "ab"},
}


def sample_years(economy: jm.CareerEconomy) -> jm.CareerEconomy:
    """At given prices, later years change no target."""
    return economy.replace(last_year=2018, derivative_tolerance=0.1)


def cheap(economy: jm.CareerEconomy) -> jm.CareerEconomy:
    """Coarse grids and long strides, with the states in four groups by their year of reform."""
    years, people = np.asarray(economy.reform_year), np.asarray(economy.population)
    group = np.searchsorted([1971, 1975, 2018], years)
    sizes = np.bincount(group, people)
    return economy.coarsened().replace(
        regions=("early", "middle", "late", "never"),
        reform_year=np.round(np.bincount(group, people * years) / sizes),
        population=sizes,
        reform_stride=1,
        reform_capacity=3,
    )
