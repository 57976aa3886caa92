"""One colour-blind-safe look for every figure.

The style is set on each figure's own axes. Neither `rcParams` nor pyplot is touched, so a user's
plots keep their look, no display is needed and figures need no closing.
"""

from __future__ import annotations

import functools
import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "black": "#222222",
    "grey": "#8C8C8C",
}
"""Okabe and Ito's palette, with grey in place of its yellow, which is faint on white."""

PALETTE = tuple(COLOURS.values())
LINE_STYLES = ("-", "--", "-.", ":")
"""Dashes that tell lines apart without their colour."""
SEQUENTIAL = "cividis"
DIVERGING = "RdBu_r"

MODEL: dict[str, Any] = {"color": COLOURS["blue"], "linewidth": 2.0}
"""Keywords of `plot` for our model."""
DATA: dict[str, Any] = {"color": COLOURS["black"], "linestyle": "", "marker": "o", "markersize": 3}
"""Keywords of `plot` or `errorbar` for data."""
REFERENCE: dict[str, Any] = {"color": COLOURS["vermilion"], "linestyle": "--", "linewidth": 1.5}
"""Keywords of `plot` for a published result or a baseline."""
ALTERNATIVE: dict[str, Any] = {"color": COLOURS["orange"], "linestyle": "-.", "linewidth": 2.0}
"""Keywords of `plot` for a counterfactual."""


@functools.cache
def _figure_class() -> type[Figure]:
    import matplotlib
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """A figure that a notebook displays although pyplot does not know of it."""

        def savefig(self, fname: Any, **options: Any) -> None:
            """Embed TrueType fonts, since many journals refuse Matplotlib's Type 3."""
            with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
                super().savefig(fname, **options)

        def _repr_png_(self) -> bytes:
            image = io.BytesIO()
            self.savefig(image, format="png")
            return image.getvalue()

    return NotebookFigure


def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    title: str | None = None,
    note: str | None = None,
    panel_size: tuple[float, float] = (4.2, 3.1),
    **options: Any,
) -> tuple[Figure, Any]:
    """Make a figure of styled panels.

    Args:
        rows: Rows of panels.
        columns: Columns of panels.
        title: A heading over all the panels.
        note: Small print under them, such as the source. Like the title, it is plain text.
        panel_size: Width and height of each panel, in inches.
        **options: For `Figure.subplots`, such as `sharex=True` or `squeeze=False`.

    Returns:
        The figure and its axes, as from `pyplot.subplots`.
    """
    size = (panel_size[0] * columns, panel_size[1] * rows + 0.3 * (bool(title) + bool(note)))
    canvas = _figure_class()(figsize=size, layout="constrained", facecolor="white")
    axes = canvas.subplots(rows, columns, **options)
    for panel in canvas.axes:
        style_axes(panel)
    if title:
        lines = textwrap.fill(title, max(int(8.5 * size[0]), 1))
        canvas.suptitle(lines, fontsize=13, fontweight="bold", parse_math=False)
    if note:
        lines = textwrap.fill(note, max(int(16 * size[0]), 1))
        canvas.supxlabel(lines, fontsize=8, color="#555555", parse_math=False)
    return canvas, axes


def style_axes(axes: Axes) -> None:
    """Give existing axes the palette, a light grid and an open frame."""
    axes.set_prop_cycle(color=PALETTE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(COLOURS["grey"])
    axes.tick_params(color=COLOURS["grey"], labelsize=9)
    for title in (axes.xaxis.label, axes.yaxis.label, axes.xaxis.offsetText, axes.yaxis.offsetText):
        title.set_fontsize(9)
    axes.grid(color="#E8E8E8", linewidth=0.7)
    axes.set_axisbelow(True)


def shared_legend(canvas: Figure, only: Sequence[str] | None = None) -> None:
    """Give the panels one legend, naming each label once: over them, or beside a titled figure.

    Args:
        canvas: The figure.
        only: The labels to show. By default, all.
    """
    entries = {}
    for panel in canvas.axes:
        handles, labels = panel.get_legend_handles_labels()
        for name, handle in zip(labels, handles, strict=True):
            entries.setdefault(name, handle)
    entries = {name: x for name, x in entries.items() if only is None or name in only}
    place: dict[str, Any] = {"loc": "outside right center"}
    if not canvas.get_suptitle() and sum(len(x) + 8 for x in entries) < 13 * canvas.get_figwidth():
        place = {"loc": "outside upper center", "ncols": max(len(entries), 1)}
    box = canvas.legend(entries.values(), entries, frameon=False, fontsize=9, **place)
    for text in box.get_texts():
        text.set_parse_math(False)


def _prepared(path: str | Path, suffix: str) -> Path:
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path if path.suffix else path.with_suffix(suffix)


def save_figure(canvas: Figure, path: str | Path, *, dpi: int = 130) -> Path:
    """Write a figure, making its folder. The suffix sets the format; the default is PNG."""
    path = _prepared(path, ".png")
    canvas.savefig(path, dpi=dpi)
    return path


def save_table(table: pd.DataFrame, path: str | Path, *, index: bool = True) -> Path:
    """Write a table as CSV, making its folder.

    Text that a spreadsheet would run as a formula is given a leading apostrophe.
    """
    from jaxmarriage.data.writing import write_csv

    path = _prepared(path, ".csv")
    write_csv(table if index else table.reset_index(drop=True), path)
    return path
