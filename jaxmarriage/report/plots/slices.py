"""The objective and the moments as each parameter moves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError
from jaxmarriage.estimation.results.estimate import moment_parts
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.style import COLOURS, MODEL, REFERENCE, figure, shared_legend

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Diagnosis

_OWN_COLUMNS = 4
"""The columns of `Diagnosis.slices` that come before the moments."""
_MOST_ROWS, _MOST_COLUMNS = 10, 5
"""A larger grid is drawn as thumbnails, on one pair of axes."""
_FEW_CELLS = 30
_LEAST_RISE = 1e-3
"""An objective's axis spans at least this share of the typical rise, so flat looks flat."""


class Slice(NamedTuple):
    """One parameter's rows of a table of slices or profiles."""

    name: str
    estimate: float
    x: Float[np.ndarray, " point"]
    rows: pd.DataFrame

    @property
    def moments(self) -> Float[np.ndarray, "point moment"]:
        return self.rows.iloc[:, _OWN_COLUMNS:].to_numpy(float)


def typical_errors(diagnosis: Diagnosis) -> Float[np.ndarray, " moment"]:
    """Return the moments' standard errors, or else the errors that their weights imply."""
    fit = diagnosis.fit
    if fit.moment_covariance is not None:
        return np.sqrt(np.diag(fit.moment_covariance))
    weight = np.linalg.norm(moment_parts(fit)[0].loss.weight_root, axis=0)
    return 1 / np.where(weight > 0, weight, np.inf)


def _slices(
    diagnosis: Diagnosis,
    method: str,
    table: pd.DataFrame | None = None,
    names: str | Sequence[str] | None = None,
    **options: Any,
) -> list[Slice]:
    """Compute the slices or profiles, or take them from `table`."""
    if table is None:
        found, names = getattr(diagnosis, method)(names, **options), None
    else:
        found = table
        if options:
            raise InputError(f"table is already computed, so {', '.join(options)} cannot apply.")
        if not _belongs(diagnosis, method, table):
            raise InputError(f"table is not this diagnosis's. Pass what its {method}() returned.")
    groups = {str(name): rows for name, rows in found.groupby("parameter", sort=False)}
    estimates = dict(zip(diagnosis.names, diagnosis.fit.x, strict=True))
    return [
        Slice(name, estimates[name], np.asarray(groups[name]["value"]), groups[name])
        for name in layout.choose(names, groups, "parameter in the table")
    ]


def _belongs(diagnosis: Diagnosis, method: str, table: Any) -> bool:
    columns: list[Any] = list(getattr(table, "columns", []))
    if columns[:3] != ["parameter", "value", "objective"] or not len(table):
        return False
    if method == "profiles":
        rest = ["finished", *diagnosis.names]
    else:
        rest = [] if diagnosis.fit.moments is None else ["distance", *diagnosis.fit.targets.names]
    same = [str(c).removesuffix(" (moment)").removesuffix(" (parameter)") for c in columns[3:]]
    return same == rest and set(table["parameter"]) <= set(diagnosis.names)


def _finish(axes: Axes, each: Slice, units: dict[str, str], y: str, title: str = "") -> None:
    axes.axvline(each.estimate, color=COLOURS["grey"], linestyle=":")
    axes.update_datalim(np.column_stack([each.x, each.x]), updatey=False)
    axes.locator_params(axis="x", nbins=4)
    layout.label(axes, title, layout.with_unit(each.name, units), y)


def plot_slices(diagnosis: Diagnosis, **options: Any) -> Figure:
    """The objective along each parameter, with the others held."""
    found = _slices(diagnosis, "slices", **options)
    return _plot_objective(diagnosis, found, "Slices: one parameter moves, and the rest are held")


def plot_profiles(diagnosis: Diagnosis, **options: Any) -> Figure:
    """The objective along each parameter, with the others re-estimated."""
    found = _slices(diagnosis, "profiles", **options)
    heading = "Profiles: one parameter moves, and the rest are re-estimated"
    return _plot_objective(diagnosis, found, heading)


