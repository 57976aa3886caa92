"""Write tables as CSV and LaTeX, so that text stays text."""

import functools
import math
import os
import re
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import InputError, atomic_write
from jaxmarriage.data.cells import cells
from jaxmarriage.data.formats.binary import flatten

_ROWS_AT_ONCE = 50_000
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


def _flat(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame is a {type(frame).__name__}. Give a DataFrame, from .to_frame().")
    return flatten(frame)


def _is_missing(value: Any) -> bool:
    return value is None or value is pd.NA or value is pd.NaT or value != value


def _quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


@functools.lru_cache(maxsize=1024)
def _csv_text(text: str) -> str:
    return _quote(cells.guard(text))


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value))
    return _csv_text(str(value))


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
    pieces = _csv_pieces(_flat(frame))
    if path is None:
        return "".join(pieces)
    with atomic_write(path) as file:
        file.writelines(piece.encode() for piece in pieces)
    return None


def _csv_pieces(frame: pd.DataFrame) -> Iterator[str]:
    names = list(frame.columns)
    # Whole numbers, such as years, are usual among the names as long as one name is a word.
    bare = not all(map(cells.is_number, filter(None, names)))
    header = (n if not n or (bare and n.isdigit()) else _csv_text(n) for n in names)
    yield ",".join(header) + "\n"
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        rows = zip(*(_csv_column(column) for _, column in part.items()), strict=True)
        # Readers skip an empty row, and may take a lone first cell for a footnote.
        lines = (",".join(row if any(row[1:]) else [c or "NA" for c in row]) for row in rows)
        yield "\n".join(lines) + "\n"


def _csv_column(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return [repr(value) if value == value else "" for value in column.tolist()]
    return [_csv_text(v) if isinstance(v, str) else _csv_cell(v) for v in column.tolist()]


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
    flat = _flat(frame)
    names, columns = list(flat.columns), [column.tolist() for _, column in flat.items()]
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
