"""Number the identifiers of people, whether they are numbers or text."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxmarriage.data.cells import cells, doubts, numbers
from jaxmarriage.data.cells.columns import distinct, is_edited
from jaxmarriage.data.cells.raw import RawTable

_PLAIN_ID = r"[A-Za-z_-]*[0-9][A-Za-z0-9_-]*"
_PLAIN_NUMBER = r"0|[1-9][0-9]*"


def as_ids(table: RawTable, name: str) -> tuple[Int[np.ndarray, " row"], pd.Index]:
    """Return each row's position among the identifiers (-1 if blank), and those."""
    column = table[name]
    doubts.note_rounded_ids(table, name)
    if column.dtype.kind in "iuf" and not is_edited(table, name):
        positions, ids = _factorize_runs(column)
        found = ids.to_numpy()
        whole = found.dtype.kind == "f" and np.all(
            (np.abs(found) < 2**63) & (found == np.rint(found))
        )
        return positions, pd.Index(found.astype(np.int64) if whole else found)
    if isinstance(column.dtype, pd.StringDtype) and not is_edited(table, name):
        # Identifiers such as "P0042" need no interpreting, which matters for millions of them.
        positions, ids = _factorize_runs(column)
        numeric = all(some.str.fullmatch(_PLAIN_NUMBER).all() for some in (ids[:1], ids))
        if not numeric and ids.str.fullmatch(_PLAIN_ID).all():
            return positions, ids
    positions, values = distinct(table, name, labelled=False)
    texts = [value if value is None else _id_text(value) for value in values]
    merged, ids = pd.factorize(np.array(texts, dtype=object))
    whole = all(i.isascii() and i.isdigit() and len(i) < 19 and not numbers.is_code(i) for i in ids)
    return merged[positions], pd.Index(ids.astype(np.int64) if whole else ids)


def _factorize_runs(column: pd.Series) -> tuple[Int[np.ndarray, " row"], pd.Index]:
    """Factorize, hashing each run of equal values once: a person's rows are often together."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    changes = _changes(values)
    if changes is None or 2 * np.count_nonzero(changes) >= len(values):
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


def _changes(values: Any) -> Bool[np.ndarray, " row-1"] | None:
    """Mark where a value differs from the one before; a blank equals a blank. None if unsure."""
    bits = values.view(np.int64) if values.dtype == np.float64 else values
    changes = bits[1:] != bits[:-1]
    if not isinstance(changes, np.ndarray):
        return None
    if isinstance(values.dtype, pd.StringDtype) and (blank := values.isna()).any():
        changes &= ~(blank[1:] & blank[:-1])
    return changes


def _id_text(value: Any) -> str:
    text = unicodedata.normalize("NFC", cells.as_text(cells.spell(value)))
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def number_alike(
    positions: Int[np.ndarray, " row"], own: pd.Index, ids: pd.Index
) -> tuple[Int[np.ndarray, " row"], pd.Index]:
    """Renumber a column's `own` identifiers as `ids` does, and add those that it lacks."""
    if len(own) and (own.dtype.kind in "iuf") != (ids.dtype.kind in "iuf"):
        own, ids = own.map(cells.spell), ids.map(cells.spell)
    numbers, ids_now = (ids.append(own) if len(own) else ids).factorize()
    return np.append(numbers[len(ids) :], -1)[positions], ids_now
