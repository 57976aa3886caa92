"""Read a large text file: its layout from both ends, and its body with pandas's parser."""

import io
import itertools
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data import cells, delimited, layout, numbers
from jaxmarriage.data.options import ReadOptions
from jaxmarriage.data.raw import RawTable

LARGE_BYTES = 2**20
"""Smaller files are split in Python, where each cell is seen as it was written."""

_HEAD_ROWS = 1000
_TAIL_BYTES = 2**15
_NO_DECIMAL = "\x01"
# From pandas 3.1 the default conversion is correctly rounded, and the option is deprecated.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1)
    else {}
)


def read_delimited(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read UTF-8 text of any size."""
    if len(data) > LARGE_BYTES and b"\0" not in data:
        head = data[: max(LARGE_BYTES, 2**16)].decode(errors="ignore")
        separator = delimited.find_separator(head, options)
        first_line = re.match(rb"[^\r\n]*", data)
        if first_line:
            options.limits.check("columns", first_line[0].count(separator.encode()))
        if separator not in ("whitespace", " ") and separator.isascii():
            lines = delimited.split_lines(head)[:-1]
            if table := _read_large(data, lines, separator, options, expected):
                return table
    return delimited.read_text(data.decode(), options, expected)


def _read_large(
    data: bytes, lines: list[str], separator: str, options: ReadOptions, expected: Collection[str]
) -> RawTable | None:
    """Read the body with pandas, or return None if the head is too short to show the layout."""
    wanted = min(_HEAD_ROWS, len(lines) // 2)
    head = list(itertools.islice(delimited.split_rows(lines, separator), wanted))
    if wanted < 10 or max(options.header_row or 0, 5) >= len(head):
        return None
    if options.last_row and options.last_row <= len(head):
        return None
    sample = layout.to_table([row for row, _ in head], options, expected, footnotes=False)
    if sample.frame.empty:
        return None
    first = sample.row(0)
    start = len("".join(lines[: head[first - 2][1]]).encode()) if first > 1 else 0
    names, width, footnote = sample.names, len(sample.names), None
    if options.last_row is None:
        end, footnote = _end_of_data(data, separator, width)
        data = data[:end]
    sample.frame.columns = pd.Index([str(at) for at in range(width)])
    marks = {options.decimal} if options.decimal else numbers.proven_marks(sample)
    # Where the mark is in doubt, only whole numbers are converted here.
    decimal = "." if separator == "," and marks != {","} else _NO_DECIMAL
    if len(marks) == 1 and separator not in marks:
        (decimal,) = marks
    kept = {cells.header_key(options.columns.get(name, name)) for name in options.text}
    types = {
        at: "category" if len(set(sample[str(at)])) < len(sample.frame) / 20 + 5 else object
        for at, name in enumerate(names)
        if cells.header_key(name) in kept or not _is_plain(sample[str(at)])
    }

    def parse(dtype: dict[int, Any], **more: Any) -> pd.DataFrame:
        stream = io.BytesIO(data)
        stream.seek(start)
        absent = {*cells.MISSING_MARKS, "nan", "na", "n/a", "null"}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    stream,
                    sep=separator,
                    decimal=decimal,
                    names=range(fields),
                    index_col=False,
                    dtype=dtype,
                    keep_default_na=False,
                    na_values={at: [""] if at in dtype else absent for at in range(fields)},
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    nrows=options.last_row and options.last_row - first + 1,
                    **_EXACT,
                    **more,
                )
        except (pd.errors.ParserError, OverflowError) as error:
            raise _explain(error, first, width) from error

    fields = max(width, len(head[first - 1][0].cells))
    try:
        frame = parse(types)
    except DataError:
        if options.skip_rows:
            return None
        raise
    if unclear := [at for at in range(fields) if at not in types and _is_unclear(frame.loc[:, at])]:
        frame[unclear] = parse(dict.fromkeys(unclear, object), usecols=unclear)
    frame.index = pd.RangeIndex(first, first + len(frame))
    if footnote is not None:
        filled = frame.iloc[-_HEAD_ROWS:].dropna(how="all").index
        sample.notes.append(layout.footnote_note(max(filled, default=first), footnote))
    if options.skip_rows:
        frame = frame.drop(index=list(options.skip_rows), errors="ignore")
    for at in range(width, fields):
        if (row := frame.loc[:, at].first_valid_index()) is not None:
            raise layout.too_wide(int(str(row)), at + 1, width)
    frame = _without_empty_rows(frame.iloc[:, :width])
    frame.columns = pd.Index(names, dtype=object)
    return RawTable(frame, options, sample.notes, separator, decimal_marks=marks)


def _is_plain(column: pd.Series) -> bool:
    """Tell whether the first cells of a column are numbers that pandas can be left to convert."""
    return all(
        cells.is_missing(cell) or (cells.is_number(cell) and not numbers.is_code(cell))
        for cell in map(cells.trim, set(column))
    )


def _is_unclear(column: pd.Series) -> bool:
    """Tell whether pandas met text in a column, or may have rounded a long whole number."""
    if column.dtype.kind == "f":
        values = column.to_numpy()
        return bool(max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= 2**53)
    return column.dtype.kind != "i"


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    if any(dtype.kind == "i" for dtype in frame.dtypes):
        return frame
    empty = np.ones(len(frame), dtype=bool)
    for name in frame.columns:
        empty &= frame.loc[:, name].isna().to_numpy()
        if not empty.any():
            return frame
    return frame.loc[~empty]


def _end_of_data(data: bytes, separator: str, width: int) -> tuple[int, str | None]:
    """Return the offset at which the rows of data end, and the first footnote after it."""
    lines = data[-_TAIL_BYTES:].splitlines(keepends=True)[1:]
    try:
        split = list(delimited.split_rows([line.decode() for line in lines], separator))
    except DataError:  # The tail began inside a quoted cell.
        return len(data), None
    rows = [(row, used) for row, used in split if row.span]
    if not rows:
        return len(data), None
    count = layout.count_footnotes([row for row, _ in rows], width)
    end = len(data) - sum(map(len, lines[rows[-count - 1][1] :]))
    return end, rows[-count][0].cells[0] if count else None


def _explain(error: Exception, first: int, width: int) -> DataError:
    if match := re.search(r"in line (\d+), saw (\d+)", str(error)):
        return layout.too_wide(int(match[1]) + first - 1, int(match[2]), width)
    if match := re.search(r"inside string starting at row (\d+)", str(error)):
        return DataError(f"row {int(match[1]) + first} opens a quote that is never closed.")
    return DataError(f"it cannot be split into cells ({error}). Check separator= and the quotes.")
