"""Profiles by age in the 50-state economy, which show what its yearly moments hide."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.models.state_economy import SteadyState
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.plots.state_economy.words import MONEY
from jaxmarriage.report.style import shared_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROFILES = {
    "married": ("Married", "Share of people"),
    "divorce_hazard": ("Chance of divorce", "Per couple, a year"),
    "assets_couples": ("Assets of couples", MONEY),
    "at_ceiling_singles": ("Singles at the asset ceiling", "Share of singles"),
}


def plot_life_cycle(solution: Solution, label: str | None = None) -> Figure:
    """Draw a steady state, or the first and last years of a transition's moments."""
    labels = solution.model.labels()
    years = [] if isinstance(solution.model, SteadyState) else solution.model.moment_years
    heading = f"The life cycle: {label}" if label else "The life cycle"
    canvas, axes = layout.panels(len(_PROFILES), title=heading)
    for panel, (name, (title, unit)) in zip(axes, _PROFILES.items(), strict=True):
        table = np.asarray(solution[f"age_{name}"])
        rows = {str(year): table[labels["path_year"].index(year)] for year in years}
        rows = rows or {"Steady state": table}
        for row, look in zip(rows.values(), layout.line_looks(list(rows)), strict=True):
            panel.plot(labels["age"], row, linewidth=2, **look)
        layout.label(panel, title, "Age", unit)
    shared_legend(canvas)
    return canvas
