"""A DataFrame's columns as checked numbers and group codes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import DataError, suggest
from jaxmarriage.core.model.names import label_text

if TYPE_CHECKING:
    import pandas as pd

Numbers = Float[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]
Names = str | Sequence[str]


def as_list(names: Names | None) -> list[Any]:
    """One name, several or none, as a list."""
    return [] if names is None else [names] if np.ndim(names) == 0 else list(names)


def column(frame: "pd.DataFrame", name: Any) -> "pd.Series":
    """The column of that name. A Series or an array with a value for each row also serves."""
    import pandas as pd

    if isinstance(name, pd.Series) and not name.index.equals(frame.index):
        if not (name.index.is_unique and frame.index.isin(name.index).all()):
            raise DataError(
                f"The Series {name.name!r} lacks some rows of the data. Make it from them."
            )
        return name.reindex(frame.index)
    if np.ndim(name):
        if np.shape(name) != (len(frame),):
            raise DataError(f"An array has shape {np.shape(name)}. Give one value for each row.")
        return pd.Series(name, frame.index)
    if name not in frame.columns:
        known = map(str, frame.columns)
        raise DataError(f"The data have no column {name!r}. {suggest(str(name), known)}")
    return frame.loc[:, name]


def numbers(frame: "pd.DataFrame", name: Any) -> Numbers:
    """A column as floats, with NaN for blanks. Stata's yearly dates count as their years."""
    found = column(frame, name)
    if found.dtype.kind == "M" and found.dropna().dt.is_year_start.all():
        found = found.dt.year
    if found.dtype.kind in "Mm":
        raise DataError(
            f"The column {found.name!r} holds dates or times. Turn them into numbers, as in "
            "dates.dt.year + (dates.dt.month - 1) / 12."
        )
    try:
        values = found.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The column {found.name!r} is not numeric ({error}). Recode it.") from None
    for i in np.flatnonzero(np.isinf(values))[:1]:
        raise DataError(f"{found.name} is infinite in row {frame.index[i]}. Correct it.")
    return values


def groups(frame: "pd.DataFrame", names: Sequence[str]) -> tuple[Codes, list[list[str]]]:
    """Each row's group by some columns, and each group's selectors, such as `sex=men`."""
    coded = [column(frame, name).factorize(sort=True) for name in names]
    for name, (codes, _) in zip(names, coded, strict=True):
        for i in np.flatnonzero(codes < 0)[:1]:
            raise DataError(f"{name} is blank in row {frame.index[i]}. Fill it, or drop the row.")
    group = combined(len(frame), *(codes for codes, _ in coded))
    firsts = np.unique(group, return_index=True)[1]
    pairs = list(zip(names, coded, strict=True))
    return group, [[f"{n}={label_text(c[1][c[0][i]])}" for n, c in pairs] for i in firsts]


def combined(rows: int, *codes: Codes) -> Codes:
    """Number the distinct combinations of some codes from zero, in their order."""
    result = np.zeros(rows, int)
    for each in codes:
        result = np.unique(result * (each.max() + 2) + each, return_inverse=True)[1]
    return result


def cell_name(name: str, selectors: Sequence[str]) -> str:
    """A moment's name, with any selectors."""
    return f"{name}[{','.join(selectors)}]" if selectors else name
