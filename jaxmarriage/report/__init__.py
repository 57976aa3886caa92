"""Figures, tables and the HTML report. Matplotlib is imported only when a figure is made."""

from jaxmarriage.report.section import Section
from jaxmarriage.report.style import (
    ALTERNATIVE,
    COLOURS,
    DATA,
    DIVERGING,
    MODEL,
    PALETTE,
    REFERENCE,
    SEQUENTIAL,
    figure,
    save_figure,
    save_table,
    shared_legend,
)

__all__ = [
    "ALTERNATIVE",
    "COLOURS",
    "DATA",
    "DIVERGING",
    "MODEL",
    "PALETTE",
    "REFERENCE",
    "SEQUENTIAL",
    "Section",
    "figure",
    "save_figure",
    "save_table",
    "shared_legend",
]
