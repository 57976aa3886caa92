"""The standard figure of the dynamic matching model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.report.style import COLOURS, SEQUENTIAL, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BY_SEX = {
    "married": ("Share married", "period"),
    "marriage_hazard": ("Chance that a single marries", "period"),
    "divorce_hazard": ("Chance of divorce", "duration"),
}
_BY_EDUCATION = {
    "sorting": "Share of weddings",
    "total_share_by_education": "Husband's total share Γ",
}


def plot_solution(solution: Solution) -> Figure:
    """Draw the married share, hazards, sorting and surplus shares over the observed periods."""
    model = solution.model
    labels = dict(model.labels()) | {"period": range(model.observed_periods or model.periods)}
    canvas, axes = figure(2, 3, title=f"Dynamic matching, mode {model.mode!r}")
    for panel, (name, (title, axis)) in zip(axes[0], _BY_SEX.items(), strict=True):
        for sex, values, line in zip(labels["sex"], solution[name], ("-", "--"), strict=True):
            panel.plot(labels[axis], values[: len(labels[axis])], line, marker=".", label=sex)
        panel.set(title=title, xlabel=axis.capitalize(), ylim=(0, None))
    axes[0, 0].legend(frameon=False)

    share = solution["total_share_by_period"][: len(labels["period"])]
    axes[1, 0].plot(labels["period"], share, marker=".")
    axes[1, 0].axhline(0.5, color=COLOURS["grey"], linewidth=0.8)
    axes[1, 0].set(title="Husband's total share Γ", xlabel="Period of the wedding")
    for panel, (name, title) in zip(axes[1, 1:], _BY_EDUCATION.items(), strict=True):
        _draw_table(panel, np.asarray(solution[name]), model.men.education, model.women.education)
        panel.set(title=title, xlabel="Wife's education", ylabel="Husband's education")
    return canvas


def _draw_table(panel: Axes, table: np.ndarray, rows: tuple, columns: tuple) -> None:
    image = panel.imshow(table, cmap=SEQUENTIAL, origin="lower", aspect="auto")
    panel.grid(False)
    panel.figure.colorbar(image, ax=panel)
    for axis, names in (panel.yaxis, rows), (panel.xaxis, columns):
        shown = range(0, len(names), 1 + len(names) // 8)
        axis.set_ticks(shown, [str(names[at]) for at in shown], parse_math=False)
