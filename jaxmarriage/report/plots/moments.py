"""The moments of any model: one solution's, or a sweep's."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.core.frames import layouts
from jaxmarriage.core.names import Layout
from jaxmarriage.report.plots.panels import label_rows, panels, positions
from jaxmarriage.report.style import MODEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxmarriage.parallel import Sweep

_MOST_PANELS, _MOST_ROWS, _MOST_LABELS = 12, 25, 8


def plot_solution(solution: Solution, moments: Sequence[str] | None = None) -> Figure:
    """Draw each array of moments along its longest axis, and single numbers as bars.

    Args:
        solution: Any model's solution.
        moments: The moments to draw. By default, the first 12 arrays and 25 single numbers.
    """
    found = _chosen(solution.moments(), moments)
    shapes = layouts(found, solution.model)
    arrays = [name for name in found if found[name].ndim][: None if moments else _MOST_PANELS]
    numbers = [name for name in found if not found[name].ndim][: None if moments else _MOST_ROWS]
    height = max(2.7, 1.0 + 0.2 * len(numbers))
    canvas, axes = panels(len(arrays) + bool(numbers), height=height)
    for panel, name in zip(axes, arrays, strict=False):
        _draw_array(panel, found[name], shapes[name])
    if numbers:
        axes[-1].barh(range(len(numbers)), [found[name] for name in numbers], color=MODEL["color"])
        label_rows(axes[-1], numbers)
        axes[-1].set_title("Moments")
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
    lines: dict[str, list[int]] = {}
    for row in np.argsort(x, kind="stable").tolist():
        crossed = points if len(np.unique(x)) < count else {}
        lines.setdefault(", ".join(f"{k}={v[row]:g}" for k, v in crossed.items()), []).append(row)

    failed = count - int(np.sum(sweep.converged))
    canvas, axes = panels(
        len(names), title=f"{failed} of {count} points failed" if failed else None
    )
    shapes = layouts({name: found[name][0] for name in names}, sweep.model)
    for panel, name in zip(axes, names, strict=True):
        cells = [cell.removeprefix(name).strip("[]") for cell in shapes[name].cells()]
        values = found[name].reshape(count, -1)
        for (line, rows), (column, cell) in itertools.product(lines.items(), enumerate(cells)):
            label = ", ".join(filter(None, (cell, line)))
            panel.plot(x[rows], values[rows, column], ".-" if len(rows) < 20 else "-", label=label)
        _finish(panel, name, along)
    return canvas


def _chosen(found: dict[str, Any], names: Sequence[str] | None) -> dict[str, np.ndarray]:
    names = [names] if isinstance(names, str) else names or list(found)
    for name in [name for name in names if name not in found]:
        raise InputError(f"There is no moment named {name!r}. {suggest(name, found)}")
    if not names:
        raise InputError("This model has no moments to draw. Define moments(self).")
    return {name: np.asarray(found[name]) for name in names}


def _draw_array(axes: Axes, values: np.ndarray, layout: Layout) -> None:
    along = int(np.argmax(values.shape))
    labels = [str(label) for label in layout.labels[along]]
    x, ordered = positions(labels)
    others = itertools.product(*(each for i, each in enumerate(layout.labels) if i != along))
    style = "o" if not ordered else ".-" if len(x) < 20 else "-"
    for line, cell in zip(np.moveaxis(values, along, -1).reshape(-1, len(x)), others, strict=True):
        axes.plot(x, line, style, label=", ".join(map(str, cell)))
    if not ordered:
        every = -(-len(x) // _MOST_ROWS)
        axes.set_xticks(x[::every], labels[::every], rotation=45, ha="right", parse_math=False)
    _finish(axes, layout.name, layout.axes[along])


def _finish(axes: Axes, title: str, along: str) -> None:
    axes.set_title(title, parse_math=False)
    axes.set_xlabel(along, parse_math=False)
    if 1 < len(axes.lines) <= _MOST_LABELS:
        for text in axes.legend(frameon=False, fontsize=8).get_texts():
            text.set_parse_math(False)
