"""A second solution of the 50-state economy, beside the baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import InputError, Solution, listing
from jaxmarriage.models.state_economy import StateEconomy
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.plots.state_economy import maps, words
from jaxmarriage.report.style import ALTERNATIVE, COLOURS, MODEL, figure, shared_legend
from jaxmarriage.report.tile_map import tile_map

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

OUTCOMES = ("divorced", "never_married", "entering_college_women", "wives_employed")
_SET_BY_CLEARING = ("skill_demand", "premium_path")


def comparable(baseline: Solution, other: Solution | None) -> Solution:
    """The counterfactual, if it is a solved transition with the baseline's places and years."""
    if not isinstance(other, Solution) or not isinstance(other.model, StateEconomy):
        found = other.model if isinstance(other, Solution) else other
        raise InputError(
            f"counterfactual must be the solution of a StateEconomy, not {type(found).__name__}. "
            "Pass, say, economy.counterfactual(reform_year=None)."
        )
    layout.require_solved(other)
    for field in ("places", "moment_years"):
        ours, theirs = getattr(baseline.model, field), getattr(other.model, field)
        if ours != theirs:
            raise InputError(
                f"The counterfactual has the {field} {listing(map(str, theirs))}, and the baseline "
                f"{listing(map(str, ours))}. Solve the same economy in both."
            )
    return other


def describe(baseline: Solution, other: Solution) -> str:
    """Name a counterfactual by its reform calendar, if no other parameter differs."""
    before, after = baseline.model.parameters(), other.model.parameters()
    changed = {
        name
        for name in {*before, *after}.difference(_SET_BY_CLEARING)
        if name not in before
        or name not in after
        or not np.array_equal(before[name].value, after[name].value)
    }
    same_demand = other.model.skill_demand is None or (
        np.shape(other.skill_demand) == np.shape(baseline.skill_demand)
        and np.allclose(other.skill_demand, baseline.skill_demand)
    )
    if changed != {"reform_year"} or not same_demand or baseline.model.tax != other.model.tax:
        return "Counterfactual"
    years = np.asarray(other.model.reform_year)
    moved = np.flatnonzero(years != np.asarray(baseline.model.reform_year))
    if np.isposinf(years).all():
        return "No state reforms"
    if len(moved) > 1 and np.ptp(years) == 0:
        return f"Every state reforms in {years[0]:.0f}"
    if len(moved) > 1:
        return "Another reform calendar"
    place, year = other.model.places[moved[0]], years[moved[0]]
    return f"{place} never reforms" if np.isposinf(year) else f"{place} reforms in {year:.0f}"


def _scale(solution: Solution, name: str) -> tuple[float, str]:
    """The factor and the unit in which a moment's change is told."""
    if words.is_share(solution.model, name):
        return 100.0, "Percentage points"
    return 1.0, words.units(solution.model).get(name, "")


def plot_paths(
    solution: Solution,
    counterfactual: Solution | None = None,
    names: Sequence[str] = OUTCOMES,
    label: str | None = None,
    counterfactual_label: str | None = None,
) -> Figure:
    """National moments in both economies, over the difference between them."""
    other, model = comparable(solution, counterfactual), solution.model
    names, years = words.yearly(model, names), model.labels()["year"]
    theirs = counterfactual_label or describe(solution, other)
    size = (max(2.9, 6 / len(names)), 2.4)
    canvas, axes = figure(2, len(names), panel_size=size, squeeze=False)
    for name, (level, change) in zip(names, axes.T, strict=True):
        level.plot(years, solution[name], label=label or "Baseline", **MODEL)
        level.plot(years, other[name], label=theirs, **ALTERNATIVE)
        words.label_series(level, model, name)
        factor, unit = _scale(solution, name)
        gap = factor * (np.asarray(other[name]) - np.asarray(solution[name]))
        change.plot(years, gap, color=COLOURS["black"])
        change.axhline(0, color=COLOURS["grey"], linewidth=0.8)
        layout.label(change, "Counterfactual less baseline", "Year", unit)
    shared_legend(canvas)
    return canvas


def effects_by_state(
    solution: Solution, other: Solution, name: str = "divorced", year: int | None = None
) -> dict[int, np.ndarray]:
    """The change in one moment, in one year, or by default in 1980 and in the last."""
    model, factor = solution.model, _scale(solution, name)[0]
    years = {maps.map_year(model, year), *([model.moment_years[1]] if year is None else [])}
    return {
        each: factor * (maps.by_state(other, name, each) - maps.by_state(solution, name, each))
        for each in sorted(years)
    }


def plot_effects(
    solution: Solution,
    counterfactual: Solution | None = None,
    name: str = "divorced",
    year: int | None = None,
    label: str | None = None,
    counterfactual_label: str | None = None,
) -> Figure:
    """The change in one moment by state: in one year, or by default in 1980 and in the last."""
    other, model = comparable(solution, counterfactual), solution.model
    effects, unit = effects_by_state(solution, other, name, year), _scale(solution, name)[1]
    reach = float(np.nan_to_num(np.abs(list(effects.values()))).max()) or 1.0
    theirs = counterfactual_label or describe(solution, other)
    canvas, axes = figure(
        1,
        len(effects),
        title=f"{theirs}: the change from {label or 'the baseline'}",
        panel_size=maps.MAP_SIZE,
        squeeze=False,
    )
    for panel, (each, values) in zip(axes.flat, effects.items(), strict=True):
        tile_map(
            dict(zip(model.states, values, strict=True)),
            title=f"{words.title(name)}, {each}",
            label=unit,
            number_format="{:z.2f}" if reach > 0.1 else "{:z.1g}",
            centre=0.0,
            limits=(-reach, reach),
            axes=panel,
        )
    return canvas


def effect_table(baseline: Solution, other: Solution) -> pd.DataFrame:
    """The nation's change in each outcome, in percentage points, by decade and in the last year."""
    import pandas as pd

    years = np.array(baseline.model.labels()["year"])
    shown = (years % 10 == 0) | (years == years[-1])
    changes = {
        words.title(name): 100 * np.asarray(other[name] - baseline[name])[shown]
        for name in OUTCOMES
    }
    table = pd.DataFrame(changes, years[shown].astype(str)).T
    table = table.rename_axis("Change, in percentage points")
    table.attrs["number_format"] = "{:z.2f}"
    return table
