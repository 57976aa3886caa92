"""The 50-state economy beside the US data and the paper's own model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Solution
from jaxmarriage.data.us import shi_figures
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.plots.state_economy import errors, words
from jaxmarriage.report.style import COLOURS, DATA, MODEL, REFERENCE, figure, shared_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OVERVIEW = (
    *("college_men", "college_women", "college_premium"),
    *("never_married_women_high", "divorced_women_low", "wives_employed_high"),
)
_FORCES = {
    "quality_mean": ("Mean match quality, μ", "mu_theta", "Utility"),
    "skill_demand": ("Demand for college labour, λE", "lambda_E", "Weight in production"),
    "gender_demand": ("Demand for women's labour, λG", "lambda_G", "Weight in production"),
    "wage_variance": ("Variance of wage shocks, λω", "lambda_omega", "Variance of logs"),
}
_PAPER: dict[str, Any] = REFERENCE | {"label": "Shi's model"}
_DATA: dict[str, Any] = DATA | {"label": "US data"}
_DOTS: dict[str, Any] = _DATA | {"markersize": 2.2}


def draw_series(axes: Axes, solution: Solution, name: str, label: str) -> None:
    """One yearly moment, with the data and the paper's model if the paper draws them."""
    data = shi_figures.national()
    if name in data:
        axes.plot(*data[name], **_DOTS)
        axes.plot(*shi_figures.national("published")[name], **_PAPER)
    axes.plot(solution.model.labels()["year"], solution[name], label=label, **MODEL)
    words.label_series(axes, solution.model, name)


def plot_series(
    solution: Solution, names: Sequence[str] = OVERVIEW, label: str | None = None
) -> Figure:
    """Yearly moments."""
    names, label = words.yearly(solution.model, names), words.legend_name(solution, label)
    canvas, axes = layout.panels(len(names), note=shi_figures.CREDIT)
    for panel, name in zip(axes, names, strict=True):
        draw_series(panel, solution, name, label)
    shared_legend(canvas)
    return canvas


def plot_targets(solution: Solution, label: str | None = None) -> Figure:
    """All 17 series that the paper targets."""
    return plot_series(solution, list(shi_figures.national()), label)


def plot_errors(solution: Solution, label: str | None = None) -> Figure:
    """Each series' root mean squared error, over that of the paper's model."""
    table = errors.fit_table(solution)
    if not len(table):
        raise InputError(f"moment_years = {solution.model.moment_years} shares none with the data.")
    ratios, mean = table["Ratio"].to_numpy(), errors.mean_ratio(table)
    canvas, axes = figure(panel_size=(8.0, 1.3 + 0.2 * len(table)))
    ours = words.legend_name(solution, label)
    bars = axes.barh(range(len(table)), ratios, 0.65, color=MODEL["color"], label=ours)
    axes.bar_label(
        bars, fmt="{:.2f}", padding=3, fontsize=8, bbox={"fc": "white", "lw": 0, "pad": 0}
    )
    axes.axvline(1, **_PAPER)
    axes.margins(x=0.08)
    axes.grid(visible=False, axis="y")
    layout.label_rows(axes, [words.title(str(name)) for name in table.index])
    heading = f"Error against the data, relative to the paper's: geometric mean {mean:.2f}"
    layout.label(axes, heading, "Ratio of root mean squared errors; under 1 is a closer fit")
    shared_legend(canvas)
    return canvas


def plot_event_study(solution: Solution, label: str | None = None) -> Figure:
    """Responses to the reform (Figure 14)."""
    data, paper = shi_figures.event_study(), shi_figures.event_study("published")
    heading, label = "Responses to unilateral divorce", words.legend_name(solution, label)
    canvas, axes = layout.panels(len(data), title=heading, note=shi_figures.CREDIT)
    for panel, name in zip(axes, data, strict=True):
        x, _ = layout.place(panel, solution.model.labels()["bin"])
        panel.axhline(0, color=COLOURS["grey"], linewidth=0.8)
        if errors.has_the_papers_bins(solution):
            points = 100 * np.array(data[name])
            panel.errorbar(x, *points, capsize=3, linewidth=1, label="US data, with band", **DATA)
            panel.plot(x, 100 * paper[name].values, **_PAPER)
        panel.plot(x, 100 * np.asarray(solution[f"event_{name}"]), label=label, **MODEL)
        layout.label(panel, words.title(name), "Years since the reform", "Percentage points")
    shared_legend(canvas)
    return canvas


def plot_forces(solution: Solution, label: str | None = None) -> Figure:
    """The driving forces (Figure 10)."""
    paper, years = shi_figures.driving_forces(), solution.model.labels()["path_year"]
    canvas, axes = layout.panels(len(_FORCES), title="The driving forces", note=shi_figures.CREDIT)
    label = words.legend_name(solution, label)
    for panel, (name, (title, symbol, unit)) in zip(axes, _FORCES.items(), strict=True):
        panel.plot(years, solution[name], label=label, **MODEL)
        panel.plot(*paper[symbol], **_PAPER)
        layout.label(panel, title, "Year", unit)
    shared_legend(canvas)
    return canvas


def plot_assets_by_age(solution: Solution, label: str | None = None) -> Figure:
    """Assets over the life cycle (Figure 32)."""
    groups = tuple(solution.model.labels()["age_group"])
    data, paper = shi_figures.assets_by_age(), shi_figures.assets_by_age("published")
    canvas, axes = layout.panels(len(data), title="Assets by age", note=shi_figures.CREDIT)
    label = words.legend_name(solution, label)
    for panel, name in zip(axes, data, strict=True):
        if groups == shi_figures.AGE_BINS:
            panel.plot(groups, data[name], **_DATA)
            panel.plot(groups, paper[name], **_PAPER)
        panel.plot(groups, solution[f"assets_{name}_by_age"], label=label, **MODEL)
        layout.label(panel, name.capitalize(), "Age", words.MONEY)
    shared_legend(canvas)
    return canvas
