"""Read a large text file: its layout from both ends, and its body with pandas's parser."""

import dataclasses
import io
import itertools
import math
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells, numbers
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import delimited, layout
from jaxmarriage.data.formats.files import OnDisk
from jaxmarriage.data.options import ReadOptions

LARGE_BYTES = 2**20
"""Smaller files are split in Python, where each cell is seen as it was written."""

RETRY_BYTES = 2**25
"""A smaller file that pandas cannot split gets a second try in Python."""

_HEAD_BYTES = 2**20
_HEAD_ROWS = 500
_TAIL_BYTES = 2**14
_MOST_CATEGORIES = 60
_CELL_NAME = re.compile(r"\w\[\w+=")
_NUMBERED = re.compile(r"\d{3}")
_NO_DECIMAL = "\x01"
# From pandas 3.1 the default conversion is correctly rounded, and the option is deprecated.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1)
    else {}
)


def read_delimited(
    data: bytes | OnDisk, options: ReadOptions, expected: Collection[str]
) -> RawTable:
    """Read UTF-8 text of any size."""
    if isinstance(data, OnDisk) or (len(data) > LARGE_BYTES and b"\0" not in data):
        head = data[:_HEAD_BYTES].decode(errors="ignore")
        separator, lines = delimited.find_separator(head, options), delimited.split_lines(head)
        options.limits.check("columns", lines[0].count(separator))
        if separator not in ("whitespace", " ") and separator.isascii():
            table = _read_large(data, lines[:-1], separator, options, expected)
            if table is not None:
                return table
    return delimited.read_text(data[:].decode(), options, expected)


@dataclasses.dataclass
class _Body:
    """The rows of data within a file, and how pandas is to parse them."""

    source: Path | bytes
    start: int
    first_row: int
    last_row: int | None
    fields: int
    separator: str
    decimal: str
    padded: bool

    @property
    def skipped(self) -> int:
        """The rows that pandas must skip itself, and counts in its messages."""
        return 0 if isinstance(self.source, bytes) else self.first_row - 1

    def parse(self, types: dict[int, Any], **more: Any) -> pd.DataFrame:
        """Parse the rows. The columns in `types` are text, and the others should be numbers."""
        if isinstance(stream := self.source, bytes):
            stream = io.BytesIO(stream)
            stream.seek(self.start)
        absent = {*cells.MISSING_MARKS, "nan", "na", "n/a", "null"}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(
                    stream,
                    skiprows=self.skipped,
                    compression=None,
                    header=None,
                    sep=self.separator,
                    decimal=self.decimal,
                    names=range(self.fields),
                    index_col=False,
                    dtype={at: kind for at, kind in types.items() if kind is not None},
                    keep_default_na=False,
                    na_values={at: [""] if at in types else absent for at in range(self.fields)},
                    skip_blank_lines=False,
                    skipinitialspace=self.padded,
                    nrows=self.last_row and self.last_row - self.first_row + 1,
                    **_EXACT,
                    **more,
                )
        except (pd.errors.ParserError, OverflowError) as error:
            raise self._explain(str(error)) from error

    def _explain(self, message: str) -> DataError:
        offset = self.first_row - self.skipped
        if match := re.search(r"in line (\d+), saw (\d+)", message):
            return layout.too_wide(int(match[1]) + offset - 1, int(match[2]), self.fields)
        if match := re.search(r"inside string starting at row (\d+)", message):
            row = int(match[1]) + offset
            return DataError(f"row {row} opens a quote that is never closed. Close it.")
        return DataError(f"it cannot be split into cells ({message}). Check separator= and quotes.")


