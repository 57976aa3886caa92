"""One titled part of the HTML report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Section:
    """A heading with text, then figures, then tables. Text is never read as HTML.

    Attributes:
        title: The heading, which also goes in the list of contents.
        paragraphs: One string, or several.
        figures: Matplotlib figures. Small ones sit side by side where the page is wide enough.
        tables: Data frames. An index that merely numbers the rows is left out. Numbers have four
            digits, unless a frame's `attrs["number_format"]` is a format such as "{:.2f}".
        alerts: Sentences that a reader must not miss, shown first.
        listing: Text whose line breaks and spaces matter, shown last.
        details: Data frames by caption, each folded away until the reader opens it.
        finding: A sentence or two for the summary that opens the report, as its alerts are.
    """

    title: str
    paragraphs: str | Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[pd.DataFrame] = ()
    alerts: Sequence[str] = ()
    listing: str = ""
    details: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    finding: str = ""


def texts(text: str | Sequence[str]) -> list[str]:
    """A section's paragraphs or alerts, of which one may stand alone."""
    return [text] if isinstance(text, str) else list(text)
