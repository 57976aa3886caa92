"""Write tables as CSV, so that text stays text."""

import functools
import os
import re
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import atomic_write
from jaxmarriage.data.cells import cells
from jaxmarriage.data.formats.binary import as_flat
from jaxmarriage.data.latex import to_latex as to_latex  # The manual has shown it here.

_ROWS_AT_ONCE = 50_000
_NEEDS_QUOTES = re.compile(r'[",;|\s\[]')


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
    pieces = _csv_pieces(as_flat(frame))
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