def _read_large(
    data: bytes | OnDisk,
    lines: list[str],
    separator: str,
    options: ReadOptions,
    expected: Collection[str],
) -> RawTable | None:
    """Read the body with pandas, or return None if each cell must be seen after all."""
    wanted = min(_HEAD_ROWS, len(lines) // 2)
    head = list(itertools.islice(delimited.split_rows(lines, separator), wanted))
    if len(head) < (options.header_row or 0) + 10 or (options.last_row or math.inf) <= len(head):
        return None
    sample = layout.to_table([row for row, _ in head], options, expected, footnotes=False)
    if sample.frame.empty or any(_CELL_NAME.search(line) for line in lines[:wanted]):
        return None  # pandas would split a name such as married[sex=men,year=1950].
    first, width = sample.row(0), len(sample.names)
    start = len("".join(lines[: head[first - 2][1]]).encode()) if first > 1 else 0
    tail, end, footnote = (
        ([], len(data), None) if options.last_row else _tail(data, separator, width)
    )
    seen = [
        {*map(cells.trim, (*sample.frame.iloc[:, at], *(row[at] for row in tail if at < len(row))))}
        for at in range(width)
    ]
    marks = {options.decimal} if options.decimal else numbers.proven_marks(sample)
    fields = max(width, len(head[first - 1][0].cells))
    padded = any(f"{separator} " in f"{separator}{line}" for line in lines[:wanted])
    whole = end == len(data) and first <= 2 and head[0][1] == 1
    # Given a path, pandas parses on several threads.
    source = data.path if whole and isinstance(data, OnDisk) else data[:end]
    body = _Body(
        source,
        start,
        first,
        options.last_row,
        fields,
        separator,
        _decimal(marks, separator),
        padded,
    )
    types = _text_columns(sample, seen)
    try:
        frame = body.parse(types)
    except DataError:
        # The fault may be in a skipped row, or be a spare separator, which pandas refuses.
        if options.skip_rows or len(data) < RETRY_BYTES:
            return None
        raise
    if unclear := [at for at in range(fields) if _is_unclear(frame.loc[:, at], at in types)]:
        frame[unclear] = body.parse(dict.fromkeys(unclear, object), usecols=unclear)
    frame.index = pd.RangeIndex(first, first + len(frame))
    if footnote is not None:
        sample.notes.append(layout.footnote_note(first + len(frame) - 1, footnote))
    frame = _tidy(frame, body, options, seen)
    frame.columns = sample.frame.columns
    return RawTable(frame, options, sample.notes, separator, decimal_marks=marks)


def _tail(
    data: bytes | OnDisk, separator: str, width: int
) -> tuple[list[list[str]], int, str | None]:
    """Return the last rows of data, the offset at which they end, and any footnote after them."""
    lines = data[-_TAIL_BYTES:].splitlines(keepends=True)[1:]
    try:
        split = delimited.split_rows([line.decode() for line in lines], separator)
        rows = [(row, used) for row, used in split if row.span]
    except DataError:  # The tail began inside a quoted cell.
        rows = []
    if not rows:
        return [], len(data), None
    kept = len(rows) - layout.count_footnotes([row for row, _ in rows], width)
    end = len(data) - sum(map(len, lines[rows[kept - 1][1] :]))
    footnote = rows[kept][0].cells[0] if kept < len(rows) else None
    return [row.cells for row, _ in rows[:kept]], end, footnote


def _decimal(marks: set[str], separator: str) -> str:
    """Choose the decimal mark for pandas. In doubt, it converts only whole numbers."""
    if len(marks) == 1 and separator not in marks:
        return next(iter(marks))
    return "." if separator == "," and marks != {","} else _NO_DECIMAL


def _text_columns(sample: RawTable, seen: list[set[str]]) -> dict[int, Any]:
    """Give a type to each column that pandas must not convert, judging by the cells seen."""
    options = sample.options
    kept = {cells.header_key(options.columns.get(name, name)) for name in options.text}

    def is_plain(cell: str) -> bool:
        return cells.is_missing(cell) or (cells.is_number(cell) and not numbers.is_code(cell))

    types: dict[int, Any] = {}
    for at, name in enumerate(sample.names):
        if cells.header_key(name) in kept or not all(map(is_plain, seen[at])):
            few = len(seen[at]) <= _MOST_CATEGORIES and not any(map(_NUMBERED.search, seen[at]))
            # pandas finds text faster than it converts to it, and a word shows that it will.
            worded = any(re.search("[b-df-z]", cell, re.I) for cell in seen[at])
            types[at] = "category" if few else None if worded else str
    return types


def _is_unclear(column: pd.Series, text: bool) -> bool:
    """Tell whether pandas met a surprise in a column, or may have rounded a long whole number."""
    if text:
        return pd.api.types.infer_dtype(column) not in ("string", "categorical", "empty")
    if column.dtype.kind == "f":
        values = column.to_numpy()
        return bool(max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= 2**53)
    return column.dtype.kind != "i"


def _tidy(
    frame: pd.DataFrame, body: _Body, options: ReadOptions, seen: list[set[str]]
) -> pd.DataFrame:
    """Remove the skipped rows, the empty rows, and the empty cells beyond the named columns."""
    rows, width = len(frame), len(seen)
    if options.skip_rows:
        frame = frame.drop(index=list(options.skip_rows), errors="ignore")
    for at in range(width, frame.shape[1]):
        if (row := frame.loc[:, at].first_valid_index()) is not None:
            raise layout.too_wide(int(str(row)), at + 1, width)
    frame = frame.iloc[:, :width]
    if not any(dtype.kind == "i" for dtype in frame.dtypes):
        bare = frame.index[frame.iloc[:, 1:].isna().all(axis=1)]
        if len(bare):  # A row of missing marks is data, so look at what its first cell says.
            first = body.parse({0: str}, usecols=[0]).iloc[bare - body.first_row, 0]
            frame = frame.drop(index=bare[first.fillna("").str.strip().eq("").to_numpy()])
    for at in range(width if len(frame) < rows else 0):  # They made floats of whole numbers.
        column = frame.loc[:, at]
        floats = column.dtype.kind == "f" and re.fullmatch(r"[\d-]*", "".join(seen[at]))
        if floats and (column % 1 == 0).all():
            frame[at] = column.astype(np.int64)
    return frame
