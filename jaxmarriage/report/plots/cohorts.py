"""The map of an economy of cohorts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.report.plots import panels
from jaxmarriage.report.tile_map import tile_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_map(solution: Solution, moment: str, year: float | None, **options: Any) -> Figure:
    """Colour each state by its value of a moment in one year."""
    panels.require_solved(solution)
    labels, axes = solution.model.labels(), solution.model.axes()
    known = [x for x in solution.moments() if axes.get(f"{x}_by_region") == ("region", "year")]
    if moment not in known:
        raise InputError(
            f"{moment!r} is not one number a region and year. {suggest(moment, known)}"
        )
    years = labels["year"]
    year = years[-1] if year is None else year
    if year not in years:
        raise InputError(f"year = {year!r} must be one of the years {years[0]:g} to {years[-1]:g}.")
    values = solution[f"{moment}_by_region"][:, years.index(year)]
    options = {"title": f"{moment}, {year:g}"} | options
    return tile_map(dict(zip(labels["region"], values, strict=True)), **options)
