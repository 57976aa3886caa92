"""Give a column its type: the one declared for it, or the one that its cells show.

Text is interpreted once for each distinct value, so the cost follows their number.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxmarriage.core import DataError
from jaxmarriage.data import cells, numbers
from jaxmarriage.data.raw import RawTable
from jaxmarriage.data.schema import Column

_TRUTH = {
    **dict.fromkeys(("0", "false", "no", "n", "f"), 0),
    **dict.fromkeys(("1", "true", "yes", "y", "t"), 1),
}
_PLAIN_ID = r"[A-Za-z_-]*[0-9][A-Za-z0-9_-]*"
_PLAIN_NUMBER = r"0|[1-9][0-9]*"


class CellError(DataError):
    """Some cells of a column are wrong. A person panel adds whose they are."""

    wrong: Bool[np.ndarray, " row"]


def reject(
    table: RawTable, name: str, wrong: Bool[np.ndarray, " row"], problem: str, remedy: str
) -> None:
    """Raise an error that quotes the first few cells that are `wrong`, if any is."""
    if not wrong.any():
        return
    first = np.flatnonzero(wrong)[:5]
    values = [cells.trim(v) if isinstance(v, str) else v for v in table[name].iloc[first]]
    labels = table.labels.get(name, {})
    quoted = ["a blank" if pd.isna(v) or v == "" else cells.show(labels.get(v, v)) for v in values]
    shown = [f"{text} in row {table.row(at)}" for text, at in zip(quoted, first, strict=True)]
    places = cells.listing(shown, int(wrong.sum()))
    error = CellError(f"column {table.former.get(name, name)!r} {problem}: {places}. {remedy}")
    error.wrong = wrong
    raise error


def _own_missing(table: RawTable, name: str) -> set[str]:
    marks = table.options.missing
    marks = table.setting(marks, name, ()) if isinstance(marks, Mapping) else marks
    return set(map(cells.code_key, marks))


def _is_edited(table: RawTable, name: str) -> bool:
    return bool(_own_missing(table, name) or table.setting(table.options.codes, name, {}))


def distinct(
    table: RawTable, name: str, labelled: bool = True, keep: Any = ()
) -> tuple[Int[np.ndarray, " row"], list[Any]]:
    """Return each row's position in a list of values, after labels, recodes and missing marks.

    Missing values are None. The list ends with one, at which position -1 points.

    Args:
        table: The table.
        name: The column.
        labelled: Whether Stata's value labels replace its codes.
        keep: The `code_key` of values that are not missing, whatever they look like.
    """
    positions, values = table.distinct(name)
    labels, absent = table.labels.get(name, {}), _own_missing(table, name)
    codes = table.setting(table.options.codes, name, {})
    codes = {cells.code_key(old): new for old, new in codes.items()}

    def meaning(value: Any) -> Any:
        if codes or absent:
            for key in map(cells.code_key, (value, labels.get(value, value))):
                if key in codes or key in absent:
                    return codes.get(key)
        value = labels.get(value, value) if labelled else value
        blank = isinstance(value, str) and cells.is_missing(cells.trim(value))
        return None if blank and cells.code_key(value) not in keep else value

    return positions, [*map(meaning, values), None]


def _widen(column: pd.Series) -> Float[np.ndarray, " row"]:
    """Convert to float64. A single-precision 2.7, as Stata stores it, becomes 2.7."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype != np.float32:
        return values
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
        return np.where(short.astype(np.float32) == values, short, values)


def as_numbers(table: RawTable, name: str) -> Float[np.ndarray, " row"]:
    """Return a column as floats, NaN where missing, or name the cells that are not numbers."""
    native = table[name].dtype.kind in "iufb"
    if native and not _is_edited(table, name):
        return _widen(table[name])
    if table[name].dtype.kind == "M" and table[name].dropna().dt.is_year_start.all():
        return table[name].dt.year.to_numpy(dtype=float, na_value=np.nan)  # Stata's yearly dates.
    positions, values = distinct(table, name, labelled=False)
    pairs = [numbers.readings(value) for value in values]
    side = numbers.choose_reading(
        table, name, values, pairs, lambda at: table.row(np.argmax(positions == at))
    )
    result = np.array([pair[side] for pair in pairs], dtype=float)
    wrong = np.array(
        [v is not None and p[side] is None for v, p in zip(values, pairs, strict=True)]
    )
    if wrong.any():
        at = int(np.argmax(wrong[positions]))
        mark = f" with decimal={table.options.decimal!r}" if table.options.decimal else ""
        remedy = (
            f"Correct them, pass missing=[{cells.show(values[positions[at]])}] if that marks a "
            f"gap, or skip_rows=[{table.row(at)}] if the row holds units or a heading."
        )
        reject(table, name, wrong[positions], f"has cells that are not numbers{mark}", remedy)
    if table[name].dtype == np.float32:
        result = _widen(pd.Series(result, dtype=np.float32))
    return result[positions]


