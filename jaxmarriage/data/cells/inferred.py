"""Give a column that nobody declared the type that its cells show."""

import collections
import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxmarriage.data.cells import cells, doubts, numbers
from jaxmarriage.data.cells.columns import (
    as_numbers,
    as_texts,
    distinct,
    is_edited,
    is_single,
    labels_are_numbers,
    note_labelled_numbers,
    widen,
)
from jaxmarriage.data.cells.raw import RawTable

_GROUPED = re.compile(r"[+-]?\d{1,6}([.,'\s]?\d{3}){0,3}")


def as_found(table: RawTable, name: str) -> Any:
    """Return a column as whole numbers, numbers, booleans or text, whichever all its cells are."""
    if table.setting(dict.fromkeys(table.options.text, True), name, False):
        return _as_declared_text(table, name)
    found = _as_inferred(table, name)
    if isinstance(found, np.ndarray):
        doubts.note_codes(table, name, found)
        doubts.note_rounded_ids(table, name, share=0.5)
    return found


def _as_declared_text(table: RawTable, name: str) -> Any:
    """Among words, NA is a word too, as it is for Namibia. Among digits it marks a gap."""
    texts = as_texts(table, name)
    wordy = any(text and not cells.is_number(text) for text in set(texts))
    return as_texts(table, name, keep=("na", "nan", "null")) if wordy else texts


def _as_inferred(table: RawTable, name: str) -> Any:
    column = table[name]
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
    two_letters = len(words) > 1 and all(re.fullmatch("[A-Z]{2}", text) for text in present)
    if two_letters and any(
        x == "NA" and y is None for x, y in zip(table.distinct(name)[1], values, strict=False)
    ):
        table.notes.append(
            f"NA in column {name!r} was read as missing. If it is a code, pass text=[{name!r}]."
        )
    if words or any(map(numbers.is_code, present)):
        written = pd.Index([None if v is None else cells.as_text(cells.spell(v)) for v in values])
        return written.take(positions).array
    return _as_narrowest_numbers(table, name, positions, texts, complete)


def _as_labelled(table: RawTable, name: str) -> Any:
    """Return the labels if every value has one that is no number, and otherwise the numbers."""
    labels, used = table.labels[name], set(table[name].dropna().unique().tolist())
    texts = [cells.trim(labels.get(code, "")) for code in used]
    amounts = all(
        cells.is_missing(x) or (cells.is_number(x) and not numbers.is_code(x) and "," not in x)
        for x in texts
    )
    if table[name].dtype.kind == "O" or (
        used <= labels.keys() and not (amounts and labels_are_numbers(table, name))
    ):
        _tell_labels_apart(table, name, used)
        texts = as_texts(table, name)
        order = [cells.as_text(text) for _, text in sorted(labels.items())]
        return pd.Categorical(texts, pd.unique(pd.Series([*order, *set(texts)]).dropna()))
    values = as_numbers(table, name)
    note_labelled_numbers(table, name, values)
    return values


def _tell_labels_apart(table: RawTable, name: str, used: set[Any]) -> None:
    """Add the code to a label that several codes share, as counties of one name do."""
    labels, values = table.labels[name], distinct(table, name)[1]
    codes = table.distinct(name)[1]
    unchanged = [
        code
        for code, value in zip(codes, values, strict=False)
        if code in used and value and value == labels.get(code)
    ]
    counts = collections.Counter(labels[code] for code in unchanged)
    if shared := [code for code in unchanged if counts[labels[code]] > 1]:
        example = labels[shared[0]]
        labels.update({code: f"{labels[code]} ({cells.spell(code)})" for code in shared})
        table.notes.append(
            f"In column {name!r} several codes share a label, so each has its code added, as in "
            f"{labels[shared[0]]!r}. To pool them, recode each to {example!r} with codes=."
        )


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
