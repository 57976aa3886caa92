"""Files that hold the covariance matrix of moments."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmarriage.core import DataError, suggest
from jaxmarriage.data.cells import cells, columns, moment_names
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.readers.table import Source, opened
from jaxmarriage.data.schema import Column

_SYMMETRY = 1e-6
"""Mirror entries may differ by this much, in units of correlation."""


def read_covariance(source: Source, **options: Any) -> pd.DataFrame:
    """Read a covariance matrix, matching its rows to its columns by name.

    The file is square with the names in its first column, or lists pairs as name, name,
    covariance. One triangle is enough.

    Args:
        source: A path or a DataFrame.
        **options: Fields of `ReadOptions`.

    Returns:
        The full matrix, with rows and columns in one order.
    """
    with opened(source, options) as table:
        if table.frame.empty:
            raise DataError("it has column names, but no rows.")
        numeric = columns.numeric_names(table)
        worded = [c for c in table.names if c not in numeric and any(columns.as_texts(table, c))]
        if len(worded) == 2 and len(numeric) == 1:
            names, matrix = _from_pairs(table, worded, numeric[0])
        else:
            names, matrix = _from_square(table, table.find("name") or next(iter(worded), None))
        matrix = _completed(names, matrix)
    return pd.DataFrame(matrix, index=pd.Index(names, name="name"), columns=pd.Index(names))


def _from_square(table: RawTable, first: str | None) -> tuple[list[str], Float[np.ndarray, "n n"]]:
    others = [column for column in table.names if column != first]
    heads = [moment_names.tidy(column) for column in others]
    if first is None and len(heads) != len(table.frame):
        raise DataError(
            f"it has {len(table.frame)} rows without names, and {len(heads)} columns. Put the "
            "moments' names in the first column."
        )
    names = heads if first is None else moment_names.read(table, first)
    moment_names.check_distinct(names, list(table.frame.index))
    matched = []
    for at, name in enumerate(names):
        # R turns `married[year=1950]` into `married.year.1950.` in a header.
        for key in (moment_names.identity, cells.header_key):
            if (
                len(found := [c for c, h in zip(others, heads, strict=True) if key(h) == key(name)])
                == 1
            ):
                matched += found
                break
        else:
            raise DataError(
                f"row {table.row(at)} is for {cells.show(name)}, but no single column is. "
                f"{suggest(name, heads)}"
            )
    if unmatched := [c for c in columns.numeric_names(table) if c in others and c not in matched]:
        raise DataError(f"no row is for {cells.listing(map(cells.show, unmatched))}. Add one.")
    return names, np.column_stack(
        [columns.as_declared(table, Column(c, blanks=True)) for c in matched]
    )


def _from_pairs(
    table: RawTable, sides: list[str], value: str
) -> tuple[list[str], Float[np.ndarray, "n n"]]:
    left, right = (moment_names.read(table, side) for side in sides)
    known = {moment_names.identity(name): name for name in [*left, *right]}
    position = {key: at for at, key in enumerate(known)}
    table.options.limits.check("columns", len(known))
    i, j = (np.array([position[moment_names.identity(n)] for n in side]) for side in (left, right))
    repeated = np.asarray(pd.Index(i * len(known) + j).duplicated())
    columns.reject(table, sides[0], repeated, "repeats a pair", "Keep one row for each pair.")
    matrix = np.full((len(known), len(known)), np.nan)
    matrix[i, j] = columns.as_declared(table, Column(value))
    return list(known.values()), matrix


def _completed(names: list[str], matrix: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """Mirror one triangle, and refuse gaps and asymmetry."""
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        raise DataError(
            f"the covariance of {names[i]!r} and {names[j]!r} is missing. Give it"
            f"{', or 0 if they are independent' if i != j else ''}."
        )
    scale = np.sqrt(np.abs(np.diag(matrix)))
    for i, j in np.argwhere(
        np.abs(matrix / 2 - matrix.T / 2) > _SYMMETRY / 2 * np.outer(scale, scale)
    )[:1]:
        raise DataError(
            f"the covariance of {names[i]!r} and {names[j]!r} is given as {matrix[i, j]} and as "
            f"{matrix[j, i]}. Make them equal, or leave one triangle empty."
        )
    return np.where(matrix == matrix.T, matrix, matrix / 2 + matrix.T / 2)
