"""Stata, Excel and Parquet files."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import layout
from jaxmarriage.data.formats.layout import Row
from jaxmarriage.data.options import ReadOptions


@contextlib.contextmanager
def _library(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into our error."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"it is damaged, or is not {kind} ({type(error).__name__}: {str(error)[:200]}). "
            'Export it again, or pass format="csv" if it is text.'
        ) from error


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Name each column by one string. An index of names, or with a name, becomes columns."""
    index = frame.index
    if any(index.names) or (len(index) and index.dtype.kind not in "iu"):
        repeated = all(name in frame.columns for name in index.names)
        labels = [name or "" for name in index.names]
        frame = frame.reset_index(drop=repeated, allow_duplicates=True, names=labels)  # pyright: ignore[reportAssignmentType]
    names = [
        " ".join(filter(None, map(cells.spell, name if isinstance(name, tuple) else [name])))
        for name in frame.columns
    ]
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)


def from_frame(frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    """Number the rows of a DataFrame from 1."""
    options.limits.check("columns", frame.shape[1])
    frame = flatten(frame).set_axis(pd.RangeIndex(1, len(frame) + 1))
    if options.last_row or options.skip_rows:
        frame = frame.iloc[: options.last_row].drop(index=list(options.skip_rows), errors="ignore")
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(at, frame.iloc[:, at].cat.remove_unused_categories())
    return RawTable(frame, options)


def read_stata(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a `.dta` file's codes, and keep its value labels beside them."""
    from pandas.io.stata import StataReader

    with _library("a Stata file"), StataReader(io.BytesIO(data)) as reader:
        options.limits.check("columns", len(reader.variable_labels()))
        frame = reader.read(convert_categoricals=False)
        # pandas has no public map from columns to label sets, and refuses repeated labels.
        sets, set_names = reader.value_labels(), reader._lbllist
    table = from_frame(frame, options)
    if options.value_labels:
        for name, set_name in zip(table.names, set_names, strict=True):
            if set_name in sets:
                table.labels[name] = {int(code): text for code, text in sets[set_name].items()}
    return table


def read_parquet(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read a Parquet file, once its metadata show that it fits the limits."""
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError("Parquet needs pyarrow: pip install 'jaxmarriage[parquet]'.") from error
    with _library("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        options.limits.check("columns", about.num_columns)
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        options.limits.check(
            "decompressed_bytes", max(stored, about.num_rows * about.num_columns * 8)
        )
        frame = file.read().to_pandas()
    return from_frame(frame, options)


def read_xlsx(data: bytes, options: ReadOptions, expected: Collection[str]) -> RawTable:
    """Read the sheet of a workbook that holds the table."""
    import openpyxl

    with _library("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            options.limits.check("decompressed_bytes", sum(e.file_size for e in archive.infolist()))
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise DataError("it is a zip archive. Unpack it, or save the table as .xlsx.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        title = _choose_sheet(book, options, expected)
        values = _values(book[title], options)
        if any(None in row for row in values):
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
            _check_formulas(book[title], formulas)
    return layout.to_table(_rows(values), options, expected)


def _values(sheet: Any, options: ReadOptions, last: int | None = None) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs record them wrongly.
    rows, size = [], 0
    for row in sheet.iter_rows(max_row=last, values_only=True):
        size += 8 * len(row) + 64
        options.limits.check("decompressed_bytes", size)
        rows.append(tuple(row))
    return rows


def _rows(values: list[tuple[Any, ...]]) -> list[Row]:
    def text(value: Any) -> str:
        written = "" if value is None else cells.spell(value)
        # An exponent leaves no doubt that the point in 1.234 is a decimal point.
        doubtful = isinstance(value, float) and written[-4:-3] == "." and "e" not in written
        return f"{written}e0" if doubtful else written

    return [Row(number, [text(value) for value in row]) for number, row in enumerate(values, 1)]


def _choose_sheet(book: Any, options: ReadOptions, expected: Collection[str]) -> str:
    """Return the sheet asked for, or the only one with a table, or with the expected columns."""
    titles = [sheet.title for sheet in book.worksheets]
    listed = cells.listing(map(repr, titles), most=15)
    if options.sheet is not None:
        if str(options.sheet) in titles:
            return str(options.sheet)
        if isinstance(options.sheet, int) and 1 <= options.sheet <= len(titles):
            return titles[options.sheet - 1]
        raise DataError(
            f"sheet = {options.sheet!r} is not among its sheets, {listed}, which count from 1."
            f"{cells.nearest(str(options.sheet), titles)}"
        )
    scores = {}
    for sheet in book.worksheets:
        rows = [row.filled for row in _rows(_values(sheet, options, layout.HEAD_ROWS))]
        known = any(len({*map(cells.header_key, row)}.intersection(expected)) > 1 for row in rows)
        tabular = sum(len(row) > 1 for row in rows) > 1
        scores[sheet.title] = (any(rows), sheet.sheet_state == "visible", tabular, known)
    best = [title for title in titles if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0]:
        raise DataError(f"it has several sheets: {listed}. Choose one, as in sheet={best[0]!r}.")
    return best[0]


def _check_formulas(values: Any, formulas: Any) -> None:
    """Refuse a formula that was never calculated, which would pass for an empty cell."""
    formulas.reset_dimensions()
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for result, cell in zip(stored, written, strict=False):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise DataError(
                    f"cell {cell.coordinate} is a formula with no stored result. Open the "
                    "workbook in a spreadsheet program and save it again."
                )
