"""Split text into cells: by a separator, or by the spaces that align its columns."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import layout
from jaxmarriage.data.formats.layout import Row
from jaxmarriage.data.options import ReadOptions

_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'(?<![^\t;|, \r\n])"(?:[^"]|"")*+"|\[[^][\r\n"]*=[^][\r\n"]*\]')
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*(?:\r|\n|$)', re.I)
_GAP = re.compile(r"(?<=\S) {2,}(?=\S)")


def split_lines(text: str) -> list[str]:
    """Split at any of the three line ends, and keep them."""
    return io.StringIO(text, newline="").readlines()


def find_separator(head: str, options: ReadOptions) -> str:
    """Choose the separator that gives the most lines the same number of cells."""
    if options.separator:
        return options.separator
    if declared := _DECLARED.match(head):
        return declared[1]
    lines = split_lines(_QUOTED.sub("x", head[: 2**20]))[(options.header_row or 1) - 1 :]
    lines = [line for line in lines[: layout.HEAD_ROWS] if line.strip()]

    def agreement(counts: list[int]) -> int:
        return max(collections.Counter(filter(None, counts)).values(), default=0)

    scores = {mark: agreement([line.count(mark) for line in lines]) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    words = [line.split() for line in lines]
    spaced = max(
        agreement([len(_GAP.findall(line)) for line in lines]),
        agreement([len(line) - 1 for line in words if any(map(cells.is_number, line))]),
    )
    if spaced > max(scores[best], len(lines) / 2 - 1):
        return "whitespace"
    return best if scores[best] else ","


def split_rows(lines: Sequence[str], separator: str) -> Iterator[tuple[Row, int]]:
    """Yield each row, and the number of lines up to its end."""
    remaining, used = iter(lines), 0
    for number in itertools.count(1):
        reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            row = next(reader, None)
        except csv.Error as error:
            too_long = len(lines[used]) > csv.field_size_limit()
            if reader.line_num > 1 or lines[used].count('"') % 2 or too_long:
                raise DataError(
                    f"row {number} opens a quote that is never properly closed, or has a cell "
                    f"above {csv.field_size_limit():,} characters: {cells.show(lines[used])}. "
                    'Close the quote, and write a quote inside a quoted cell as "".'
                ) from error
            row = next(csv.reader([lines[used]], delimiter=separator, skipinitialspace=True))
        if row is None:
            return
        if number == 1 and _DECLARED.match(lines[0]):
            row = []
        elif separator == "," and "[" in lines[used]:
            row = _join_cell_names(row, "".join(lines[used : used + reader.line_num]))
        used += reader.line_num
        yield Row(number, row), used


def _join_cell_names(row: list[str], line: str) -> list[str]:
    """Rejoin a name such as `married[sex=men,year=1950]` that was typed without quotes."""
    joined: list[str] = []
    for cell in row:
        opened = joined and re.search(r"\[[^][]*=[^][]*$", joined[-1][-1000:])
        if opened and re.fullmatch(r"\w+ ?=[^[]*", cell) and not _ends_quoted(joined[-1], line):
            joined[-1] += f",{cell}"
        else:
            joined.append(cell)
    return joined


def _ends_quoted(cell: str, line: str) -> bool:
    return cell.replace('"', '""') + '"' in line


def read_text(text: str, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read all the cells of a text file."""
    separator, lines = find_separator(text, options), split_lines(text)
    if separator in ("whitespace", " "):
        table = _read_spaced(lines, options, expected)
    else:
        rows = [row for row, _ in itertools.islice(split_rows(lines, separator), options.last_row)]
        table = layout.to_table(rows, options, expected)
        _note_short_rows(table, rows)
    table.separator = separator
    return table


def _note_short_rows(table: RawTable, rows: Sequence[Row]) -> None:
    """Note the odd row that lacks cells, as one that lost a separator or was cut off does."""
    width = len(table.names)
    short = [number for number in table.frame.index if len(rows[number - 1].cells) < width]
    if 0 < len(short) < len(table.frame) / 2:
        table.notes.append(
            f"There are {width} column names, but fewer cells in row {cells.listing(short)}. The "
            "last columns were taken to be missing there; separators for empty cells confirm it."
        )


def _read_spaced(lines: list[str], options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read columns that are aligned with spaces, or else divided by them."""
    lines = [line.expandtabs().rstrip() for line in lines]
    if rows := _aligned_rows(lines):
        return layout.to_table(rows, options, expected)
    rows = [row for row, _ in split_rows([line.strip() for line in lines], " ")]
    body = [row.cells for row in rows[1:] if row.cells]
    if body and all(len(row) == len(rows[0].cells) + 1 for row in body) and '"' in lines[0]:
        rows[0].cells.insert(0, "")  # R's write.table gives the row names no heading.
    table = layout.to_table(rows, options, expected)
    for number in table.frame.index:
        if (count := len(rows[number - 1].cells)) < len(table.names):
            raise DataError(
                f"row {number} has {count} cells between spaces, but there are "
                f"{len(table.names)} column names, so it is unclear which is missing. "
                f"Write NA there, or pass separator=, last_row= or skip_rows=[{number}]."
            )
    return table


def _aligned_rows(lines: list[str]) -> list[Row]:
    """Cut lines at the positions that are blank in all of them, if they form such columns."""
    gapped = [at for at, line in enumerate(lines) if _GAP.search(line)]
    if not gapped or any('"' in lines[at] for at in gapped):
        return []
    inked = np.zeros(max(map(len, lines)) + 1, dtype=bool)
    for line in lines[gapped[0] : gapped[-1] + 1]:
        if line.strip("-=+ "):
            inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    pieces = np.flatnonzero(np.diff(inked, prepend=False)).reshape(-1, 2).tolist()
    named = [at for at, (a, b) in enumerate(pieces) if lines[gapped[0]][a:b].strip()]
    # A piece without a name, such as the "12" of "12 years", joins the nearer column.
    starts = [
        pieces[max(range(a + 1, b + 1), key=lambda at: pieces[at][0] - pieces[at - 1][1])][0]
        for a, b in itertools.pairwise(named)
    ]
    bounds = list(itertools.pairwise([0, *starts, len(inked)]))
    rows = []
    for at, line in enumerate(lines):
        inside = gapped[0] <= at <= gapped[-1]
        fits = not any(line[a - 1 : a].strip() for a, _ in bounds[1:])
        row = [line[a:b].strip() for a, b in bounds] if fits else [line]
        if not inside and not fits and at > gapped[0] and len(line.split()) == len(bounds):
            row = line.split()
        if inside and any(map(_GAP.search, row)) and line.strip("-=+ "):
            return []
        rows.append(Row(at + 1, row if line.strip("-=+ ") else []))
    return rows
