"""The standard figure of the dynamic matching model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Model, Solution
from jaxmarriage.report.plots.panels import require_solved
from jaxmarriage.report.style import COLOURS, SEQUENTIAL, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BY_SEX = {
    "married": ("Married", "period"),
    "marriage_hazard": ("Chance that a single marries", "period"),
    "divorce_hazard": ("Chance of divorce", "duration"),
}
_AXES = {"period": "Periods since entry", "duration": "Periods since the wedding"}
_BY_EDUCATION = {
    "sorting": "Sorting",
    "total_share_by_education": "Husband's total share Γ",
}
_UNITS = {
    "married": "Share of the sex or group",
    "never_married": "Share of the sex",
    "weddings": "Mass of people, a period",
    "divorces": "Mass of people, a period",
    "marriage_hazard": "Per single, a period",
    "divorce_hazard": "Per couple, a period",
    "sorting": "Share of weddings",
    "total_share": "Share of the couple's gains",
    "welfare": "Lifetime utility",
}


def units(model: Model) -> dict[str, str]:
    """What each moment is measured in."""
    return {"duration": "periods"} | {
        name: unit
        for name in model.axes()
        for stem, unit in _UNITS.items()
        if name.startswith(stem)
    }


def plot_solution(solution: Solution) -> Figure:
    """Draw the married share, hazards, sorting and surplus shares over the observed periods."""
    require_solved(solution)
    model = solution.model
    labels = dict(model.labels()) | {"period": range(model.observed_periods or model.periods)}
    canvas, axes = figure(2, 3, title=f"Dynamic matching, mode {model.mode!r}")
    for panel, (name, (title, axis)) in zip(axes[0], _BY_SEX.items(), strict=True):
        for sex, values, line in zip(labels["sex"], solution[name], ("-", "--"), strict=True):
            panel.plot(labels[axis], values[: len(labels[axis])], line, marker=".", label=sex)
        panel.set(title=title, xlabel=_AXES[axis], ylabel=_UNITS[name], ylim=(0, None))
    axes[0, 0].legend(frameon=False)

    share = solution["total_share_by_period"][: len(labels["period"])]
    axes[1, 0].plot(labels["period"], share, marker=".")
    axes[1, 0].axhline(0.5, color=COLOURS["grey"], linewidth=0.8)
    axes[1, 0].set(
        title="Husband's total share Γ",
        xlabel="Period of the wedding",
        ylabel=_UNITS["total_share"],
    )
    for panel, (name, title) in zip(axes[1, 1:], _BY_EDUCATION.items(), strict=True):
        levels = model.men.education, model.women.education
        _draw_table(panel, np.asarray(solution[name]), *levels, units(model)[name])
        panel.set(title=title, xlabel="Wife's education", ylabel="Husband's education")
    return canvas


def _draw_table(panel: Axes, table: np.ndarray, rows: tuple, columns: tuple, unit: str) -> None:
    image = panel.imshow(table, cmap=SEQUENTIAL, origin="lower", aspect="auto")
    panel.grid(False)
    panel.figure.colorbar(image, ax=panel).set_label(unit, fontsize=9)
    for axis, names in (panel.yaxis, rows), (panel.xaxis, columns):
        shown = range(0, len(names), 1 + len(names) // 8)
        axis.set_ticks(shown, [str(names[at]) for at in shown], parse_math=False)
