"""Sections as HTML. All text is escaped, and figures are embedded."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.report.section import Section, texts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_COLUMNS, _LONG_TEXT = 40, 40
_HEADINGS = {"standard_error": "standard error", "mostly_by": "mostly by"}
_WIDE_INCHES = 6.0
_SCREEN_DPI, _IMAGE_DPI = 100, 150
_LEGIBLE_DPI = 72
"""On a page too narrow to give a wide figure this many pixels an inch, it scrolls sideways."""


def fill(template: str, sections: Sequence[Section], most_rows: int, **values: Any) -> str:
    """Fill one of the package's templates with sections, cutting their tables at `most_rows`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmarriage.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    prepared = [
        {
            "title": section.title,
            "alerts": texts(section.alerts),
            "paragraphs": texts(section.paragraphs),
            "figures": [_image(canvas, section.title) for canvas in section.figures],
            "tables": [_table(frame, most_rows) for frame in section.tables],
            "details": {name: _table(frame, most_rows) for name, frame in section.details.items()},
            "listing": section.listing,
        }
        for section in sections
    ]
    return environment.get_template(template).render(sections=prepared, **values)


def _image(canvas: Figure, fallback: str) -> dict[str, Any]:
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=_IMAGE_DPI)
    width, height = canvas.get_size_inches()
    titles = filter(None, [canvas.get_suptitle(), *(axes.get_title() for axes in canvas.axes)])
    return {
        "png": base64.b64encode(image.getvalue()).decode(),
        "description": "; ".join(titles) or fallback,
        "width": round(width * _SCREEN_DPI),
        "height": round(height * _SCREEN_DPI),
        "wide": width > _WIDE_INCHES,
        "least_width": min(round(width * _LEGIBLE_DPI), 900),
    }


def _table(frame: pd.DataFrame, most_rows: int) -> dict[str, Any]:
    from jaxmarriage.data.formats.binary import flatten

    shown = flatten(frame.iloc[:most_rows, :_MOST_COLUMNS])
    spelling = frame.attrs.get("number_format")
    rows = [[_cell(value, spelling) for value in row] for row in shown.itertuples(index=False)]
    kinds = [
        "number" if dtype.kind in "fiu" else "prose" if _is_prose([r[i] for r in rows]) else ""
        for i, dtype in enumerate(shown.dtypes)
    ]
    beyond = {"rows": len(frame) - most_rows, "columns": frame.shape[1] - _MOST_COLUMNS}
    return {
        "header": [_HEADINGS.get(name, name) for name in map(str, shown.columns)],
        "kinds": kinds,
        "rows": rows,
        "omitted": " and ".join(
            f"{count} more {what}" for what, count in beyond.items() if count > 0
        ),
    }


def _is_prose(cells: Sequence[str]) -> bool:
    return any(len(cell) > _LONG_TEXT * (1 if " " in cell else 1.5) for cell in cells)


def _cell(value: Any, spelling: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    if spelling:
        return spelling.format(number)
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:.4g}"
