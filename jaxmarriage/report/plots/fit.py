"""A fit beside its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.model.names import split_name
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.style import COLOURS, DATA, MODEL, PALETTE, figure, shared_legend

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Fit

_KINDS = ("moments", "gaps", "estimates")
_MOST_PANELS, _MOST_ROWS, _FEW_POINTS = 48, 25, 12
_REACH = 1.96
_SAME_SCALE = 30
"""Estimates share an axis while the largest is within this factor of the smallest."""
_POINT: dict[str, Any] = {"color": MODEL["color"], "marker": "D", "markersize": 5, "linestyle": ""}


def plot_fit(
    fit: Fit, kind: str | None = None, moments: str | Sequence[str] | None = None
) -> Figure:
    """Draw a fit.

    Args:
        fit: By moments or by likelihood.
        kind: "moments", the default, gives each moment of several cells a panel beside the data's
            95% intervals; single numbers share one, which shows their gaps. "gaps" shows the 25
            largest gaps of all. "estimates", the only kind for a likelihood, shows the parameters.
        moments: The moments to draw, by their names without brackets. By default, all.
    """
    kind = kind or ("estimates" if fit.moments is None else "moments")
    if kind not in _KINDS:
        raise InputError(f"kind = {kind!r} is unknown. {suggest(kind, _KINDS)}")
    heading = None if fit.converged else "The search did not converge"
    if kind == "estimates":
        return _plot_estimates(fit, heading)
    if fit.moments is None:
        raise InputError('A likelihood has no moments. Use kind="estimates".')

    table = fit.moment_frame()
    groups = layout.cells_by_moment(fit.targets.names)
    chosen = layout.choose(moments, groups, "targeted moment")
    series = [base for base in chosen if kind == "moments" and len(groups[base]) > 1]
    series = series[: _MOST_PANELS if moments is None else None]
    rest = table.iloc[[i for base in chosen if base not in series for i in groups[base]]]
    most = _MOST_ROWS if len(series) < 4 else 8  # a tall panel would stretch all the others
    canvas, axes = layout.panels(
        len(series) + (len(rest) > 0), title=heading, height=0.7 + 0.18 * min(len(rest), most)
    )
    units = layout.units_of(fit.model)
    for panel, base in zip(axes, series, strict=False):
        _draw_series(panel, base, table.iloc[groups[base]], units)
    if series:
        shared_legend(canvas)
    if len(rest):
        _draw_gaps(axes[-1], rest, most)
    return canvas


def _draw_series(axes: Axes, base: str, rows: pd.DataFrame, units: Mapping[str, str]) -> None:
    """Draw along the axis with most labels, with a colour for each cell of the other axes."""
    cells = [split_name(name)[1] for name in rows.index]
    if len(set(map(len, cells))) > 1:  # Some label has a comma that reads as a separator.
        cells = [[("cell", name[len(base) + 1 : -1])] for name in rows.index]
    names = [axis or "position" for axis, _ in cells[0]]
    labels = np.array([[text for _, text in cell] for cell in cells])
    counts = np.array([len(set(column)) for column in labels.T])
    fixed = [f"{names[i]} {labels[0, i]}" for i in np.flatnonzero(counts == 1)]
    title, unit = ", ".join([base, *fixed]), units.get(base, "Value")
    along = int(counts.argmax())
    others = [i for i in np.flatnonzero(counts > 1) if i != along]
    groups = np.array([", ".join(cell) for cell in labels[:, others]])
    distinct = list(dict.fromkeys(groups.tolist()))
    if len(distinct) > len(PALETTE):
        axes.axline((rows["data"].iloc[0],) * 2, slope=1, color=COLOURS["grey"], linewidth=1)
        axes.scatter(rows["data"], rows["model"], 10, MODEL["color"], label="One cell")
        layout.label(axes, title, "Data", f"Model ({unit.lower()})")
        return

    ticks = list(dict.fromkeys(labels[:, along].tolist()))
    positions, ordered = layout.place(axes, ticks)
    x = positions[[ticks.index(text) for text in labels[:, along]]]
    for number, group in enumerate(distinct):
        at = np.flatnonzero(groups == group)
        at = at[np.argsort(x[at])]
        shift = 0 if ordered else 0.6 * (number - (len(distinct) - 1) / 2) / len(distinct)
        colour = PALETTE[number] if len(distinct) > 1 else None
        _draw_group(axes, x[at] + shift, rows.iloc[at], ordered and len(at) > 6, colour)
    layout.label(axes, title, layout.with_unit(names[along], units), unit)
    if len(distinct) > 1:
        layout.colour_key(axes, distinct, ", ".join(names[i] for i in others))


def _draw_group(
    axes: Axes, x: np.ndarray, rows: pd.DataFrame, joined: bool, colour: str | None
) -> None:
    tint: dict[str, Any] = {} if colour is None else {"color": colour}
    data, reach = np.asarray(rows["data"]), _REACH * np.asarray(rows["standard_error"])
    look: dict[str, Any] = (
        MODEL if joined else _POINT | {"markerfacecolor": "none", "markersize": 6}
    )
    axes.plot(x, np.asarray(rows["model"]), label="Model", zorder=3, **look | tint)
    dots: dict[str, Any] = (
        DATA | tint | {"label": "Data" if np.isnan(reach).all() else "Data, 95% interval"}
    )
    if len(x) > _FEW_POINTS and joined:
        dots["markersize"] = 2
        axes.plot(x, data, **dots)
        axes.fill_between(x, data - reach, data + reach, color=dots["color"], alpha=0.15, lw=0)
    else:
        axes.errorbar(x, data, np.nan_to_num(reach), linewidth=1, **dots)


def _draw_gaps(axes: Axes, rows: pd.DataFrame, most: int) -> None:
    gaps, unit = np.asarray(rows["z"]), "standard errors (shaded: 95%)"
    if np.isfinite(gaps).all():
        axes.axvspan(-_REACH, _REACH, color=COLOURS["grey"], alpha=0.15, linewidth=0)
    elif np.all(np.asarray(rows["data"]) != 0):
        gaps = 100 * np.asarray(rows["gap"]) / np.abs(np.asarray(rows["data"]))
        unit = "% of the data"
    else:
        gaps, unit = np.asarray(rows["gap"]), "the moments' own units"
    worst = np.sort(np.argsort(-np.abs(gaps))[:most])
    axes.barh(range(len(worst)), gaps[worst], height=0.6, color=MODEL["color"])
    axes.axvline(0, color=COLOURS["black"], linewidth=0.8)
    layout.label_rows(axes, [str(rows.index[i]) for i in worst])
    which = f": the {len(worst)} largest of {len(rows)}" if len(worst) < len(rows) else ""
    layout.label(axes, f"Model minus data{which}", f"In {unit}")


def _plot_estimates(fit: Fit, heading: str | None) -> Figure:
    """Draw the estimates on one axis; if their sizes differ much, the intervals as percentages."""
    errors, sizes = np.asarray(fit.standard_errors), np.abs(fit.x)
    known = np.isfinite(errors)
    reach = np.where(known, _REACH * errors, 0.0)
    units = layout.units_of(fit.model)
    names = [layout.with_unit(name, units) for name in fit.names]
    canvas, axes = figure(title=heading, panel_size=(7.5, 1.3 + 0.2 * len(errors)))
    x, axis = fit.x, "In each parameter's own units"
    if known.any() and sizes.min() > 0 and sizes.max() > _SAME_SCALE * sizes.min():
        x, reach, axis = np.zeros(len(x)), 100 * reach / sizes, "% of the estimate"
        axes.set_xscale("symlog", linthresh=100, linscale=3)
        axes.xaxis.set_major_formatter("{x:g}")
        if reach.max() < 100:
            axes.set_xscale("linear")
    rows = np.arange(len(x))
    axes.errorbar(x[known], rows[known], xerr=reach[known], **_POINT)
    axes.plot(x[~known], rows[~known], "x", color=COLOURS["vermilion"])
    layout.label_rows(axes, names)
    values = axes.secondary_yaxis("right")
    values.spines["right"].set_visible(False)
    values.tick_params(length=0)
    marks = np.select([known, np.isinf(errors)], ["", " (not identified)"], " (no interval)")
    texts = [f"{value:.4g}{mark}" for value, mark in zip(fit.x, marks, strict=True)]
    values.set_yticks(rows, texts, fontsize=8)
    layout.label(axes, "Estimates and 95% intervals", axis)
    return canvas
