"""Figures of the continuous-time model, its discrete-time twin and the transition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Model, Solution
from jaxmarriage.core.model.names import split_name
from jaxmarriage.models.continuous_time import DiscreteTime, Transition
from jaxmarriage.parallel import sweep
from jaxmarriage.report.plots.panels import require_solved
from jaxmarriage.report.section import Section
from jaxmarriage.report.style import COLOURS, DATA, MODEL, REFERENCE, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_YEARS = np.arange(1950, 2021)
_DURATIONS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30)
_TITLES = {
    "married": "Share married",
    "prob_divorce": "Annual chance of divorce",
    "prob_marriage": "Annual chance of marriage",
    "utility_gap": "Material gain from marriage",
}
_UNITS = {
    "married": "Share of people",
    "prob_divorce": "Per couple, a year",
    "prob_marriage": "Per single, a year",
    "divorce_hazard": "Per couple, a year",
    "marriage_hazard": "Per single, a year",
    "utility_gap": "Utility a year",
    "threshold": "Match quality",
    "survival": "Share of marriages",
    "hazard": "Per couple, a year",
    "interval_divorce": "Share of couples at risk",
    "duration": "years",
}


def units(model: Model) -> dict[str, str]:
    """What each moment is measured in."""
    return _UNITS


def plot_solution(solution: Solution) -> Figure:
    """Draw a steady state's values and distribution, or a transition's paths."""
    require_solved(solution)
    if isinstance(solution.model, Transition):
        canvas, axes = figure(2, 2, title="The path under perfect foresight")
        years = np.asarray(solution.model.labels()["year"])
        for panel, name in zip(axes.flat, _TITLES, strict=True):
            _draw_path(panel, name, years, solution[name], {})
        return canvas
    canvas, axes = figure(1, 2, title=f"The steady state of {float(solution.model.year):g}")
    _draw_values(axes[0], solution)
    _draw_distribution(axes[1], solution)
    return canvas


def report_sections(solution: Solution, data: Mapping[str, float] | None = None) -> list[Section]:
    """Describe the paths for 1950–2020, the hazards, the values and the distribution.

    Args:
        solution: A steady state, or a transition.
        data: Figures to draw beside the model, by their names as targets.
    """
    model, data = solution.model, data or {}
    if isinstance(model, Transition):
        return [Section("The transition", figures=(plot_solution(solution),))]
    year = float(model.year)
    path = sweep(model.replace(durations=()), year=_YEARS)
    paths = [
        partial(_draw_path, name=name, years=_YEARS, values=path[name], data=data)
        for name in _TITLES
    ]

    observed = _observed(data, "survival", "year")
    cohort = next(iter(observed), year)
    durations = range(1, 31) if isinstance(model, DiscreteTime) else _DURATIONS
    lasting = model.replace(year=cohort, durations=tuple(durations)).solve()
    points = _observed(data, "survival", "duration", year=cohort)
    return [
        Section(
            "Marriage and divorce, 1950–2020",
            "Each year is a separate steady state, as in the paper. Only the wage and the price of "
            "home goods change, and they act through the material gain from marriage.",
            _separately(*paths),
        ),
        Section(
            "Hazards by duration",
            f"Marriages in the steady state of {cohort:g}, leaving exit aside. Early divorces are "
            "of couples who married close to the threshold.",
            _separately(
                partial(_draw_by_duration, solution=lasting, name="survival", points=points),
                partial(_draw_by_duration, solution=lasting, name="hazard", points={}),
            ),
        ),
        Section(
            "Values and the distribution",
            f"The steady state of {year:g}. Singles accept a match, and couples stay together, "
            f"while its quality is above {float(solution.threshold):.3g}.",
            _separately(
                partial(_draw_values, solution=solution),
                partial(_draw_distribution, solution=solution),
            ),
        ),
    ]


def _separately(*painters: Callable[[Axes], None]) -> list[Figure]:
    """Give each panel its own figure, so that a narrow page can stack them."""
    pairs = [figure(panel_size=(4.6, 3.2)) for _ in painters]
    for paint, (_, axes) in zip(painters, pairs, strict=True):
        paint(axes)
    return [canvas for canvas, _ in pairs]


def _observed(data: Mapping[str, float], name: str, axis: str, **at: float) -> dict[float, float]:
    """Return one moment's figures along a numeric axis, among the cells that agree with `at`."""
    found = {}
    for cell, value in data.items():
        base, pairs = split_name(cell)
        labels = dict(pairs)
        if base == name and axis in labels:
            try:
                if all(float(labels.get(key, x)) == x for key, x in at.items()):
                    found[float(labels[axis])] = value
            except ValueError:  # scenarios may be labelled by words
                continue
    return found


def _draw_points(axes: Axes, points: Mapping[float, float]) -> None:
    if points:
        axes.scatter(list(points), list(points.values()), 25, DATA["color"], label="Data", zorder=3)
        axes.legend(frameon=False)


def _draw_path(
    axes: Axes, name: str, years: np.ndarray, values: object, data: Mapping[str, float]
) -> None:
    axes.plot(years, np.asarray(values), label="Model", **MODEL)
    axes.set(title=_TITLES[name], xlabel="Year", ylabel=_UNITS[name])
    _draw_points(axes, _observed(data, name, "year"))


def _draw_by_duration(
    axes: Axes, solution: Solution, name: str, points: Mapping[float, float]
) -> None:
    durations, values = list(solution.model.durations), list(np.asarray(solution[name]))
    if name == "survival":
        durations, values = [0, *durations], [1.0, *values]
    axes.plot(durations, values, label="Model", **MODEL)
    title = "Marriages surviving" if name == "survival" else "Hazard of divorce"
    axes.set(title=title, xlabel="Years since the wedding", ylabel=_UNITS[name])
    _draw_points(axes, points)
    axes.set_ylim(bottom=0)


def _window(solution: Solution) -> tuple[float, float]:
    """Return the range of quality that shows the threshold and nearly all couples."""
    quality, density = np.asarray(solution.quality), np.asarray(solution.density)
    high = float(np.max(quality[density >= 2e-3 * density.max()]))
    threshold = float(solution.threshold)
    return threshold - 0.15 * (high - threshold), high


def _mark_threshold(axes: Axes, solution: Solution, title: str, unit: str) -> None:
    axes.axvline(float(solution.threshold), color=COLOURS["grey"], linestyle=":", label="Threshold")
    axes.set(
        title=title, xlabel="Match quality, in utility a year", ylabel=unit, xlim=_window(solution)
    )
    axes.legend(frameon=False)


def _draw_values(axes: Axes, solution: Solution) -> None:
    quality = np.linspace(*_window(solution), 300)
    single = float(solution.value_single)
    married = np.maximum(
        np.interp(quality, solution.quality, solution.value_married, single), single
    )
    axes.plot(quality, married, label="Married, V", **MODEL)
    axes.axhline(single, label="Single, W", **REFERENCE)
    _mark_threshold(axes, solution, "Value function", "Lifetime utility")


def _draw_distribution(axes: Axes, solution: Solution) -> None:
    quality, density = np.asarray(solution.quality), np.asarray(solution.density)
    axes.plot(quality, density, **MODEL)
    axes.fill_between(quality, density, color=MODEL["color"], alpha=0.15, linewidth=0)
    axes.set_ylim(bottom=0)
    _mark_threshold(axes, solution, "Density of the married", "Share of people per unit of quality")
