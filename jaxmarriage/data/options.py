"""The options and limits that every reader takes."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from jaxmarriage.core import DataError, InputError
from jaxmarriage.core.devices.memory import host_bytes
from jaxmarriage.data.cells import cells

FORMATS = ("csv", "stata", "xlsx", "parquet", "json", "xls", "spss", "sas", "r", "ipums")


class DataWarning(UserWarning):
    """A file was read, but something in it was skipped or deserves a look."""


@dataclasses.dataclass(frozen=True)
class Limits:
    """Sizes past which a file is refused. Pass `limits=Limits(...)` to move them.

    Attributes:
        file_bytes: Size of the file on disk.
        decompressed_bytes: Size of the contents of a file that is compressed. Whatever the
            limit, they may not take over a quarter of the memory.
        columns: Columns of a table.
        nesting: Depth of the brackets in a JSON file.
    """

    file_bytes: int = 4 * 2**30
    decompressed_bytes: int = 4 * 2**30
    columns: int = 32_767
    nesting: int = 32

    def check(self, limit: str, size: int) -> None:
        """Refuse a `size` above the limit of that name."""
        if size > getattr(self, limit):
            unit = {"nesting": "levels of nesting", "file_bytes": "bytes"}.get(limit, limit)
            raise DataError(
                f"it has at least {size:,} {unit.replace('_', ' ')}, above the limit of "
                f"{getattr(self, limit):,}. If that is intended, pass limits=Limits({limit}=...)."
            )
        if limit == "decompressed_bytes" and size > 2**24 and size > (have := host_bytes()) / 4:
            raise DataError(
                f"it unpacks to at least {size / 2**30:,.1f} GiB, and reading takes several times "
                f"that, but this job has {have / 2**30:,.1f}. Export fewer rows or columns."
            )


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """What a user may say about a file. Whatever is left out is inferred.

    Rows count from 1, as a spreadsheet shows them.

    Attributes:
        columns: Our name of a column to the file's, as in `{"person_id": "pid"}`.
        codes: For each column, the file's values to what they stand for, as in
            `{"sex": {1: "men", 2: "women"}}`. `None` makes one missing.
        missing: Further marks for a missing value, as in `[-9]` or `{"wage": [999]}`.
        text: Columns to keep as text.
        separator: One character, or "whitespace".
        decimal: "." or ",".
        thousands: "," or ".". It implies the decimal mark.
        encoding: A text encoding, such as "cp1251".
        header_row: The row with the column names.
        names: Column names, for a file that has none.
        last_row: The last row of data.
        skip_rows: Rows to leave out.
        sheet: The name of an Excel sheet or of a table in an R workspace, or its position from 1.
        value_labels: Whether value labels replace the codes of Stata, SPSS, R and IPUMS files.
        format: "csv", "stata", "xlsx", "xls", "spss", "sas", "r", "ipums", "parquet" or "json",
            where neither the contents nor the suffix tell.
        limits: Sizes past which a file is refused.
        codebook: An IPUMS extract's DDI file, if it is not beside it under the same name.
        record: The rows of a hierarchical extract, such as "H" for households. By default persons.
    """

    columns: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    codes: Mapping[str, Mapping[Any, Any]] = dataclasses.field(default_factory=dict)
    missing: Sequence[Any] | Mapping[str, Sequence[Any]] = ()
    text: Sequence[str] = ()
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    names: Sequence[str] = ()
    last_row: int | None = None
    skip_rows: Sequence[int] = ()
    sheet: str | int | None = None
    value_labels: bool = True
    format: str | None = None
    limits: Limits = Limits()
    codebook: Any = None
    record: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """Check a reader's keyword arguments."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in options.keys() - known:
            raise InputError(
                f"{name} is not an option of the reader.{cells.nearest(name, known)} "
                f"The options are {', '.join(known)}."
            )
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() & {"text", "names", "skip_rows", "missing"}:
            value = given[name]
            if name == "missing" and isinstance(value, Mapping):
                given[name] = {column: as_tuple(marks) for column, marks in value.items()}
            else:
                given[name] = as_tuple(value)
        if isinstance(given.get("limits"), Mapping):
            try:
                given["limits"] = Limits(**{k: int(v) for k, v in given["limits"].items()})
            except (TypeError, ValueError) as error:
                raise InputError(f"limits = {given['limits']!r}. Follow {Limits()}.") from error
        if given.get("thousands") in (",", "."):
            given.setdefault("decimal", "." if given["thousands"] == "," else ",")
        if given.get("separator") in ("tab", "\\t"):
            given["separator"] = "\t"
        return cls(**given)

    def __post_init__(self) -> None:
        separator = self.separator
        demands = {
            "columns": (isinstance(self.columns, Mapping), '{"our name": "name in the file"}'),
            "codes": (
                isinstance(self.codes, Mapping)
                and all(isinstance(codes, Mapping) for codes in self.codes.values()),
                '{"column": {value in the file: its meaning}}',
            ),
            "separator": (
                separator in (None, "whitespace")
                or (
                    isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
                ),
                'one character, or "whitespace"',
            ),
            "decimal": (self.decimal in (None, ".", ","), '"." or ","'),
            "thousands": (
                self.thousands in (None, " ", "'", "," if self.decimal == "." else "."),
                '"," or ".", whichever is not the decimal mark',
            ),
            "encoding": (isinstance(self.encoding, str | None), 'a name such as "cp1252"'),
            "header_row": (self.header_row is None or _is_row(self.header_row), "a row from 1"),
            "last_row": (self.last_row is None or _is_row(self.last_row), "a row from 1"),
            "skip_rows": (all(map(_is_row, self.skip_rows)), "a list of rows, counted from 1"),
            "format": (self.format in (None, *FORMATS), f"one of {', '.join(FORMATS)}"),
            "limits": (isinstance(self.limits, Limits), "a Limits"),
        }
        for name, (holds, remedy) in demands.items():
            if not holds:
                raise InputError(f"{name} = {getattr(self, name)!r} is not valid. Give {remedy}.")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Take one value or several."""
    return (value,) if isinstance(value, str) or not hasattr(value, "__iter__") else tuple(value)


def _is_row(row: object) -> bool:
    return isinstance(row, Integral) and int(row) >= 1
