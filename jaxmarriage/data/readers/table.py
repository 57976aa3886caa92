"""The one way into every file: `opened` for our readers, and `read_table` for users."""

import collections
import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmarriage.core import DataError, InputError
from jaxmarriage.data.cells import cells, inferred
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.formats import (
    binary,
    excel,
    files,
    ipums,
    json_tables,
    large_text,
    statistical,
)
from jaxmarriage.data.options import DataWarning, ReadOptions

Source = str | os.PathLike[str] | pd.DataFrame

UNNAMED = "column_1"
"""The name given to a first column that has none, such as the row names of R and pandas."""

_READERS = {
    "csv": large_text.read_delimited,
    "json": json_tables.read_json,
    "parquet": binary.read_parquet,
    "stata": statistical.read_stata,
    "spss": statistical.read_spss,
    "sas": statistical.read_sas,
    "r": statistical.read_r,
    "xlsx": excel.read_xlsx,
    "xls": excel.read_xls,
}
_ONLY_FOR = {
    "separator": {"csv"},
    "header_row": {"csv", "xlsx", "xls"},
    "names": {"csv", "xlsx", "xls"},
    "sheet": {"xlsx", "xls", "r"},
    "encoding": {"csv", "json", "stata", "spss", "sas", "r", "xls", "ipums"},
    "value_labels": {"stata", "spss", "r", "ipums"},
    "codebook": {"ipums"},
    "record": {"ipums"},
}


def read_table(source: Source, **options: Any) -> pd.DataFrame:
    """Read any table, inferring its layout and the type of each column.

    Args:
        source: The path of a CSV, TSV, space-aligned, Excel, Stata, SPSS, SAS, R, Parquet or JSON
            file or of an IPUMS extract, compressed or not; or a DataFrame.
        **options: Fields of `ReadOptions`, such as `decimal=","` or `columns={"year": "yr"}`.

    Returns:
        The table. `attrs["notes"]` repeats any `DataWarning`.

    Raises:
        DataError: If the file is damaged or ambiguous. It names the row and the remedy.
    """
    with opened(source, options) as table:
        frame = pd.DataFrame({name: inferred.as_found(table, name) for name in table.names})
        if len(frame) > 2 and cells.header_key(frame.iloc[-1, 0]) in ("total", "totals"):
            table.notes.append(
                f"Row {table.row(-1)} looks like a total, and was kept. last_row={table.row(-2)} "
                "leaves it out."
            )
    frame.attrs["notes"] = table.notes
    return frame


def source_name(source: object) -> str:
    """Name a source in messages."""
    return "DataFrame" if isinstance(source, pd.DataFrame) else str(source)


@contextlib.contextmanager
def opened(
    source: Source, options: Mapping[str, Any], expected: Iterable[str] = ()
) -> Iterator[RawTable]:
    """Load a table. Errors inside the block gain the file's name, and notes become a warning.

    Args:
        source: A path or a DataFrame.
        options: Fields of `ReadOptions`.
        expected: Column names that the caller knows, which help to find the header.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"source is a {type(source).__name__}. Give a path or a DataFrame.")
    settings = ReadOptions.of(options)
    try:
        table, kind = _load(
            source, settings, {*map(cells.header_key, [*expected, *settings.columns.values()])}
        )
        _name_columns(table)
        _note_idle_options(table, kind)
        yield table
        _check_named_columns(table)
    except DataError as error:
        raise DataError(f"{source_name(source)}: {error}") from error.__cause__
    if table.notes:
        warnings.warn(f"{source_name(source)}: {' '.join(table.notes)}", DataWarning, stacklevel=4)


def _load(source: Source, options: ReadOptions, expected: set[str]) -> tuple[RawTable, str]:
    """The table, and the name of its format."""
    if isinstance(source, pd.DataFrame):
        return binary.from_frame(source, options), "DataFrame"
    if "://" in str(source):
        raise DataError("only local files are read. Download it first.")
    path = Path(os.path.expanduser(source))
    if options.format in (None, "ipums") and (codebook := ipums.codebook_of(path, options)):
        return ipums.read_ipums(files.read_bytes(path, options.limits), codebook, options), "ipums"
    stored = files.on_disk(path, options, large_text.LARGE_BYTES)
    data = stored[:4096] if stored else files.read_bytes(path, options.limits)
    ipums.refuse_without_codebook(path, data, options)
    if stored:
        return large_text.read_delimited(stored, options, expected), "csv"
    kind, notes = options.format or files.detect_format(path, data), []
    if kind in ("csv", "json"):
        data = files.to_utf8(data, options.encoding, notes)
    table = _READERS[kind](data, options, expected)
    table.notes += notes
    return table, kind


def _note_idle_options(table: RawTable, kind: str) -> None:
    usual = ReadOptions()
    for name, kinds in _ONLY_FOR.items():
        if kind not in kinds and getattr(table.options, name) != getattr(usual, name):
            table.notes.append(f"{name}= has no effect on the format {kind}. Leave it out.")


def _name_columns(table: RawTable) -> None:
    """Drop columns with neither name nor values, name the rest, and apply `columns=`."""
    names, kept = table.names, []
    for at, name in enumerate(names):
        if name or any(cells.trim(str(value)) for value in table.frame.iloc[:, at].dropna()):
            kept.append(at)
    if len(kept) < len(names):
        table.frame = table.frame.iloc[:, kept]
    names = [names[at] or f"column_{place}" for place, at in enumerate(kept, 1)]
    table.frame.columns = pd.Index(names, dtype=object)
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise DataError(
            f"several columns are named {cells.listing(map(cells.show, repeated))}. Rename them, "
            "or pass header_row= and names=[...]."
        )
    pairs = []
    for ours, theirs in table.options.columns.items():
        matches = [c for c in names if cells.header_key(c) == cells.header_key(theirs)]
        matches = [theirs] if theirs in names else matches
        if len(matches) != 1 or matches[0] in dict(pairs):
            raise DataError(
                f"columns={{{ours!r}: {theirs!r}}} does not point to one column of its own. "
                f"{table.describe(str(theirs))} The form is {{our name: the file's name}}."
            )
        pairs.append((matches[0], str(ours)))
    table.rename(pairs)


def _check_named_columns(table: RawTable) -> None:
    """Refuse an option for a column that is not there, which would have had no effect."""
    options = table.options
    known = {*map(cells.header_key, [*table.names, *table.former.values()])}
    by_column = options.missing if isinstance(options.missing, Mapping) else ()
    for option, names in (("codes", options.codes), ("text", options.text), ("missing", by_column)):
        for name in names:
            if cells.header_key(name) not in known:
                raise DataError(f"{option}= names no column: {name!r}. {table.describe(str(name))}")
