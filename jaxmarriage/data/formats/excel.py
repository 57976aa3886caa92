"""Excel workbooks, new and old."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import layout
from jaxmarriage.data.formats.binary import extra, library
from jaxmarriage.data.formats.layout import Row
from jaxmarriage.data.options import ReadOptions

Values = list[tuple[Any, ...]]
Block = tuple[int, int, int, int]
"""Merged cells: the first column and row, then the last, counted from 1."""


class _Sheet(NamedTuple):
    title: str
    visible: bool
    values: Callable[[int | None], Values]


class _Marked(str):
    """A cell's text, from which a raised footnote mark was taken."""


def read_xlsx(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read the sheet of a workbook that holds the table."""
    import openpyxl
    from openpyxl.utils import range_boundaries

    with library("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
        archive = zipfile.ZipFile(io.BytesIO(data))
        options.limits.check("decompressed_bytes", sum(e.file_size for e in archive.infolist()))
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise DataError("it is a zip archive. Unpack it, or save the table as .xlsx.")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, rich_text=True
        )
        sheets = [
            _Sheet(s.title, s.sheet_state == "visible", lambda last, s=s: _values(s, options, last))
            for s in book.worksheets
        ]
        sheet = book[_choose_sheet(sheets, options, expected).title]
        # In its frugal mode openpyxl shows neither merged cells nor the order to recalculate.
        source = archive.read(sheet._worksheet_path)  # pyright: ignore[reportAttributeAccessIssue]
        if re.search(rb"<(\w+:)?vertAlign", source):  # Nor does it style text that is kept inline.
            options.limits.check(
                "decompressed_bytes", 400 * _area(_merged(source, range_boundaries))
            )
            sheet = openpyxl.load_workbook(io.BytesIO(data), data_only=True, rich_text=True)[
                sheet.title
            ]
        values = _values(sheet, options, None)
        if re.search(rb"<(\w+:)?f[ >]", source):
            settings = b"".join(
                archive.read(n) for n in archive.namelist() if n == "xl/workbook.xml"
            )
            stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
            _check_formulas(sheet, formulas, stale)
        merged = _merged(source, range_boundaries)
    return _to_table(values, merged, options, expected)


def read_xls(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """The same for a workbook of Excel 2003 or earlier."""
    xlrd = extra("xlrd", "an old Excel file")
    with library("an old Excel workbook without a password"):
        book = xlrd.open_workbook(
            file_contents=data,
            formatting_info=True,
            encoding_override=options.encoding,
            logfile=io.StringIO(),
        )

        def value(sheet: Any, row: int, column: int) -> Any:
            kind, found = sheet.cell_type(row, column), sheet.cell_value(row, column)
            if runs := sheet.rich_text_runlist_map.get((row, column)):
                runs = [
                    (0, book.xf_list[sheet.cell_xf_index(row, column)].font_index),
                    *runs,
                    (None, 0),
                ]
                parts = itertools.pairwise(runs)
                return _unmarked(
                    [(found[a:b], book.font_list[f].escapement == 1) for (a, f), (b, _) in parts]
                )
            if kind == xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(found, book.datemode)
            if kind == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[found]
            return bool(found) if kind == xlrd.XL_CELL_BOOLEAN else found

        def values(sheet: Any, last: int | None) -> Values:
            rows = range(sheet.nrows)[:last]
            return [tuple(value(sheet, r, c) for c in range(sheet.ncols)) for r in rows]

        sheets = [
            _Sheet(s.name, not s.visibility, lambda n, s=s: values(s, n)) for s in book.sheets()
        ]
        sheet = book.sheet_by_name(_choose_sheet(sheets, options, expected).title)
        merged = [(left + 1, top + 1, right, low) for top, low, left, right in sheet.merged_cells]
        found = values(sheet, None)
    return _to_table(found, merged, options, expected)


def _merged(source: bytes, boundaries: Callable[[str], Any]) -> list[Block]:
    return [
        boundaries(x.decode())
        for x in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source)
    ]


def _area(blocks: list[Block]) -> int:
    return sum((right - left + 1) * (low - top + 1) for left, top, right, low in blocks)


def _to_table(
    values: Values, merged: list[Block], options: ReadOptions, expected: Collection[str]
) -> RawTable:
    """Cut out the table, and give each merged cell in its body the value that it shows."""
    table = layout.to_table(_rows(values), options, expected)
    frame, across = table.frame, []
    for left, top, right, low in merged:
        if top in frame.index and left <= frame.shape[1]:
            first, last = frame.index.searchsorted([top, low + 1])
            shown = str(frame.iloc[first, left - 1])
            heading = left == 1 and not cells.is_number(shown)  # as of a panel of the table
            frame.iloc[first:last, left - 1 : left if heading else right] = shown
            across += [top] * (right > left and cells.is_number(shown))
    if across:
        table.notes.append(
            f"A number that is merged across columns, in row {cells.listing(sorted(across))}, was "
            "given to each. If it is their total, split it."
        )
    marked = [n for n, row in enumerate(values, 1) if any(isinstance(x, _Marked) for x in row)]
    if marked := [n for n in marked if n in frame.index]:
        table.notes.append(
            f"Raised characters in row {cells.listing(marked)} were taken for footnote marks, and "
            "left out. If they are powers, write the numbers in full."
        )
    return table


def _unmarked(parts: list[tuple[str, bool]]) -> str:
    """Join a cell's runs of text, without those that are raised."""
    text = "".join(part for part, raised in parts if not raised)
    return _Marked(text) if any(raised and part for part, raised in parts) else text


def _values(sheet: Any, options: ReadOptions, last: int | None) -> Values:
    def plain(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        fonts = [getattr(getattr(run, "font", None), "vertAlign", None) for run in value]
        return _unmarked(
            [(str(run), x == "superscript") for run, x in zip(value, fonts, strict=True)]
        )

    if hasattr(sheet, "reset_dimensions"):
        sheet.reset_dimensions()  # Some programs record them wrongly.
    rows, size = [], 0
    for row in sheet.iter_rows(max_row=last, values_only=True):
        size += 8 * len(row) + 64
        options.limits.check("decompressed_bytes", size)
        rows.append(tuple(map(plain, row)))
    return rows


def _rows(values: list[tuple[Any, ...]]) -> list[Row]:
    def text(value: Any) -> str:
        written = "" if value is None else cells.spell(value)
        # An exponent leaves no doubt that the point in 1.234 is a decimal point.
        doubtful = isinstance(value, float) and written[-4:-3] == "." and "e" not in written
        return f"{written}e0" if doubtful else written

    return [Row(number, [text(value) for value in row]) for number, row in enumerate(values, 1)]


def _choose_sheet(sheets: list[_Sheet], options: ReadOptions, expected: Collection[str]) -> _Sheet:
    """Return the sheet asked for, or the only one with a table, or with the expected columns."""
    titles = [sheet.title for sheet in sheets]
    listed = cells.listing(map(repr, titles), most=15)
    if options.sheet is not None:
        if str(options.sheet) in titles:
            return sheets[titles.index(str(options.sheet))]
        if isinstance(options.sheet, int) and 1 <= options.sheet <= len(titles):
            return sheets[options.sheet - 1]
        raise DataError(
            f"sheet = {options.sheet!r} is not among its sheets, {listed}, which count from 1."
            f"{cells.nearest(str(options.sheet), titles)}"
        )
    scores = {}
    for sheet in sheets:
        rows = [row.filled for row in _rows(sheet.values(layout.HEAD_ROWS))]
        known = any(len({*map(cells.header_key, row)}.intersection(expected)) > 1 for row in rows)
        tabular = sum(len(row) > 1 for row in rows) > 1
        scores[sheet.title] = (any(rows), sheet.visible, tabular, known)
    best = [title for title in titles if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0] and not _agree([sheets[titles.index(x)] for x in best]):
        raise DataError(f"it has several sheets: {listed}. Choose one, as in sheet={best[0]!r}.")
    return sheets[titles.index(best[0])]


def _agree(sheets: list[_Sheet]) -> bool:
    """Whether sheets hold one table of numbers, as when an agency lays it out in two ways."""
    tables = [
        [row.filled for row in _rows(sheet.values(None)) if any(map(cells.is_number, row.filled))]
        for sheet in sheets
    ]
    return len(tables[0]) > 5 and all(table == tables[0] for table in tables)


def _check_formulas(values: Any, formulas: Any, stale: bool) -> None:
    """Refuse a formula that was never calculated. It is blank, or in a `stale` workbook zero."""
    formulas.reset_dimensions()
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for result, cell in zip(stored, written, strict=False):
            blank = result.value is None or (stale and result.value == 0)
            if cell.data_type == "f" and blank and result.data_type == "n":
                raise DataError(
                    f"cell {cell.coordinate} is a formula with no stored result. Open the "
                    "workbook in a spreadsheet program and save it again."
                )
