"""Write tables as CSV and LaTeX, so that text stays text."""

import math
import os
import re
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import InputError, atomic_write
from jaxmarriage.data import cells
from jaxmarriage.data.formats import flatten

_NEEDS_QUOTES = re.compile(r'[",;|\s\[]')
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _flat(frame: pd.DataFrame | pd.Series) -> tuple[list[str], list[list[Any]]]:
    """Return the names and values of the columns, after any index that means something."""
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a DataFrame, from .to_frame().")
    frame = flatten(frame)
    return list(frame.columns), [column.tolist() for _, column in frame.items()]


def _is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or value != value


def _quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value))
    return _quote(cells.guard(str(value)))


def write_csv(
    frame: pd.DataFrame | pd.Series, path: str | os.PathLike[str] | None = None
) -> str | None:
    """Write a table as UTF-8 CSV that `read_table` reads back equal.

    Numbers keep every digit. Text that a spreadsheet would run as a formula, or a reader would
    take for a number or a gap, gets a leading apostrophe, which `read_table` removes.

    Args:
        frame: The table. Its index is written too, unless it merely numbers the rows.
        path: The file, which is replaced in one step. Without it, the text is returned.
    """
    names, columns = _flat(frame)
    # Whole numbers, such as years, are usual among the names as long as one name is a word.
    bare = not all(map(cells.is_number, filter(None, names)))
    header = [n if not n or (bare and n.isdigit()) else _quote(cells.guard(n)) for n in names]
    lines = [",".join(header)]
    for row in zip(*([_csv_cell(value) for value in column] for column in columns), strict=True):
        # Readers skip an empty row, and may take a lone first cell for a footnote.
        lines.append(",".join(row if any(row[1:]) else [cell or "NA" for cell in row]))
    text = "\n".join(lines) + "\n"
    if path is None:
        return text
    with atomic_write(Path(path)) as file:
        file.write(text.encode())
    return None


def escape_latex(text: str) -> str:
    """Make text safe to typeset."""
    return text.translate(_LATEX)


def _latex_cell(value: Any, digits: int) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return escape_latex(str(value))
    if isinstance(value, Integral):
        return f"${value}$"
    number = float(value)
    if math.isinf(number):
        return r"$\infty$" if number > 0 else r"$-\infty$"
    if number and not 10.0**-digits <= abs(number) < 1e9:
        mantissa, exponent = f"{number:.{max(digits - 1, 0)}e}".split("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return f"${number:.{digits}f}$"


def to_latex(
    frame: pd.DataFrame | pd.Series,
    *,
    digits: int | Mapping[str, int] = 3,
    caption: str | None = None,
    label: str | None = None,
    notes: str | None = None,
) -> str:
    """Return a table as a `booktabs` tabular, with all its text escaped.

    Args:
        frame: The table. Its index is written too, unless it merely numbers the rows.
        digits: Decimal places, for all columns or by column. A number too small to show in
            them is written with a power of ten.
        caption: With a caption or a label, the tabular is wrapped in a `table`.
        label: The key for `\\ref`.
        notes: A line below the table.
    """
    if label is not None and not re.fullmatch(r"[\w:.-]+", label):
        raise InputError(f"label = {label!r} is not valid. Use letters, digits and : . - _ only.")
    names, columns = _flat(frame)
    places = [digits.get(name, 3) if isinstance(digits, Mapping) else digits for name in names]
    body = [[_latex_cell(v, d) for v in column] for column, d in zip(columns, places, strict=True)]
    align = "".join("l" if any(isinstance(v, str) for v in column) else "r" for column in columns)
    rows = [
        " & ".join(row) + r" \\" for row in (map(escape_latex, names), *zip(*body, strict=True))
    ]
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule", rows[0], r"\midrule", *rows[1:]]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if notes:
        lines.append(rf"\par\smallskip{{\footnotesize {escape_latex(notes)}}}")
    if caption or label:
        top = [r"\begin{table}", r"\centering"]
        top += [rf"\caption{{{escape_latex(caption)}}}"] if caption else []
        top += [rf"\label{{{label}}}"] if label else []
        lines = [*top, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"