def as_texts(table: RawTable, name: str) -> Shaped[np.ndarray, " row"]:
    """Return a column as an array of strings, None where missing."""
    positions, values = distinct(table, name)
    texts = [None if value is None else cells.as_text(cells.spell(value)) for value in values]
    return np.array(texts, dtype=object)[positions]


def as_ids(table: RawTable, name: str) -> tuple[Int[np.ndarray, " row"], pd.Index]:
    """Return each row's position among the identifiers (-1 if blank), and those."""
    column = table[name]
    if column.dtype.kind in "iuf" and not _is_edited(table, name):
        positions, ids = _factorize_runs(column)
        found = ids.to_numpy()
        whole = found.dtype.kind == "f" and np.all(
            (np.abs(found) < 2**63) & (found == np.rint(found))
        )
        return positions, pd.Index(found.astype(np.int64) if whole else found)
    if isinstance(column.dtype, pd.StringDtype) and not _is_edited(table, name):
        # Identifiers such as "P0042" need no interpreting, which matters for millions of them.
        positions, ids = _factorize_runs(column)
        if ids.str.fullmatch(_PLAIN_ID).all() and not ids.str.fullmatch(_PLAIN_NUMBER).all():
            return positions, ids
    positions, values = distinct(table, name, labelled=False)
    texts = [value if value is None else _id_text(value) for value in values]
    merged, ids = pd.factorize(np.array(texts, dtype=object))
    whole = all(i.isascii() and i.isdigit() and len(i) < 19 and not numbers.is_code(i) for i in ids)
    return merged[positions], pd.Index(ids.astype(np.int64) if whole else ids)


