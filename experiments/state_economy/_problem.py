"""The estimation problem of the 50-state economy, and its searches."""

from pathlib import Path

import numpy as np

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
    "married_terminal_level": (30, 60),  # with less, divorce turns up more before 50
    "divorce_cost": (0, 200),
    "college_divorce_cost": (-0.9, 3),
    "divorce_taste_sd": (0.2, 100),
    "quality_sd": (0.05, 30),
    "quality_shock_probability": (0.01, 1),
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
    "meeting_age_slope": (-6, 6),
    "meeting_age_curvature": (-3, 3),
    "college_meeting_delay": (0, 5),
    "divorced_search": (0, 5),
    "quality_age_slope": (-10, 10),
}
"""The paper's 36 parameters, two that it leaves out, and those that we add.

`quality_step_ratio` stays at one, since it trades off against `quality_shock_probability`.
"""

NEAR = jm.LevenbergMarquardt(tolerance=2e-3, max_steps=12, damping=1e-3)
MEMORY_BUDGET = 1e11
"""So that a device's columns pass together; the whole run then takes about 5 GB."""


def sample_years(economy: jm.StateEconomy) -> jm.StateEconomy:
    """At given prices, later years change no target."""
    return economy.replace(last_year=2018, reform_capacity=15, derivative_tolerance=0.02)


def problem(**factors: float) -> tuple[jm.Targets, np.ndarray]:
    """The targets, and their weights times a factor for each start of a name."""
    targets, weights = jm.us_targets()
    for start, factor in factors.items():
        weights = weights * np.where(np.char.startswith(targets.names, start), factor, 1.0)
    return targets, weights


def search(
    economy: jm.StateEconomy,
    targets: jm.Targets,
    weights: np.ndarray,
    optimiser: jm.Optimiser,
    checkpoint: Path,
    devices: int | None = None,
    guide: jm.Guide | None = None,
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
        guide=guide,
    )
    print(f"{checkpoint.name}: objective {fit.objective:.4f}, {fit.evaluations} evaluations")
    return fit


def corrected_search(
    economy: jm.StateEconomy, folder: Path, devices: int | None = None, **factors: float
) -> jm.Fit:
    """Estimate the guide, on targets that are shifted by its own error."""
    return search(economy, *problem(**factors), NEAR, folder, devices, jm.Guide(finish=False))


def guide_fit(output: Path, devices: int | None = None) -> jm.Fit:
    """The fit of the economy's `coarsened()`, from the defaults. It is kept for other scripts."""
    if not (output / "guide_fit.npz").exists():
        economy = sample_years(jm.StateEconomy())
        fit = corrected_search(economy, output / "checkpoints" / "defaults", devices=devices)
        fit.save(output / "guide_fit.npz")
    return jm.load(output / "guide_fit.npz")