def _plot_objective(diagnosis: Diagnosis, found: Sequence[Slice], heading: str) -> Figure:
    fit = diagnosis.fit
    note = f"The dotted line is the {'estimate' if fit.converged else 'point diagnosed'}"
    note += f", where the objective is {fit.objective:.6g}."
    curves = [np.asarray(each.rows["objective"], float) for each in found]
    if not all(np.isfinite(curve).all() for curve in curves):
        note += " A gap is where the model has no solution."
    canvas, axes = layout.panels(len(found), title=heading, note=note)
    spans = [np.ptp(np.append(curve[np.isfinite(curve)], fit.objective)) for curve in curves]
    least = max(_LEAST_RISE * float(np.median(spans)), 1e-6 * abs(fit.objective), 1e-12)
    units = layout.units_of(fit.model)
    for panel, each, curve, span in zip(axes, found, curves, spans, strict=True):
        rise = curve - fit.objective
        panel.plot(each.x, rise, marker=".", **MODEL)
        if "finished" in each.rows and (short := ~np.asarray(each.rows["finished"], bool)).any():
            panel.plot(each.x[short], rise[short], "x", c=REFERENCE["color"], label="Unfinished")
            layout.legend(panel)
        if span < least:
            panel.set_ylim(-least, least)
        _finish(panel, each, units, "Rise in the objective")
    return canvas


def _chosen_rows(diagnosis: Diagnosis, moments: str | Sequence[str] | None) -> dict[str, list[int]]:
    """Positions among the targets, by moment or by cell. A few cells are each their own row."""
    names = diagnosis.fit.targets.names
    groups, cells = layout.cells_by_moment(names), {name: [i] for i, name in enumerate(names)}
    if moments is None:
        return cells if len(cells) <= _MOST_ROWS else groups
    known = cells | groups
    return {name: known[name] for name in layout.choose(moments or groups, known, "target")}


def _changes(diagnosis: Diagnosis, each: Slice) -> Float[np.ndarray, "point moment"]:
    typical = typical_errors(diagnosis)
    return (each.moments - diagnosis.fit.moments) / np.where(typical > 0, typical, np.inf)


