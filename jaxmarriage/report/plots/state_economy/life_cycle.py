"""Profiles by age in the 50-state economy, each beside the US data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.core.model.names import split_name
from jaxmarriage.data.us import shi_figures, us_life_cycle
from jaxmarriage.models.state_economy import SteadyState
from jaxmarriage.models.state_economy.results.life_cycle import AGE_GAP
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.plots.state_economy.words import MONEY
from jaxmarriage.report.style import COLOURS, DATA, MODEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENDS, _SURVEYED = (1968, 1992, 2018), (1972, 1992, 2012)
_MOTHERS = "wives_employed_by_age_by_child"
_PANELS = {
    "married_by_age": ("Married", "Share of people", _ENDS),
    "divorced_by_age": ("Divorced", "Share of people", _ENDS),
    "never_married_by_age": ("Never married", "Share of people", _ENDS),
    "first_marriage_hazard_by_age": ("First marriage", "Chance a year", _SURVEYED),
    "divorce_hazard_by_age": ("Divorce", "Chance a year", _SURVEYED),
    "remarriage_hazard_by_age": ("Remarriage", "Chance a year", _SURVEYED),
    _MOTHERS: ("Married mothers at work", "Share", _SURVEYED),
}
_COLOURS = tuple(COLOURS[name] for name in ("blue", "orange", "green"))
_NOTE = (
    "Lines are the model. Dots are US data, with 95% intervals where they pool five years "
    f"and ages. Age is the man's; women are {AGE_GAP} years younger. {us_life_cycle.CREDIT} "
    "Assets: traced from Shi (2026)."
)


def _profiles(solution: Solution, name: str, years: tuple[int, ...]) -> dict[int, np.ndarray]:
    """The model's line for each year of the data; none if the solution lacks the moment."""
    model, formerly = solution.model, f"age_{name.removesuffix('_by_age')}"
    known = {**solution.arrays, **solution.moments()}
    if name not in known and formerly not in known:
        return {}
    table = np.asarray(known.get(name, known.get(formerly)))
    table = table[..., 1] if name == _MOTHERS else table
    if isinstance(model, SteadyState):
        return {years[-1 if model.new_era > 0.5 else 0]: table}
    rows = model.labels()["year" if name in known else "path_year"]
    return {x: table[rows.index(x)] for x in np.clip(years, *model.moment_years).tolist()}


def _draw_data(panel: Axes, name: str, year: int, colour: str) -> None:
    look: dict[str, Any] = {"color": colour, "marker": "o", "linestyle": ""}
    if name in (status := us_life_cycle.marital_status()):
        if year in us_life_cycle.YEARS:
            shares = status[name][us_life_cycle.YEARS.index(year)]
            panel.plot(us_life_cycle.AGES, shares, markersize=2.5, **look)
        return
    survey = us_life_cycle.wives_work() if name == _MOTHERS else us_life_cycle.hazards()
    errors, points = survey.standard_errors, []
    for cell, value in survey.values.items():
        moment, selectors = split_name(cell)
        place = dict(selectors)
        first, last = map(int, place["period"].split("-"))
        chosen = moment == name.replace("_age", "_period") and place.get("child") != "no"
        if chosen and first <= year <= last:
            middle = np.mean([int(x) for x in place["womens_age"].split("-")])
            points.append((middle + AGE_GAP, value, 1.96 * errors[cell]))
    if points:
        panel.errorbar(*np.transpose(points), markersize=4, linewidth=0.8, **look)


def draw_profile(panel: Axes, solution: Solution, name: str) -> None:
    """One moment by age in up to three years, with the data of those years."""
    title, unit, years = _PANELS[name]
    steady = isinstance(solution.model, SteadyState)
    for (year, row), colour in zip(
        _profiles(solution, name, years).items(), _COLOURS, strict=False
    ):
        label = f"Steady state; data of {year}" if steady else str(year)
        panel.plot(solution.model.labels()["age"], row, color=colour, linewidth=2, label=label)
        _draw_data(panel, name, year, colour)
    panel.set_ylim(bottom=0)
    panel.legend(fontsize=8, handlelength=1.2)
    layout.label(panel, title, "Age", unit)


def _draw_assets(panel: Axes, solution: Solution, who: str) -> None:
    def middles(groups: object) -> list[float]:
        return [float(np.mean([int(x) for x in group.split("-")])) for group in np.array(groups)]

    ours = solution[f"assets_{who}_by_age"]
    panel.plot(middles(solution.model.labels()["age_group"]), ours, **MODEL)
    panel.plot(middles(shi_figures.AGE_BINS), shi_figures.assets_by_age()[who], **DATA)
    layout.label(panel, f"Assets of {who}, all years", "Age", MONEY)


def plot_life_cycle(solution: Solution, label: str | None = None) -> Figure:
    """Draw a steady state, or three years of a transition, beside the data."""
    names = [name for name, (*_, years) in _PANELS.items() if _profiles(solution, name, years)]
    heading = f"The life cycle: {label}" if label else "The life cycle"
    canvas, axes = layout.panels(len(names) + 2, title=heading, note=_NOTE)
    for panel, name in zip(axes, names, strict=False):
        draw_profile(panel, solution, name)
    for panel, who in zip(axes[-2:], ("singles", "couples"), strict=True):
        _draw_assets(panel, solution, who)
    return canvas
