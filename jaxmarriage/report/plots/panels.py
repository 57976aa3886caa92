"""Layout and labels for figures whose panels come from a model's own names."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Model, Solution, registry, suggest
from jaxmarriage.core.model.names import split_name
from jaxmarriage.core.model.solving import raise_failure
from jaxmarriage.parallel import Scenarios
from jaxmarriage.report.style import LINE_STYLES, PALETTE, SEQUENTIAL, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TICKS, _LONGEST_NAME = 16, 48


def panels(
    count: int,
    *,
    title: str | None = None,
    note: str | None = None,
    height: float = 0.0,
    most_columns: int = 4,
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, which shrink as they multiply so that it fits a page."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 12 else 4
    columns = min(columns, most_columns)
    width, usual = {1: (6.0, 3.4), 2: (4.6, 3.0), 3: (3.7, 2.7), 4: (2.9, 2.15)}[columns]
    size = (width, max(height, usual))
    rows = -(-count // columns)
    canvas, axes = figure(rows, columns, title=title, note=note, panel_size=size, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    if columns == 4:
        for panel in canvas.axes:
            panel.locator_params(nbins=4)
    return canvas, list(axes.flat[:count])


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes in plain text, on as many lines as its size needs."""
    width, height = (
        np.multiply(axes.get_position(original=True).size, axes.figure.bbox.size) / axes.figure.dpi
    )
    axes.set_title(_wrapped(title, max(14 * width, 32)), parse_math=False, fontsize=10)
    axes.set_xlabel(_wrapped(x, max(15 * width, 28)), parse_math=False)
    axes.set_ylabel(_wrapped(y, 18 * height), parse_math=False)


def _wrapped(text: str, width: float) -> str:
    """Break at spaces, and in a cell's name before its bracket and after its commas."""
    spaced = re.sub(r"(?=\[)|(?<=,)(?=\S)", lambda _: " \0", text)
    lines = textwrap.fill(spaced, max(int(width), 24), break_long_words=False)
    return lines.replace(" \0", "").replace("\0", "")


def shortened(name: str) -> str:
    """A name; if it is very long, without the names of its axes, and then without its middle."""
    if len(name) > _LONGEST_NAME:
        name = re.sub(r"(?<=[\[,])\w+=", "", name)
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def label_rows(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows of a panel from the top down, as plain text."""
    axes.set_yticks(range(len(names)), list(map(shortened, names)), parse_math=False, fontsize=8)
    axes.set_ylim(len(names) - 0.5, -0.5)


def label_columns(axes: Axes, names: Sequence[str]) -> None:
    """Name the columns of a panel, on a slant."""
    slant: dict[str, Any] = {
        "rotation": 45,
        "ha": "right",
        "rotation_mode": "anchor",
        "fontsize": 8,
    }
    axes.set_xticks(range(len(names)), list(map(shortened, names)), parse_math=False, **slant)


def place(axes: Axes, labels: Sequence[Any]) -> tuple[np.ndarray, bool]:
    """Put distinct labels along the x axis. Return their positions, and if they are numbers."""
    texts = [str(each) for each in labels]
    x = as_numbers(texts)
    if x is not None:
        if len(x) <= 6:
            axes.set_xticks(x, texts)
        elif np.all(x == x.round()):
            axes.locator_params(axis="x", integer=True)
        return x, True
    every = -(-len(texts) // _MOST_TICKS)
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, texts)) > 24 else {}
    shown = list(map(shortened, texts[::every]))
    axes.set_xticks(range(0, len(texts), every), shown, parse_math=False, **slant)
    axes.set_xlim(-0.5, len(texts) - 0.5)
    return np.arange(len(texts)), False


def as_numbers(labels: Sequence[str]) -> np.ndarray | None:
    """The labels as finite numbers, or None if any is a word."""
    try:
        numbers = np.array(labels, dtype=float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def line_looks(names: Sequence[str]) -> list[dict[str, Any]]:
    """Keywords of `plot` that tell lines apart by colour and by dashes, with their labels.

    More lines than the palette has colours run from dark to light, and only four are labelled.
    """
    from matplotlib import colormaps

    if len(names) <= len(PALETTE):
        looks = zip(names, PALETTE, itertools.cycle(LINE_STYLES), strict=False)
        return [{"label": name, "color": c, "linestyle": dashes} for name, c, dashes in looks]
    colours = colormaps[SEQUENTIAL](np.linspace(0, 0.9, len(names)))
    named = np.linspace(0, len(names) - 1, 4).round()
    return [
        {"label": name if i in named else "", "color": colours[i], "linewidth": 1.0}
        for i, name in enumerate(names)
    ]


def legend(axes: Axes, title: str = "", **entries: Any) -> None:
    """Name a panel's lines in plain text, if any has a label."""
    if axes.get_legend_handles_labels()[0]:
        small: dict[str, Any] = {
            "fontsize": 7,
            "title_fontsize": 7,
            "framealpha": 0.7,
            "edgecolor": "none",
        }
        box = axes.legend(title=title, **small, **entries)
        for text in (box.get_title(), *box.get_texts()):
            text.set_parse_math(False)


def colour_key(axes: Axes, names: Sequence[str], title: str) -> None:
    """Say what the palette's colours stand for in one panel."""
    from matplotlib.patches import Patch

    legend(axes, title, handles=[Patch(color=c) for c in PALETTE[: len(names)]], labels=names)


def units_of(model: Model) -> dict[str, str]:
    """What moments, axes and parameters are measured in. A model's own `units()` has the say."""
    while isinstance(model, Scenarios):
        model = model.model
    own = getattr(model, "units", None)
    found: Any = own() if callable(own) else {}
    if not isinstance(found, Mapping):
        raise InputError(f'units() gave {found!r}. Return a dict, such as {{"married": "Share"}}.')
    return registry.plotter(type(model), "units")(model) | {k: str(v) for k, v in found.items()}


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """The name of an axis or a parameter, followed by its unit if that is known."""
    unit = units.get(name.partition("[")[0])
    return f"{name} ({unit})" if unit else name


def cells_by_moment(names: Iterable[str]) -> dict[str, list[int]]:
    """The positions of each moment's cells, in the order of first appearance."""
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(split_name(name)[0], []).append(position)
    return groups


def choose(names: str | Iterable[str] | None, known: Iterable[str], kind: str) -> list[str]:
    """The names that were asked for, or else all that are known."""
    known = list(known)
    names = [names] if isinstance(names, str) else list(() if names is None else names)
    for name in names:
        if name not in known:
            raise InputError(f"There is no {kind} named {name!r}. {suggest(str(name), known)}")
    return list(dict.fromkeys(names)) or known


def require_solved(solution: Solution) -> None:
    """Refuse a batch, or a failed solve, whose figure would be blank."""
    if solution.model is None or np.ndim(solution.converged):
        raise InputError("This needs one solution, from model.solve(), and not a batch.")
    if not solution.converged:
        raise_failure(solution)