def _factorize_runs(column: pd.Series) -> tuple[Int[np.ndarray, " row"], pd.Index]:
    """Factorize, hashing each run of equal values once: a person's rows are often together."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    bits = values.view(np.int64) if values.dtype == np.float64 else values  # NaN equals NaN there.
    changes = bits[1:] != bits[:-1]
    if not isinstance(changes, np.ndarray) or 2 * np.count_nonzero(changes) >= len(values):
        positions, ids = pd.factorize(values)
        return positions, pd.Index(ids)
    heads = pd.Index(values[np.concatenate([[True], changes])])
    run = np.zeros(len(values), dtype=np.int64)
    run[1:] = changes
    np.cumsum(run, out=run)
    if heads.dtype.kind == "i" and heads.is_monotonic_increasing:
        return run, heads
    positions, ids = heads.factorize()
    return positions.astype(np.int32)[run], ids


def _id_text(value: Any) -> str:
    text = unicodedata.normalize("NFC", cells.as_text(cells.spell(value)))
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def _as_category(table: RawTable, column: Column) -> Int[np.ndarray, " row"]:
    name, labels = column.name, list(column.labels)
    known = {cells.code_key(label): at for at, label in enumerate(labels)}
    if column.kind == "boolean":
        labels, known = (
            [0, 1],
            {**_TRUTH, cells.code_key(name): 1, cells.code_key(f"not {name}"): 0},
        )
    aliases = {
        cells.code_key(a): known.get(cells.code_key(b), -2) for a, b in column.aliases.items()
    }
    known = {**aliases, **known}
    positions, values = distinct(table, name, keep=known)
    found = np.array([-1 if v is None else known.get(cells.code_key(v), -2) for v in values])
    if (found == -2).any():
        example = cells.show(values[int(np.argmin(found))])
        remedy = (
            f"The codes are {cells.listing(map(cells.show, labels), most=12)}. Say what yours "
            f"mean, as in codes={{{name!r}: {{{example}: {cells.show(labels[0])}}}}}"
            f"{', or pass value_labels=False' if name in table.labels else ''}."
        )
        reject(table, name, (found == -2)[positions], "has unknown codes", remedy)
    return found.astype(np.int32)[positions]


def as_declared(table: RawTable, column: Column) -> Shaped[np.ndarray, " row"]:
    """Return a column in its declared kind, after checking its blanks and bounds.

    A category comes as positions among its labels, -1 where blank. Integers and booleans that
    may be blank come as floats.
    """
    name = column.name
    if column.kind in ("category", "boolean"):
        values = _as_category(table, column)
        blank = values < 0
        if column.kind == "boolean":
            values = np.where(blank, np.nan, values) if column.blanks else values == 1
    elif column.kind == "integer" and table[name].dtype == np.int64 and not _is_edited(table, name):
        values, blank = table[name].to_numpy(), np.zeros(0, dtype=bool)
    else:
        values = as_numbers(table, name)
        blank = np.isnan(values)
        reject(table, name, np.isinf(values), "has infinite values", "Correct them.")
        if column.kind == "integer":
            broken = ~blank & ((values != np.round(values)) | (np.abs(values) > 2**53))
            reject(table, name, broken, "must hold whole numbers", "Correct them.")
    if not column.blanks:
        reject_blanks(table, name, blank)
        values = values.astype(np.int64, copy=False) if column.kind == "integer" else values
    for bound, outside, words in (
        (column.lower, np.less, "at least"),
        (column.upper, np.greater, "at most"),
        (column.above, np.less_equal, "above"),
    ):
        if bound is not None:
            remedy = f"If they are codes for a gap, pass missing={{{name!r}: [...]}}."
            reject(table, name, outside(values, bound), f"must be {words} {bound}", remedy)
    if column.kind in ("number", "integer") and name in table.labels:
        _note_labelled_numbers(table, name, values)
    return values


def reject_blanks(table: RawTable, name: str, blank: Bool[np.ndarray, " row"]) -> None:
    """Refuse the missing values of a column that must have none."""
    reject(table, name, blank, "may not have missing values", "Fill them in, or pass skip_rows=.")


def _note_labelled_numbers(table: RawTable, name: str, values: Shaped[np.ndarray, " row"]) -> None:
    labels = table.labels[name]
    used = [c for c in labels if not cells.is_number(labels[c]) and (values == c).any()]
    if used:
        table.notes.append(
            f"Column {name!r} was read as numbers, although Stata labels "
            f"{cells.listing(f'{code} as {labels[code]!r}' for code in used)}. If those are "
            f"gaps, pass missing={{{name!r}: {used[:5]}}}; value_labels=False confirms it."
        )


def numeric_names(table: RawTable) -> list[str]:
    """Return the columns whose first cell that is not missing is a number."""
    texts = {c: (cells.trim(str(v)) for v in table[c].dropna()) for c in table.names}
    firsts = {c: next((v for v in texts[c] if not cells.is_missing(v)), "") for c in texts}
    return [column for column, first in firsts.items() if cells.is_number(first)]


def as_found(table: RawTable, name: str) -> Any:
    """Return a column as whole numbers, numbers, booleans or text, whichever all its cells are."""
    column = table[name]
    if table.setting(dict.fromkeys(table.options.text, True), name, False):
        return as_texts(table, name)
    if name in table.labels:
        if set(column.dropna().unique().tolist()) <= table.labels[name].keys():
            texts = as_texts(table, name)
            order = [cells.as_text(text) for _, text in sorted(table.labels[name].items())]
            return pd.Categorical(texts, pd.unique(pd.Series([*order, *set(texts)]).dropna()))
        values = as_numbers(table, name)
        _note_labelled_numbers(table, name, values)
        return values
    if column.dtype.kind in "iufbMmc" and not _is_edited(table, name):
        return _widen(column) if column.dtype == np.float32 else column.array
    positions, values = distinct(table, name)
    texts = [None if value is None else cells.trim(str(value)) for value in values]
    present = [text for text in texts if text is not None]
    complete = not np.array([text is None for text in texts])[positions].any()
    if present and all(text.casefold() in ("true", "false") for text in present):
        truth = pd.array([text and text.casefold() == "true" for text in texts], "boolean")
        return truth[positions].to_numpy(bool) if complete else truth[positions]
    words = [text for text in present if not cells.is_number(text)]
    if words or any(map(numbers.is_code, present)):
        if 0 < len(words) <= len(present) / 2:
            row = table.row(np.argmax(positions == texts.index(words[0])))
            table.notes.append(
                f"Column {name!r} stays text because of {cells.show(words[0])} in row {row}. Pass "
                f"missing= if that marks a gap, or skip_rows=[{row}] or header_row={row}; "
                f"text=[{name!r}] confirms it."
            )
        return as_texts(table, name)
    if present and all(text.isascii() and text.removeprefix("-").isdigit() for text in present):
        whole = [text and int(text) for text in texts]
        largest = max(abs(int(text)) for text in present)
        if largest >= 2**63:
            return as_texts(table, name)
        if complete or largest > 2**53:
            integers = pd.array(whole, "Int64")[positions]
            return integers.to_numpy(np.int64) if complete else integers
    result = as_numbers(table, name)
    if complete and all(re.fullmatch(r"[+-]?\d{1,6}([.,'\s]?\d{3}){0,3}", t) for t in present):
        # Whole numbers with marks between their thousands are those that equal their digits.
        digits = np.array([int(re.sub(r"[^\d-]", "", text or "0")) for text in texts])[positions]
        return digits if np.array_equal(digits, result) else result
    return result
