"""Find the table in a sheet of text cells: below its titles and above its footnotes."""

import collections
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.options import ReadOptions

HEAD_ROWS = 200
"""The header is looked for among this many rows."""

_NOTE = re.compile(
    r"(?i)(foot)?notes?\b ?[:.]|sources? ?:|[*†‡¹²³#©\[(]|```"
    r"|-{2,}|\.{2,}|(\d{1,2}|[a-z])[/).]? +\w+ "
)
_TITLE = re.compile(r"(?i)(table|figure) \w?\.?\d|# ")


class Row(NamedTuple):
    """A row of cells, and its number in the source."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty, trimmed."""
        return [cell for cell in map(cells.trim, self.cells) if cell]

    @property
    def span(self) -> int:
        """The number of cells up to the last one that is not empty."""
        span = len(self.cells)
        while span and not cells.trim(self.cells[span - 1]):
            span -= 1
        return span


class Header(NamedTuple):
    """The names of the columns ("" where there is none), and the row that ends the header."""

    names: list[str]
    row: int


def find_header(
    rows: Sequence[Row], options: ReadOptions, expected: Collection[str], notes: list[str]
) -> Header:
    """Find the column names, and note the titles above them.

    Args:
        rows: The first rows of the sheet, without the empty ones.
        options: What the user said about the file.
        expected: The `header_key` of names that the caller knows.
        notes: Gains a note if rows are skipped that the user did not ask to skip.
    """
    if options.names:
        return Header([str(name) for name in options.names], options.header_row or 0)
    if not rows:
        raise DataError("it has no rows with anything in them. Export it again.")
    if options.header_row is None:
        at = _header_position(rows[:HEAD_ROWS], expected)
    elif options.header_row in (numbers := [row.number for row in rows]):
        at = numbers.index(options.header_row)
    else:
        raise DataError(f"header_row = {options.header_row} is an empty row. Rows count from 1.")
    header = rows[at]
    names = [cells.as_text(cell) for cell in header.cells[: header.span]]
    if at and rows[at - 1].number == header.number - 1 and len(rows[at - 1].filled) > 1:
        names = _join_upper_row(names, rows[at - 1])
    if at and options.header_row is None:
        notes.append(
            f"The column names are in row {header.number}; the titles above it, from "
            f"{cells.show(rows[0].filled[0])}, were skipped. "
            f"header_row={header.number} confirms it."
        )
    return Header(names, header.number)


def _is_wordy(row: Row) -> bool:
    """Tell whether a row could be a header: it holds no numbers, or a run of years."""
    numbers = [cell for cell in row.filled if cells.is_number(cell) or cells.is_missing(cell)]
    years = {cell for cell in numbers if re.fullmatch(r"(1[89]|20)\d\d", cell)}
    return not numbers or len(years) == len(numbers) > 1


def _header_position(rows: Sequence[Row], expected: Collection[str]) -> int:
    """Choose the row that names the most known columns, or else the fullest row of words."""
    spans = collections.Counter(row.span for row in rows if len(row.filled) > 1)
    width = max(spans, key=lambda span: (spans[span], span), default=1)
    known = [len({*map(cells.header_key, row.filled)}.intersection(expected)) for row in rows]
    if max(known) > 1:
        return known.index(max(known))
    best, best_score = None, 0
    for at, row in enumerate(rows):
        if row.span < width or len(row.filled) < min(width, 2) - (not cells.trim(row.cells[0])):
            continue
        after_gap = at > 0 and row.number > rows[at - 1].number + 1
        if not _is_wordy(row):
            if best is None:
                best = at
            break
        above_numbers = at + 1 < len(rows) and not _is_wordy(rows[at + 1])
        score = len(set(row.filled)) + (not cells.trim(row.cells[0]))
        score *= not _TITLE.match(row.cells[0])
        if best is None or (above_numbers and score + after_gap > best_score):
            best, best_score = at, score
    best = best or 0
    numbers = [cell for cell in rows[best].filled if cells.is_number(cell)]
    if not _is_wordy(rows[best]) and (
        len(numbers) == len(rows[best].cells) or not all(map(str.isdigit, numbers))
    ):
        raise DataError(
            f"row {rows[best].number} holds numbers, such as {cells.show((numbers or [''])[-1])}, "
            "where the column names should be. Give names=[...] if the file has none, or "
            "header_row= to say where they are."
        )
    return best


def _join_upper_row(names: list[str], upper: Row) -> list[str]:
    """Complete empty or repeated names from the group names in the row above."""
    above = [cells.as_text(cell) for cell in upper.cells] + [""] * len(names)
    counts, group, joined = collections.Counter(names), "", []
    for name, title in zip(names, above, strict=False):
        group = title or group
        joined.append(f"{group} {name}".strip() if name and counts[name] > 1 else name or title)
    return joined


def count_footnotes(rows: Sequence[Row], width: int) -> int:
    """Count the last rows that are notes and not data. Empty rows are already left out.

    A note is prose in the first cell. It reads like a note, or an empty row sets it apart.
    """
    count = 0
    for at in range(len(rows) - 1, 0, -1):
        first, filled = cells.trim(rows[at].cells[0]), rows[at].filled
        if width < 2 or not first or cells.is_number(first):
            break
        marked, apart = _NOTE.match(first), rows[at].number > rows[at - 1].number + 1
        if cells.NOTE_LABEL.match(first):
            is_note = True
        elif len(filled) == 1:
            is_note = marked or len(first.split()) + apart > 4 or (apart and ": " in first)
        elif marked and not any(map(cells.is_number, filled)):
            is_note = apart  # It may be prose that was split at its commas.
        else:
            break
        count = len(rows) - at if is_note else count
    return count


def footnote_note(row: int, text: str) -> str:
    """Say that the rows after `row` were skipped."""
    return (
        f"The notes after row {row}, from {cells.show(text)}, were skipped. "
        f"last_row={row} confirms it."
    )


def too_wide(row: int, fields: int, names: int) -> DataError:
    """Describe a row with more cells than there are column names."""
    return DataError(
        f"row {row} has {fields} cells, but there are {names} column names. Put quotes around "
        "a value that holds the separator, name the column, or pass separator=, header_row=, "
        f"last_row= or skip_rows=[{row}]."
    )


def to_table(
    rows: Sequence[Row], options: ReadOptions, expected: Collection[str], footnotes: bool = True
) -> RawTable:
    """Cut the table out of all the rows of a sheet."""
    skipped, notes = set(options.skip_rows), []
    last = options.last_row or (len(rows) and rows[-1].number)
    rows = [row for row in rows if row.number <= last and row.number not in skipped and row.span]
    options.limits.check("columns", max((row.span for row in rows), default=0))
    header = find_header(rows, options, expected, notes)
    width = len(header.names)
    body = [row for row in rows if row.number > header.row]
    if footnotes and options.last_row is None and (count := count_footnotes(body, width)):
        notes.append(footnote_note(body[-count - 1].number, body[-count].cells[0]))
        body = body[:-count]
    for row in body:
        if row.span > width:
            raise too_wide(row.number, row.span, width)
    frame = pd.DataFrame(
        [row.cells[:width] + [""] * (width - len(row.cells)) for row in body],
        index=pd.Index([row.number for row in body], dtype="int64"),
        columns=pd.Index(header.names, dtype=object),
        dtype=object,
    )
    return RawTable(frame, options, notes)
