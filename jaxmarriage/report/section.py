"""One titled part of the HTML report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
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
        tables: Data frames. An index that merely numbers the rows is left out.
        alerts: Sentences that a reader must not miss, shown first.
        listing: Text whose line breaks and spaces matter, shown last.
    """

    title: str
    paragraphs: str | Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[pd.DataFrame] = ()
    alerts: Sequence[str] = ()
    listing: str = ""
