"""A fit beside its data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core.names import split_name
from jaxmarriage.report.plots.panels import label_rows, panels, positions
from jaxmarriage.report.style import COLOURS, DATA, MODEL, figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Fit

_MOST_PANELS, _MOST_ROWS = 24, 25
_POINT = {"color": MODEL["color"], "marker": "D", "markersize": 5, "linestyle": ""}


def plot_fit(fit: Fit) -> Figure:
    """Draw each moment beside the data's 95% interval, or a likelihood's estimates with theirs.

    Moments that differ along one axis get a panel each. Single numbers share one, which shows
    their gaps in standard errors or, without those, as a share of the data.
    """
    if fit.moments is None:
        return _plot_estimates(fit)
    table = fit.moment_frame()
    bases = np.array([split_name(name)[0] for name in table.index])
    groups = {base: table.loc[bases == base] for base in dict.fromkeys(bases.tolist())}
    series = {base: rows for base, rows in groups.items() if len(rows) > 1}
    series = dict(list(series.items())[:_MOST_PANELS])
    rest = table.loc[~np.isin(bases, list(series))]

    canvas, axes = panels(
        len(series) + (len(rest) > 0),
        title=None if fit.converged else "The search did not converge",
        height=max(2.7, 1.0 + 0.2 * min(len(rest), _MOST_ROWS)),
    )
    for panel, (base, rows) in zip(axes, series.items(), strict=False):
        _draw_series(panel, base, rows)
    if series:
        axes[0].legend(frameon=False, fontsize=9)
    if len(rest):
        _draw_gaps(axes[-1], rest)
    return canvas


def _draw_series(axes: Axes, base: str, rows: pd.DataFrame) -> None:
    cells = [split_name(name)[1] for name in rows.index]
    varying = [i for i in range(len(cells[0])) if len({cell[i] for cell in cells}) > 1]
    fixed = [f"{axis} {label}" for i, (axis, label) in enumerate(cells[0]) if i not in varying]
    axes.set_title(", ".join([base, *fixed]), parse_math=False, fontsize=11)
    data, model = np.asarray(rows["data"]), np.asarray(rows["model"])
    reach = np.nan_to_num(1.96 * np.asarray(rows["standard_error"]))
    labels = [", ".join(cell[i][1] for i in varying) for cell in cells]
    x, ordered = positions(labels)
    if not ordered and len(rows) > 12:
        axes.axline((data[0], data[0]), slope=1, color=COLOURS["grey"], linewidth=1)
        axes.scatter(data, model, 10, MODEL["color"], label="One cell")
        axes.set(xlabel="Data", ylabel="Model")
        return
    order = np.argsort(x)
    style = MODEL if ordered and len(rows) > 6 else _POINT
    axes.plot(x[order], model[order], label="Model", **style)
    axes.errorbar(x, data, reach, label="Data, 95%" if reach.any() else "Data", linewidth=1, **DATA)
    if len(rows) <= 6 or not ordered:
        tilt = {} if ordered else {"rotation": 30, "ha": "right"}
        axes.set_xticks(x, labels, parse_math=False, **tilt)
        axes.margins(x=0.12)
    axes.set_xlabel(", ".join(cells[0][i][0] for i in varying), parse_math=False)


def _draw_gaps(axes: Axes, rows: pd.DataFrame) -> None:
    gaps, unit = np.asarray(rows["z"]), "standard errors"
    if np.isfinite(gaps).all():
        axes.axvspan(-1.96, 1.96, color=COLOURS["grey"], alpha=0.15, linewidth=0)
    elif np.all(np.asarray(rows["data"]) != 0):
        gaps, unit = (
            100 * np.asarray(rows["gap"]) / np.abs(rows["data"].to_numpy()),
            "% of the data",
        )
    else:
        gaps, unit = np.asarray(rows["gap"]), "the moments' own units"
    worst = np.sort(np.argsort(-np.abs(gaps))[:_MOST_ROWS])
    axes.barh(range(len(worst)), gaps[worst], height=0.6, color=MODEL["color"])
    axes.axvline(0, color=COLOURS["black"], linewidth=0.8)
    label_rows(axes, [str(rows.index[i]) for i in worst])
    which = f", the {len(worst)} largest" if len(worst) < len(rows) else ""
    axes.set(title=f"Model minus data{which}", xlabel=f"In {unit}")


def _plot_estimates(fit: Fit) -> Figure:
    errors = np.asarray(fit.standard_errors)
    canvas, axes = figure(panel_size=(6.5, 1.3 + 0.2 * len(errors)))
    reach = np.where(np.isfinite(errors), 1.96 * errors, 0.0)
    axes.errorbar(fit.x, range(len(errors)), xerr=reach, **_POINT)
    marks = np.where(np.isfinite(errors), "", " (no interval)")
    label_rows(axes, [name + mark for name, mark in zip(fit.names, marks, strict=True)])
    axes.set_title("Estimates and 95% intervals" if fit.converged else "Not converged")
    return canvas
