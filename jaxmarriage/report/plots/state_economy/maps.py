"""The 50-state economy on a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError, Solution, listing
from jaxmarriage.report.plots.state_economy import fit, words
from jaxmarriage.report.style import figure, shared_legend
from jaxmarriage.report.tile_map import tile_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAP_SIZE = (5.8, 3.7)
_AFTER_MOST_REFORMS = 1980
_TIGHT = 0.1
"""The spread within a group of states, over that of all, which a map would hardly show."""
_OVERVIEW = (
    "college_women",
    "never_married_women_high",
    "divorced_women_low",
    "wives_employed_high",
)


def map_year(model: Any, year: int | None = None) -> int:
    """The year to map: by default 1980, or the nearest that has moments."""
    if model.regions:
        raise InputError("The map is of US states, and this economy has its own regions.")
    first, last = model.moment_years
    if year is not None and year not in range(first, last + 1):
        raise InputError(f"year = {year!r} has no moments. Choose from {first}–{last}.")
    return int(np.clip(_AFTER_MOST_REFORMS if year is None else year, first, last))


def by_state(solution: Solution, name: str, year: int) -> Float[np.ndarray, " state"]:
    """One yearly moment in each state."""
    (name,) = words.yearly(solution.model, name)
    return np.asarray(solution[f"{name}_by_state"])[:, year - solution.model.moment_years[0]]


def in_words(places: Sequence[str], values: Float[np.ndarray, " state"], form: str) -> str | None:
    """Values by state as a phrase, if they fall into two tight groups or one; otherwise None."""
    high = values > (values.min() + values.max()) / 2
    groups = sorted((x for x in (high, ~high) if x.any()), key=np.sum)
    if not groups or any(np.ptp(values[x]) > _TIGHT * np.ptp(values) for x in groups):
        return None
    *few, most = (form.format(np.median(values[x])) for x in groups)
    if not few or few == [most]:
        return f"{most} everywhere"
    names = listing(np.array(places)[groups[0]], len(places))
    return f"about {few[0]} in {names}, and about {most} elsewhere"


def _draw_moment(axes: Axes, solution: Solution, name: str, year: int, label: str) -> None:
    model = solution.model
    tile_map(
        dict(zip(model.states, by_state(solution, name, year), strict=True)),
        title=f"{words.title(name)}, {year} ({label})",
        label=words.units(model).get(name),
        number_format="{:.3f}",
        axes=axes,
    )


def plot_map(
    solution: Solution, name: str = "divorced", year: int | None = None, label: str | None = None
) -> Figure:
    """The reform calendar, beside one yearly moment by state."""
    model = solution.model
    year = map_year(model, year)
    canvas, (calendar, moment) = figure(1, 2, panel_size=MAP_SIZE)
    tile_map(
        dict(zip(model.states, np.asarray(model.reform_year), strict=True)),
        title="First year of unilateral divorce (blank: never)",
        label="Year",
        number_format="{:.0f}",
        axes=calendar,
    )
    _draw_moment(moment, solution, name, year, words.legend_name(solution, label))
    return canvas


def plot_overview(
    solution: Solution, name: str = "divorced", year: int | None = None, label: str | None = None
) -> Figure:
    """Four series against the data, beside one moment by state."""
    year, label = map_year(solution.model, year), words.legend_name(solution, label)
    note = "Data and Shi's model are traced from the figures of Shi (2026)."
    canvas, axes = figure(2, 3, note=note, panel_size=(3.9, 2.05), width_ratios=(1, 1, 2.6))
    for panel, series in zip(axes[:, :2].flat, _OVERVIEW, strict=True):
        fit.draw_series(panel, solution, series, label)
        panel.locator_params(nbins=4)
    for panel in axes[0, :2]:
        panel.set_xlabel("")
    whole_height = axes[0, 2].get_gridspec()[:, 2]
    for panel in axes[:, 2]:
        panel.remove()
    _draw_moment(canvas.add_subplot(whole_height), solution, name, year, label)
    shared_legend(canvas)
    return canvas
