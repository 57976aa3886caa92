"""Give a column the type that was declared for it.

Text is interpreted once for each distinct value, so the cost follows their number.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells, doubts, numbers
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.schema import Column

_TRUTH = {
    **dict.fromkeys(("0", "false", "no", "n", "f"), 0),
    **dict.fromkeys(("1", "true", "yes", "y", "t"), 1),
}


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


def is_edited(table: RawTable, name: str) -> bool:
    """Tell whether the user gave codes or missing marks for a column."""
    return bool(_own_missing(table, name) or table.setting(table.options.codes, name, {}))


def distinct(
    table: RawTable, name: str, labelled: bool = True, keep: Any = ()
) -> tuple[Int[np.ndarray, " row"], list[Any]]:
    """Return each row's position in a list of values, after labels, recodes and missing marks.

    Missing values are None. The list ends with one, at which position -1 points.

    Args:
        table: The table.
        name: The column.
        labelled: Whether value labels replace its codes.
        keep: The `code_key` of values that are not missing, whatever they look like.
    """
    positions, values = table.distinct(name)
    if is_single(table[name]):
        values = widen(pd.Series(values, dtype=np.float32)).tolist()
    labels, absent = table.labels.get(name, {}), _own_missing(table, name)
    codes = table.setting(table.options.codes, name, {})
    codes = {cells.code_key(old): new for old, new in codes.items()}
    if is_single(table[name]):  # A code is stored as single precision rounds it.
        absent |= set(map(_as_single, absent))
        codes = {_as_single(old): new for old, new in codes.items()} | codes

    amounts = _amounts(table, name, values, positions, {*codes, *absent})

    def meaning(value: Any) -> Any:
        if codes or absent:
            spellings = (value, labels.get(value, value), amounts.get(value, value))
            for key in map(cells.code_key, spellings):
                if key in codes or key in absent:
                    return codes.get(key)
        value = labels.get(value, value) if labelled else value
        blank = isinstance(value, str) and cells.is_missing(cells.trim(value))
        return None if blank and cells.code_key(value) not in keep else value

    return positions, [*map(meaning, values), None]


def _as_single(key: str) -> str:
    if (number := cells.readings(key)[0]) is None or abs(number) > 1e38:
        return key
    return cells.code_key(widen(pd.Series([number], dtype=np.float32))[0])


def labels_are_numbers(table: RawTable, name: str) -> bool:
    """Tell whether a column's codes stand for other numbers, as after Stata's `encode`."""
    if not (labels := table.labels.get(name)):
        return False
    absent, found = _own_missing(table, name), table[name].dropna().unique().tolist()
    if not (used := {x for x in found if cells.code_key(x) not in absent}) <= labels.keys():
        return False
    pairs = [(code, numbers.readings(labels[code])) for code in used]
    return any(pair != (None, None) and code not in pair for code, pair in pairs)


def _amounts(
    table: RawTable,
    name: str,
    values: list[Any],
    positions: Int[np.ndarray, " row"],
    keys: set[str],
) -> dict[Any, float | None]:
    """Return the numbers behind text such as "99,90" or "9,999", if one may be among `keys`."""
    if table[name].dtype.kind != "O" or not any(map(cells.is_number, keys)):
        return {}
    pairs = [numbers.readings(value) for value in values]
    if not any(
        isinstance(value, str)
        and cells.code_key(value) not in keys
        and any(x is not None and cells.code_key(x) in keys for x in pair)
        for value, pair in zip(values, pairs, strict=True)
    ):
        return {}
    side = numbers.choose_reading(
        table, name, values, pairs, lambda at: table.row(np.argmax(positions == at))
    )
    return {v: p[side] for v, p in zip(values, pairs, strict=True) if p[side] is not None}


def is_single(column: pd.Series) -> bool:
    """Tell whether a column is stored in single precision."""
    return column.dtype in (np.float32, pd.Float32Dtype())


def widen(column: pd.Series) -> Float[np.ndarray, " row"]:
    """Convert to float64. A single-precision 2.7, as Stata stores it, becomes 2.7."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if not is_single(column):
        return values
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
        return np.where(short.astype(np.float32) == values, short, values)


def as_numbers(table: RawTable, name: str) -> Float[np.ndarray, " row"]:
    """Return a column as floats, NaN where missing, or name the cells that are not numbers."""
    encoded = labels_are_numbers(table, name)
    native = table[name].dtype.kind in "iufb" and not encoded
    if native and not is_edited(table, name):
        return widen(table[name])
    if table[name].dtype.kind == "M" and table[name].dropna().dt.is_year_start.all():
        return table[name].dt.year.to_numpy(dtype=float, na_value=np.nan)  # Stata's yearly dates.
    positions, values = distinct(table, name, labelled=encoded)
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
    _note_mixed_percentages(table, name, values, result, positions)
    return result[positions]


def _note_mixed_percentages(
    table: RawTable,
    name: str,
    values: list[Any],
    result: Float[np.ndarray, " value"],
    positions: Int[np.ndarray, " row"],
) -> None:
    """Note a 7.5 below an 8.1%, since tables often print the sign in their first row alone."""
    signed = np.array([isinstance(value, str) and "%" in value for value in values])
    if signed.any() and (bare := (~signed & (np.abs(result) > 1))[positions]).any():
        at = int(np.argmax(bare))
        table.notes.append(
            f"Column {name!r} has percent signs, but {cells.show(values[positions[at]])} in row "
            f"{table.row(at)} has none, and was not divided by 100. Write them alike."
        )


def as_texts(table: RawTable, name: str, keep: Any = ()) -> Shaped[np.ndarray, " row"]:
    """Return a column as an array of strings, None where missing."""
    positions, values = distinct(table, name, keep=keep)
    texts = [None if value is None else cells.as_text(cells.spell(value)) for value in values]
    return np.array(texts, dtype=object)[positions]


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
    elif column.kind == "integer" and table[name].dtype == np.int64 and not is_edited(table, name):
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
    if column.kind in ("number", "integer"):
        doubts.note_codes(table, name, values)
        if name in table.labels:
            note_labelled_numbers(table, name, values)
    return values


def reject_blanks(table: RawTable, name: str, blank: Bool[np.ndarray, " row"]) -> None:
    """Refuse the missing values of a column that must have none."""
    reject(table, name, blank, "may not have missing values", "Fill them in, or pass skip_rows=.")


def note_labelled_numbers(table: RawTable, name: str, values: Shaped[np.ndarray, " row"]) -> None:
    """Note the numbers that have labels, such as 99 for "refused"."""
    labels = table.labels[name]
    if labels_are_numbers(table, name):
        return
    used = [c for c in labels if c not in cells.readings(labels[c]) and (values == c).any()]
    if used:
        table.notes.append(
            f"Column {name!r} was read as numbers, although the file labels "
            f"{cells.listing(f'{code} as {labels[code]!r}' for code in used)}. If those are "
            f"gaps, pass missing={{{name!r}: {used[:5]}}}; value_labels=False confirms it."
        )


def numeric_names(table: RawTable) -> list[str]:
    """Return the columns whose first cell that is not missing is a number."""
    texts = {c: (cells.trim(str(v)) for v in table[c].dropna()) for c in table.names}
    firsts = {c: next((v for v in texts[c] if not cells.is_missing(v)), "") for c in texts}
    return [column for column, first in firsts.items() if cells.is_number(first)]
