"""Layout for figures whose panels and labels come from a user's names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.report.style import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def panels(
    count: int, *, title: str | None = None, height: float = 2.7
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, two or three abreast."""
    columns = min(count, 2 if count <= 4 else 3)
    size = (4.6 if count > 1 else 6.5, height)
    canvas, axes = figure(
        -(-count // columns), columns, title=title, panel_size=size, squeeze=False
    )
    for spare in axes.flat[count:]:
        spare.remove()
    return canvas, list(axes.flat[:count])


def label_rows(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows of a panel from the top down, as plain text."""
    shown = [name if len(name) <= 42 else f"{name[:20]}…{name[-21:]}" for name in names]
    axes.set_yticks(range(len(names)), shown, parse_math=False, fontsize=8)
    axes.set_ylim(len(names) - 0.5, -0.5)


def positions(labels: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Place labels along an axis, and say whether they are numbers."""
    try:
        return np.array(labels, dtype=float), True
    except ValueError:
        return np.arange(len(labels)), False