def plot_responses(
    diagnosis: Diagnosis, moments: str | Sequence[str] | None = None, **options: Any
) -> Figure:
    """The cells that respond most to each parameter; among many, one for each moment."""
    fit, rows = diagnosis.fit, list(_chosen_rows(diagnosis, moments).values())
    if sum(map(len, rows)) <= _FEW_CELLS or len(rows) == 1:
        rows = [[i] for row in rows for i in row]
    found = _slices(diagnosis, "slices", **options)
    canvas, axes = layout.panels(len(found), title="The moments that respond most", most_columns=3)
    unit = "Weighted change" if fit.moment_covariance is None else "Change, in errors"
    units = layout.units_of(fit.model)
    for panel, each in zip(axes, found, strict=True):
        changes = _changes(diagnosis, each)
        sizes = np.nansum(changes**2, axis=0)
        leaders = sorted((max(row, key=sizes.__getitem__) for row in rows), key=lambda i: -sizes[i])
        moving = [i for i in leaders if sizes[i] > 1e-12 * sizes[leaders[0]]]
        shown = sorted(moving[: 3 if len(found) > 6 else 5])
        looks = layout.line_looks([layout.shortened(fit.targets.names[i]) for i in shown])
        for i, look in zip(shown, looks, strict=True):
            panel.plot(each.x, changes[:, i], **look)
        layout.legend(panel, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        _finish(panel, each, units, unit, "" if shown else "No moment responds")
    return canvas


def plot_grid(
    diagnosis: Diagnosis, moments: str | Sequence[str] | None = None, **options: Any
) -> Figure:
    """Each moment, in a row, against each parameter; a row of several cells shows their changes."""
    fit, rows = diagnosis.fit, _chosen_rows(diagnosis, moments)
    found = _slices(diagnosis, "slices", **options)
    if len(rows) > _MOST_ROWS or len(found) > _MOST_COLUMNS:
        return _plot_thumbnails(diagnosis, found, rows)
    canvas, axes = figure(
        len(rows),
        len(found),
        panel_size=(
            max(2.1 + 1.6 / len(found), 6.5 / len(found)),
            max(1.7, 4 / len(rows) if len(rows) > 1 else 3),
        ),
        sharex="col",
        sharey="row",
        squeeze=False,
    )
    units, errors = layout.units_of(fit.model), fit.targets.standard_errors
    for row, (name, cells) in zip(axes, rows.items(), strict=True):
        texts = [fit.targets.names[i].removeprefix(name).strip("[]") for i in cells]
        looks = layout.line_looks(texts) if len(cells) > 1 else [MODEL]
        for panel, each in zip(row, found, strict=True):
            base = np.asarray(fit.moments)[cells] if len(cells) > 1 else 0.0
            for values, look in zip((each.moments[:, cells] - base).T, looks, strict=True):
                panel.plot(each.x, values, **look)
            if len(cells) == 1:
                _draw_datum(panel, fit.targets.values[cells[0]], errors[cells[0]])
            _finish(panel, each, units, name if len(cells) == 1 else f"Change in {name}")
            panel.label_outer()
        if len(cells) > 1:
            layout.legend(row[-1], loc="center left", bbox_to_anchor=(1, 0.5))
    if any(len(cells) == 1 for cells in rows.values()):
        shared_legend(canvas, only=["Data", "Data, 95% interval"])
    return canvas


def _draw_datum(axes: Axes, value: float, error: float) -> None:
    look: dict[str, Any] = {"color": COLOURS["black"], "linewidth": 0.8, "linestyle": "--"}
    axes.axhline(value, label="Data, 95% interval" if np.isfinite(error) else "Data", **look)
    if np.isfinite(error):
        axes.axhspan(value - 1.96 * error, value + 1.96 * error, color="black", alpha=0.1, lw=0)


def _plot_thumbnails(
    diagnosis: Diagnosis, found: Sequence[Slice], rows: dict[str, list[int]]
) -> Figure:
    """Draw the grid with parameters down the side, since a thousand axes would take minutes."""
    from matplotlib.collections import LineCollection

    curves = []
    for down, each in enumerate(found):
        changes = _changes(diagnosis, each)
        heights = down - 0.45 * changes / (np.nan_to_num(np.abs(changes)).max() or 1.0)
        x = 0.84 * ((each.x - each.x.min()) / (np.ptp(each.x) or 1.0) - 0.5)
        for across, cells in enumerate(rows.values()):
            curves += [np.column_stack([across + x, heights[:, i]]) for i in cells]
    canvas, axes = figure(
        title="Each moment against each parameter",
        note="In each box the parameter rises from left to right, with a line for each cell of "
        "the moment. Changes are in typical errors, on one scale for each parameter.",
        panel_size=(max(7.0, 2.4 + 0.38 * len(rows)), 2.3 + 0.32 * len(found)),
    )
    axes.add_collection(LineCollection(curves, colors=MODEL["color"], linewidths=0.6))
    layout.label_rows(axes, [each.name for each in found])
    layout.label_columns(axes, list(rows))
    axes.set_xlim(-0.5, len(rows) - 0.5)
    axes.grid(visible=False)
    axes.vlines(np.arange(len(rows)) + 0.5, *axes.get_ylim(), "#DDDDDD", linewidth=0.6)
    axes.hlines(np.arange(len(found)) - 0.5, *axes.get_xlim(), "#DDDDDD", linewidth=0.6)
    return canvas
