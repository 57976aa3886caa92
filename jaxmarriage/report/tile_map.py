"""A map of the United States on which every state is a square of the same size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError
from jaxmarriage.data.us import us_states
from jaxmarriage.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LAYOUT = """
AK .. .. .. .. .. .. .. .. .. ME
.. .. .. .. .. .. .. .. .. VT NH
WA ID MT ND MN WI MI .. NY MA RI
OR NV WY SD IA IL IN OH PA NJ CT
CA UT CO NE MO KY WV VA MD DE ..
.. AZ NM KS AR TN NC SC DC .. ..
.. .. .. OK LA MS AL GA .. .. ..
HI .. .. TX .. .. .. .. FL .. ..
"""
TILES = {
    code: (row, column)
    for row, line in enumerate(_LAYOUT.strip().splitlines())
    for column, code in enumerate(line.split())
    if code != ".."
}
"""Each postal code's row, from the north, and column, from the west."""


def _grid(values: Any) -> Float[np.ndarray, "row column"]:
    """The values at their tiles, with NaN elsewhere."""
    if not hasattr(values, "items"):
        raise InputError(
            f"values is a {type(values).__name__}. Pass a dict or Series by state, such as "
            "dict(zip(model.states, values))."
        )
    grid, seen = np.full(np.max(list(TILES.values()), axis=0) + 1, np.nan), set()
    for state, value in values.items():
        code = us_states.find(state).code
        if code in seen:
            raise InputError(f"{code} is given twice, once as {state!r}. Give each state once.")
        seen.add(code)
        try:
            grid[TILES[code]] = np.nan if value is None else np.asarray(value, float).item()
        except (TypeError, ValueError):
            raise InputError(f"{code} has {value!r}. Give one number a state, or None.") from None
    return np.where(np.isfinite(grid), grid, np.nan)


def tile_map(
    values: Any,
    *,
    title: str | None = None,
    label: str | None = None,
    number_format: str | None = "{:.3g}",
    centre: float | None = None,
    limits: tuple[float, float] | None = None,
    axes: Axes | None = None,
) -> Figure:
    """Colour each state by a number.

    Args:
        values: A dict or Series by postal code, name or FIPS code. A state that is absent, or
            whose value is None, NaN or infinite, is left blank.
        title: The map's title.
        label: The colour bar's label.
        number_format: How to print each value in its tile; None prints the postal code alone.
        centre: Use a diverging scale that is symmetric about this value, such as zero.
        limits: The values at the two ends of the scale, to compare several maps.
        axes: A panel to draw on, in place of a new figure.

    Raises:
        InputError: For an unknown or repeated state, or a value that is not one number.
    """
    from matplotlib.patches import Rectangle

    grid = _grid(values)
    panel = axes or style.figure(panel_size=(7.5, 4.9))[1]
    shown = grid[np.isfinite(grid)]
    if limits is None and centre is not None:
        reach = np.abs(shown - centre).max(initial=0.0) or 1.0
        limits = (centre - reach, centre + reach)
    low, high = limits or (None, None)
    colours = style.SEQUENTIAL if centre is None else style.DIVERGING
    mesh = panel.pcolormesh(grid, cmap=colours, vmin=low, vmax=high, edgecolors="white", lw=1.5)
    canvas = cast("Figure", panel.figure)
    if shown.size:
        bar = canvas.colorbar(mesh, ax=panel, shrink=0.75)
        bar.set_label(label or "", parse_math=False, fontsize=9)
        bar.ax.tick_params(labelsize=8)

    for code, (row, column) in TILES.items():
        value, text, ink = grid[row, column], code, style.COLOURS["grey"]
        if np.isfinite(value):
            lightness = np.dot(mesh.to_rgba(value), [0.299, 0.587, 0.114, 0.0])
            ink = "black" if lightness > 0.5 else "white"
            text += f"\n{number_format.format(value)}" if number_format else ""
        else:
            corner = (column + 0.04, row + 0.04)
            panel.add_patch(Rectangle(corner, 0.92, 0.92, fill=False, ec="#D0D0D0", lw=0.6))
        panel.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8, color=ink)
    panel.set(aspect="equal", ylim=(len(grid), 0))
    panel.set_title(title or "", parse_math=False, fontsize=11)
    panel.set_axis_off()
    return canvas
