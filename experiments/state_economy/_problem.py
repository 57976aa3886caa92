"""The estimation problem of the 50-state economy, and the cheap economy that guides its search."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg

import jaxmarriage as jm

FORCES = ("quality_mean", "wage_variance", "gender_ratio", "skill_premium")
FREE = {
    "discount_factor": (0.88, 1.0),
    "work_cost": (-2, 5),
    "child_work_cost": (-2, 3),
    "work_taste_sd": (0.1, 3),  # with less, three nodes no longer integrate the wage shocks
    "single_terminal_power": (0.2, 0.9),  # with more, the rich save up to any ceiling
    "single_terminal_divisor": (0.02, 20),
    "married_terminal_power": (0.2, 0.9),  # near zero, the divisor would mean nothing
    "married_terminal_divisor": (0.02, 20),
    "married_terminal_level": (12, 30),  # no target sees it, but with less, divorces surge at 49
    "divorce_cost": (0, 200),
    "college_divorce_cost": (-0.9, 3),
    "divorce_taste_sd": (0.2, 100),
    "quality_sd": (0.05, 30),
    "quality_shock_probability": (0.01, 1),
    "quality_step_ratio": (0.2, 4),
    "quality_pass_through": (0, 1),
    "homogamy": (0.3, 0.95),
    "meeting_intercept": (-10, 10),
    "meeting_slope": (-10, 10),
    "college_cost_mean": (-50, 80),
    "college_cost_sd": (0.5, 150),
    "quality_mean.old": (-20, 40),
    "quality_mean.new": (-20, 40),
    **{f"{force}.{end}": (0.05, 4) for force in FORCES[1:] for end in ("old", "new")},
    **{f"{force}.shape_{end}": (0.2, 30) for force in FORCES for end in "ab"},
}
"""The paper's 36 parameters, and three that it leaves out."""

CEILING = {"asset_ceiling": 2.0, "asset_ceiling_slope": 1.5}
"""Six times the paper's by age 50, so that it is a mere range for the grid."""

TERMINAL = {
    f"{who}_terminal_{part}": value
    for who in ("single", "married")
    for part, value in (("power", 0.5), ("divisor", 0.3))
} | {"married_terminal_level": 12.0}
"""`start` values a rich single's last assets 30 times as much as a spouse's. From there the search
ends at a worse fit, in which couples do not save for old age, so it begins with the two alike."""

EVENT_WEIGHT = 0.3
ASSET_WEIGHT = 0.15
"""What a coefficient at the edge of its band costs, and a profile of assets as far off as the
paper's. A yearly series as far off as the paper's costs one."""

MEMORY_BUDGET = 1e11
"""So that a device's columns pass together; the whole run then takes about 5 GB."""


def sample_years(economy: jm.StateEconomy) -> jm.StateEconomy:
    """At given prices, later years change no target."""
    return economy.replace(last_year=2018, reform_capacity=15, derivative_tolerance=0.02)


def guide(economy: jm.StateEconomy) -> jm.StateEconomy:
    """Coarse grids, and four regions that pool states with nearby reform years."""
    reform, population = np.asarray(economy.reform_year), np.asarray(economy.population)
    region = np.digitize(reform, [1972, 1977, 3000])
    years = [np.average(reform[region == i], weights=population[region == i]) for i in range(4)]
    return economy.replace(
        jm.StateEconomy.presets()["coarse"].changes,
        regions=("early", "middle", "late", "never"),
        reform_year=np.round(years),
        population=np.bincount(region, population),
        reform_capacity=3,
        tolerance=1e-5,
    )


def problem(regressions: float = 1.0) -> tuple[jm.Targets, np.ndarray]:
    """The traced figures, and the weight matrix, with that of the regressions multiplied.

    The figures come with no sampling errors. Each series' errors are taken to be independent of
    the others', and AR(1) with the size and persistence of the paper's own misses.
    """
    figures, values, blocks, weights = jm.shi_figures, {}, [], []

    def add(cells: list[str], data: np.ndarray, paper: np.ndarray, weight: float) -> None:
        miss, lags = data - paper, np.arange(len(data))
        persistence = miss[1:] @ miss[:-1] / (miss @ miss)
        values.update(zip(cells, data, strict=True))
        blocks.append(np.mean(miss**2) * scipy.linalg.toeplitz(persistence**lags))
        weights.extend([weight / (miss @ miss)] * len(data))

    for name, (years, data) in figures.national().items():
        paper = figures.national("published")[name].values
        add([f"{name}[year={year}]" for year in years], data, paper, 1.0)
    for name, data in figures.assets_by_age().items():
        cells = [f"assets_{name}_by_age[age_group={group}]" for group in figures.AGE_BINS]
        add(cells, data, figures.assets_by_age("published")[name], ASSET_WEIGHT)
    for name, found in figures.event_study().items():
        cells = [f"event_{name}[bin={label}]" for label in figures.EVENT_BINS]
        values.update(zip(cells, found.values, strict=True))
        blocks.append(np.diag(found.standard_errors**2))
        weights.extend(regressions * EVENT_WEIGHT / found.half_band**2)
    return jm.Targets(values, covariance=scipy.linalg.block_diag(*blocks)), np.diag(weights)


def cells(economy: jm.StateEconomy, targets: jm.Targets) -> np.ndarray:
    """The economy's value of each target."""
    posed = jm.Problem(economy, targets, list(FREE), "identity")
    return np.asarray(posed.moments(posed.start))


def search(
    economy: jm.StateEconomy,
    targets: jm.Targets,
    weights: np.ndarray,
    optimiser: jm.Optimiser,
    checkpoint: Path,
    devices: int | None = None,
) -> jm.Fit:
    """One stage of the estimation, which resumes if it is run again."""
    fit = jm.estimate(
        economy,
        targets,
        FREE,
        weights,
        optimiser=optimiser,
        check_derivatives=False,
        checkpoint=checkpoint,
        memory_budget=MEMORY_BUDGET,
        devices=devices,
        progress=True,
    )
    print(f"{checkpoint.name}: objective {fit.objective:.4f}, {fit.evaluations} evaluations")
    return fit


def corrected_search(
    economy: jm.StateEconomy, folder: Path, regressions: float = 1.0, devices: int | None = None
) -> jm.Fit:
    """Estimate the guide on targets that are shifted by its own error at `economy`'s values."""
    targets, weights = problem(regressions)
    error = cells(guide(economy), targets) - cells(economy, targets)
    shifted = jm.Targets(
        pd.Series(targets.values + error, targets.names), covariance=targets.covariance
    )
    optimiser = jm.LevenbergMarquardt(tolerance=2e-3, max_steps=12, damping=1e-3)
    return search(guide(economy), shifted, weights, optimiser, folder, devices)


def guide_fit(output: Path, devices: int | None = None) -> jm.Fit:
    """The guide's fit at the estimate: that of `estimate.py`, or else one from the defaults."""
    if not (output / "guide_fit.npz").exists():
        economy = sample_years(jm.StateEconomy())
        fit = corrected_search(economy, output / "checkpoints" / "defaults", devices=devices)
        fit.save(output / "guide_fit.npz")
    return jm.load(output / "guide_fit.npz")
