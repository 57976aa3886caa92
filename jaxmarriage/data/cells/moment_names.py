"""Moment names as files spell them."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxmarriage.core import DataError
from jaxmarriage.core.model.names import split_name
from jaxmarriage.data.cells import cells, columns
from jaxmarriage.data.cells.raw import RawTable

Pairs = Sequence[tuple[str, str]]


def read(table: RawTable, column: str) -> list[str]:
    """Return a column of names, tidied."""
    names = columns.as_texts(table, column)
    columns.reject_blanks(table, column, np.array([not name for name in names], dtype=bool))
    return [tidy(name) for name in names]


def tidy(name: str) -> str:
    """Spell `married[ year = 1950.0 ]` as `married[year=1950]`."""
    return join(*split_name(unicodedata.normalize("NFC", name)))


def join(base: str, pairs: Pairs) -> str:
    """Undo `split_name`."""
    selectors = ",".join(f"{axis}={label}" if axis else label for axis, label in pairs)
    return f"{base}[{selectors}]" if pairs else base


def identity(name: str) -> tuple[str, Pairs]:
    """Return what two names of one cell share, in whichever order they give its axes."""
    base, pairs = split_name(name)
    return base, tuple(sorted(pairs, key=lambda pair: pair[0]))


def check_distinct(names: Sequence[str], rows: Sequence[int], remedy: str = "") -> None:
    """Refuse two names for one cell."""
    seen: dict[tuple[str, Pairs], int] = {}
    for name, row in zip(names, rows, strict=True):
        if (key := identity(name)) in seen:
            raise DataError(
                f"the moment {cells.show(name)} is in rows {seen[key]} and {row}. Keep one.{remedy}"
            )
        seen[key] = row
