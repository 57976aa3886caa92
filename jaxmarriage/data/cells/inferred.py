"""Give a column that nobody declared the type that its cells show."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxmarriage.data.cells import cells, numbers
from jaxmarriage.data.cells.columns import (
    as_numbers,
    as_texts,
    distinct,
    is_edited,
    is_single,
    note_labelled_numbers,
    widen,
)
from jaxmarriage.data.cells.raw import RawTable

_GROUPED = re.compile(r"[+-]?\d{1,6}([.,'\s]?\d{3}){0,3}")


def as_found(table: RawTable, name: str) -> Any:
    """Return a column as whole numbers, numbers, booleans or text, whichever all its cells are."""
    column = table[name]
    if table.setting(dict.fromkeys(table.options.text, True), name, False):
        return as_texts(table, name)
    if name in table.labels:
        return _as_labelled(table, name)
    if column.dtype.kind in "iufbMmc" and not is_edited(table, name):
        if is_single(column):
            return widen(column)
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    positions, values = distinct(table, name)
    texts = [None if value is None else cells.trim(str(value)) for value in values]
    present = [text for text in texts if text is not None]
    complete = not np.array([text is None for text in texts])[positions].any()
    if present and all(text.casefold() in ("true", "false") for text in present):
        truth = pd.array([text and text.casefold() == "true" for text in texts], "boolean")
        return truth[positions].to_numpy(bool) if complete else truth[positions]
    words = [text for text in present if not cells.is_number(text)]
    if 0 < len(words) <= len(present) / 2:
        row = table.row(np.argmax(positions == texts.index(words[0])))
        table.notes.append(
            f"Column {name!r} stays text because of {cells.show(words[0])} in row {row}. Pass "
            f"missing= if that marks a gap, or skip_rows=[{row}] or header_row={row}; "
            f"text=[{name!r}] confirms it."
        )
    if words or any(map(numbers.is_code, present)):
        written = pd.Index([None if v is None else cells.as_text(cells.spell(v)) for v in values])
        return written.take(positions).array
    return _as_narrowest_numbers(table, name, positions, texts, complete)


def _as_labelled(table: RawTable, name: str) -> Any:
    """Return Stata's labels if every value has one, and otherwise the numbers."""
    labels = table.labels[name]
    if set(table[name].dropna().unique().tolist()) <= labels.keys():
        texts = as_texts(table, name)
        order = [cells.as_text(text) for _, text in sorted(labels.items())]
        return pd.Categorical(texts, pd.unique(pd.Series([*order, *set(texts)]).dropna()))
    values = as_numbers(table, name)
    note_labelled_numbers(table, name, values)
    return values


def _as_narrowest_numbers(
    table: RawTable,
    name: str,
    positions: Int[np.ndarray, " row"],
    texts: list[str | None],
    complete: bool,
) -> Any:
    """Return integers where the cells are written as such, and floats would not do as well."""
    present = [text for text in texts if text is not None]
    if present and all(text.isascii() and text.removeprefix("-").isdigit() for text in present):
        largest = max(abs(int(text)) for text in present)
        if largest >= 2**63:
            return as_texts(table, name)
        if complete or largest > 2**53:
            integers = pd.array([text and int(text) for text in texts], "Int64")[positions]
            return integers.to_numpy(np.int64) if complete else integers
    result = as_numbers(table, name)
    if complete and all(map(_GROUPED.fullmatch, present)):
        # Whole numbers with marks between their thousands are those that equal their digits.
        digits = np.array([int(re.sub(r"[^\d-]", "", text or "0")) for text in texts])[positions]
        return digits if np.array_equal(digits, result) else result
    return result
