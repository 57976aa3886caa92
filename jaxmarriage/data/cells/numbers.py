"""Turn a column of text into numbers, settling its decimal mark from the evidence."""

import re
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable

_EVIDENCE_ROWS = 1000
Readings = tuple[float | None, float | None]


def is_code(cell: str) -> bool:
    """Tell whether digits would lose something as a number: leading zeros, or their length."""
    return re.fullmatch(r"0\d+|-?\d{20,}", cell) is not None


def readings(value: Any) -> Readings:
    """Extend `cells.readings` to values that are numbers already."""
    if isinstance(value, str):
        return cells.readings(cells.trim(value))
    try:
        number = float(value) if isinstance(value, Number) else None  # pyright: ignore[reportArgumentType]
    except (TypeError, OverflowError):
        number = None
    return number, number


def _marks(pairs: Iterable[Readings]) -> set[str]:
    return {
        "." if comma is None else ","
        for point, comma in pairs
        if (point is None) != (comma is None)
    }


def proven_marks(table: RawTable) -> set[str]:
    """Return the decimal marks that the first rows of the table's columns of numbers prove."""
    if table.decimal_marks is None:
        marks: set[str] = set()
        for _, column in table.frame.iloc[:_EVIDENCE_ROWS].items():
            texts = {cells.trim(value) for value in column if isinstance(value, str)}
            pairs = [cells.readings(text) for text in texts if not cells.is_missing(text)]
            if (None, None) not in pairs:
                marks |= _marks(pairs)
        table.decimal_marks = marks
    return table.decimal_marks


def choose_reading(
    table: RawTable, name: str, values: Sequence[Any], pairs: Sequence[Readings], row_of: Any
) -> int:
    """Return 0 if a column has decimal points, and 1 if it has decimal commas.

    The column's own numbers decide, and then those of the other columns. Failing both, "1.234"
    has a decimal point unless semicolons separate the cells, and "1,234" is refused.

    Args:
        table: The table.
        name: The column.
        values: Its distinct values.
        pairs: Their `readings`.
        row_of: Gives the first row with the value at a position.
    """
    if table.options.decimal:
        return ".,".index(table.options.decimal)
    marks = _marks(pairs)
    if len(marks) == 2:
        point, comma = (
            next(at for at, pair in enumerate(pairs) if _marks([pair]) == {mark}) for mark in ".,"
        )
        raise DataError(
            f"column {name!r} mixes decimal marks: {cells.show(values[point])} in row "
            f"{row_of(point)} and {cells.show(values[comma])} in row {row_of(comma)}. "
            "Write them alike."
        )
    doubtful = [at for at, pair in enumerate(pairs) if None not in pair and pair[0] != pair[1]]
    if doubtful and not marks:
        marks = proven_marks(table)
        has_comma = [at for at in doubtful if "." not in values[at]]
        if len(marks) != 1 and (has_comma or table.separator == ";"):
            at = (has_comma or doubtful)[0]
            raise DataError(
                f"{cells.show(values[at])} in row {row_of(at)}, column {name!r}, is ambiguous. "
                f'Pass decimal="." to read it as {cells.show(pairs[at][0])}, or decimal="," to '
                f"read it as {cells.show(pairs[at][1])}."
            )
    return int(marks == {","})
