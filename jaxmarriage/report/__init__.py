"""Figures, tables and the HTML report. Matplotlib is imported only when a figure is made."""

import importlib
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from jaxmarriage.report.plots.state_economy.errors import event_table, fit_table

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
    "event_table",
    "figure",
    "fit_table",
    "save_figure",
    "save_table",
    "shared_legend",
]


def __getattr__(name: str) -> Any:
    """The 50-state economy's tables, which load that model."""
    if name not in ("event_table", "fit_table"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.plots.state_economy.errors"), name)
