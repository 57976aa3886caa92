"""One self-contained HTML page for a fit, a solution or a model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxmarriage import __version__
from jaxmarriage.core import InputError, Model, Solution, atomic_write
from jaxmarriage.report.markup import fill
from jaxmarriage.report.section import Section

if TYPE_CHECKING:
    from jaxmarriage.estimation import Diagnosis, Fit

_MOST_ROWS = 1000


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
    notes = [notes] if isinstance(notes, str) else list(notes)
    heading, parts = contents.describe(subject, diagnosis, notes, sections)
    page = render(title or heading, parts)
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))
    return Path(path)


def render(title: str, sections: Sequence[Section]) -> str:
    """Return the page. All text is escaped, and figures are embedded."""
    return fill("report.html", sections, _MOST_ROWS, title=title, version=__version__)
