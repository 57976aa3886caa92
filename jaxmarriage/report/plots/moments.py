"""The moments of any model: one solution's, or a sweep's."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Model, Solution
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.core.model.names import Layout
from jaxmarriage.report.plots import panels as layout
from jaxmarriage.report.style import MODEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.parallel import Sweep

_MOST_PANELS, _MOST_ROWS, _FEW_POINTS = 12, 25, 20


def units(model: Model) -> dict[str, str]:
    """Nothing is known of a user's model but what its own `units()` says."""
    return {}


def plot_solution(solution: Solution, moments: Sequence[str] | None = None) -> Figure:
    """Draw each array of moments along its longest axis, and single numbers as bars.

    Args:
        solution: Any model's solution.
        moments: The moments to draw. By default, the first 12 arrays and 25 single numbers.
    """
    layout.require_solved(solution)
    found = _chosen(solution.moments(), moments)
    shapes, known = layouts(found, solution.model), layout.units_of(solution.model)
    arrays = [name for name in found if found[name].ndim][: None if moments else _MOST_PANELS]
    numbers = [name for name in found if not found[name].ndim][: None if moments else _MOST_ROWS]
    canvas, axes = layout.panels(
        len(arrays) + bool(numbers),
        note=_left_out(len(arrays) + len(numbers), len(found)),
        height=0.8 + 0.2 * len(numbers),
    )
    for panel, name in zip(axes, arrays, strict=False):
        _draw_array(panel, found[name], shapes[name], known)
    if numbers:
        values = [found[name] for name in numbers]
        bars = axes[-1].barh(range(len(numbers)), values, 0.6, color=MODEL["color"])
        axes[-1].bar_label(bars, fmt="{:.4g}", padding=3, fontsize=8)
        axes[-1].margins(x=0.2)
        layout.label_rows(axes[-1], [layout.with_unit(name, known) for name in numbers])
        layout.label(axes[-1], "Moments", "Value")
    return canvas


def plot_sweep(sweep: Sweep, moments: Sequence[str] | None = None) -> Figure:
    """Draw moments against the first swept parameter; a point that failed leaves a gap.

    Args:
        sweep: The sweep. If it crosses lists, each value of the other parameters has a line.
        moments: The moments to draw. By default, the first 12.
    """
    found = _chosen(sweep.moments(), moments)
    names = list(found)[: None if moments else _MOST_PANELS]
    count = len(sweep.converged)
    points = {name: np.asarray(x) for name, x in sweep.points.items() if x.ndim == 1}
    along = next(iter(points), "point")
    x = points.pop(along, np.arange(count))
    crossed = points if len(np.unique(x)) < count else {}
    lines: dict[str, list[int]] = {}
    for row in np.argsort(x, kind="stable").tolist():
        lines.setdefault(", ".join(f"{k}={v[row]:g}" for k, v in crossed.items()), []).append(row)

    failed = count - int(np.sum(sweep.converged))
    canvas, axes = layout.panels(
        len(names),
        title=f"{failed} of {count} points failed" if failed else None,
        note=_left_out(len(names), len(found)),
    )
    known = layout.units_of(sweep.model)
    axis = layout.with_unit(along, known)
    if points and not crossed:
        axis += f", moving with {', '.join(points)}"
    shapes = layouts({name: found[name][0] for name in names}, sweep.model)
    for panel, name in zip(axes, names, strict=True):
        cells = [cell.removeprefix(name).strip("[]") for cell in shapes[name].cells()]
        values = found[name].reshape(count, -1)
        curves = {
            ", ".join(filter(None, (cell, line))): (x[rows], values[rows, column])
            for (line, rows), (column, cell) in itertools.product(lines.items(), enumerate(cells))
        }
        for curve, look in zip(curves.values(), layout.line_looks(list(curves)), strict=True):
            panel.plot(*curve, marker="." if len(curve[0]) < _FEW_POINTS else "", **look)
        panel.update_datalim(np.column_stack([x, x])[np.isfinite(x)], updatey=False)
        layout.label(panel, name, axis, known.get(name, "Value"))
        layout.legend(panel)
    return canvas


def _chosen(found: dict[str, Any], names: Sequence[str] | None) -> dict[str, np.ndarray]:
    if not found:
        raise InputError("This model has no moments to draw. Define moments(self).")
    return {name: np.asarray(found[name]) for name in layout.choose(names, found, "moment")}


def _left_out(shown: int, count: int) -> str | None:
    return f"{shown} of {count} moments. Name others with moments=[...]." if shown < count else None


def _draw_array(axes: Axes, values: np.ndarray, shape: Layout, known: Mapping[str, str]) -> None:
    along = int(np.argmax(values.shape))
    x, ordered = layout.place(axes, shape.labels[along])
    others = [i for i in range(values.ndim) if i != along]
    cells = [", ".join(map(str, c)) for c in itertools.product(*(shape.labels[i] for i in others))]
    style: dict[str, Any] = {"marker": "." if len(x) < _FEW_POINTS else ""}
    style = style if ordered else {"marker": "o", "linestyle": ""}
    lines = np.moveaxis(values, along, -1).reshape(-1, len(x))
    for line, look in zip(lines, layout.line_looks(cells), strict=True):
        axes.plot(x, line, **look | style)
    axis = layout.with_unit(shape.axes[along] or "position", known)
    layout.label(axes, shape.name, axis, known.get(shape.name, "Value"))
    layout.legend(axes, ", ".join(filter(None, (shape.axes[i] for i in others))))
