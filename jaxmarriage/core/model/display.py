"""Showing a model's parameters, and laying out plain tables."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmarriage.core.errors import InputError
from jaxmarriage.core.model.fields import SettingSpec
from jaxmarriage.core.model.parameters import declared
from jaxmarriage.core.transforms.tracing import is_traced

NO_MATHS = "tex2jax_ignore mathjax_ignore"
"""The classes that stop a notebook from typesetting the text between two dollar signs."""

_UNLISTABLE = (InputError, TypeError, ValueError)  # batched by vmap, or holding other leaves


def align(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Lay out rows of text in columns; those in `right` are flush right."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    lines = (
        "  ".join(
            cell.rjust(width) if i in right else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def preformatted(text: str) -> str:
    """Text as HTML, for notebooks."""
    return f"<pre>{html.escape(text)}</pre>"


def text_table(part: Any) -> str:
    """Each parameter with its value, domain, symbol and meaning, then the settings."""
    try:
        return f"{type(part).__name__}\n{align(parameter_rows(part))}"
    except _UNLISTABLE:
        return f"{type(part).__name__}(...)"


def html_table(part: Any) -> str:
    """The same table as HTML, for notebooks."""
    try:
        header, *rows = parameter_rows(part)
    except _UNLISTABLE:
        return preformatted(text_table(part))

    def line(cells: Sequence[str], tag: str) -> str:
        opening = f'<{tag} style="padding: 0.25em 0.6em; text-align: left">'
        return f"<tr>{''.join(f'{opening}{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return (
        f'<table class="{NO_MATHS}"><caption>{html.escape(type(part).__name__)}</caption>'
        f"<thead>{line(header, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"
    )


def parameter_rows(part: Any) -> list[list[str]]:
    """A header, then a row for each parameter and each setting."""
    rows = [["name", "value", "domain", "symbol", "meaning"]]
    for name, found in part.parameters().items():
        spec, shape = found.spec, found.layout.shape
        axes = f"[{', '.join(spec.axes)}]" if spec.axes else ""
        rows.append(
            [name + axes, _value(found.value), spec.domain.describe(shape), spec.symbol, spec.doc]
        )
    for name, (spec, value) in declared(part, SettingSpec).items():
        text = repr(value)
        rows.append([name, text if len(text) <= 32 else text[:31] + "…", "setting", "", spec.doc])
    return rows


def _value(value: Any) -> str:
    if is_traced(value):
        return "traced"
    array = np.asarray(value, dtype=float)
    if array.ndim == 0:
        return f"{float(array):.6g}"
    if array.size <= 4:
        return "[" + ", ".join(f"{x:.4g}" for x in array.flat) + "]"
    return f"{'×'.join(map(str, array.shape))} in {array.min():.4g}…{array.max():.4g}"
