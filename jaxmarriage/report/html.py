"""One self-contained HTML page for a fit, a solution or a model."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmarriage import __version__
from jaxmarriage.core import InputError, Model, Solution, atomic_write
from jaxmarriage.report.section import Section

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxmarriage.estimation import Diagnosis, Fit

_MOST_ROWS = 200
_WIDE_INCHES = 6.0
_SCREEN_DPI, _IMAGE_DPI = 100, 160


def write_report(
    subject: Fit | Solution | Model,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    diagnosis: Diagnosis | None = None,
    notes: str | Sequence[str] = (),
    sections: Iterable[Section] = (),
) -> Path:
    """Write a report that has no scripts and loads nothing from the network.

    Args:
        subject: A fit, a solution, or a model to solve. A user's own model will do.
        path: The file, which is replaced in one step.
        title: The heading. By default it names the model.
        diagnosis: A fit's diagnosis. By default one is made, without the exact Hessian.
        notes: Paragraphs on the data and the assumptions, shown beside the estimates.
        sections: Further sections, shown after the model's own.

    Returns:
        The path.
    """
    from jaxmarriage.report import contents

    sections = [sections] if isinstance(sections, Section) else list(sections)
    for section in [section for section in sections if not isinstance(section, Section)]:
        raise InputError(f"sections holds {section!r}. Wrap each in jm.report.Section(title, ...).")
    heading, parts = contents.describe(subject, diagnosis, _texts(notes), sections)
    page = render(title or heading, parts)
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))
    return Path(path)


def render(title: str, sections: Sequence[Section]) -> str:
    """Return the page. All text is escaped, and figures are embedded."""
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
            "alerts": _texts(section.alerts),
            "paragraphs": _texts(section.paragraphs),
            "figures": [_image(canvas, section.title) for canvas in section.figures],
            "tables": [_table(frame) for frame in section.tables],
            "listing": section.listing,
        }
        for section in sections
    ]
    template = environment.get_template("report.html")
    return template.render(title=title, sections=prepared, version=__version__)


def _texts(text: str | Sequence[str]) -> list[str]:
    return [text] if isinstance(text, str) else list(text)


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
    }


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    from jaxmarriage.data.formats import flatten

    shown = flatten(frame.head(_MOST_ROWS))
    return {
        "header": [str(name).replace("_", " ") for name in shown.columns],
        "numeric": [dtype.kind in "fiu" for dtype in shown.dtypes],
        "rows": [[_cell(value) for value in row] for row in shown.itertuples(index=False)],
        "omitted": len(frame) - len(shown),
    }


def _cell(value: Any) -> str:
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:.4g}"
