"""Flat, checked columns from a DataFrame, a simulated panel or a dict of arrays."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarriage.core import DataError, InputError, Panel, is_traced, suggest


class Columns:
    """Named columns, broadcast together. Those that are not traced are NumPy arrays, and checked.

    Attributes:
        rows: The length of every column.
    """

    def __init__(self, data: Any, names: Sequence[str]) -> None:
        self._present = None
        if isinstance(data, Panel):
            self._present = data.present
            data = _panel_columns(data)
        if not hasattr(data, "keys"):
            raise InputError(
                f"data is a {type(data).__name__}. Pass a DataFrame, a Panel or a dict of arrays."
            )
        known = list(data.keys())
        for name in names:
            if not isinstance(name, str | int):
                raise InputError(f"Columns are given by name, not as a {type(name).__name__}.")
            if known.count(name) > 1:
                raise DataError(f"The data have more than one column {name!r}. Rename the others.")
            if name not in known:
                raise InputError(f"The data have no column {name!r}. {suggest(str(name), known)}")
        self._columns = {name: _as_array(data[name]) for name in names}
        shapes = {name: column.shape for name, column in self._columns.items()}
        try:
            self._shape = np.broadcast_shapes(getattr(self._present, "shape", ()), *shapes.values())
        except ValueError:
            raise DataError(f"The columns' shapes do not broadcast together: {shapes}.") from None
        self.rows = math.prod(self._shape)
        if not self.rows:
            raise DataError("The data have no rows. Check any filter that was applied to them.")

    def _flat(self, column: Any) -> Any:
        return (jnp if is_traced(column) else np).broadcast_to(column, self._shape).ravel()

    def __getitem__(self, name: str) -> Any:
        return self._flat(self._columns[name])

    def where_present(self, weights: Any) -> Any:
        """The weights, with zero for the person-times that a panel lacks."""
        if self._present is None:
            return weights
        return jnp.where(self._flat(self._present), weights, 0.0)

    def numbers(self, name: str, infinite: bool = False) -> Any:
        """A column as floats, with NaN for blanks; text and infinities are refused."""
        column = self[name]
        if is_traced(column):
            return column.astype(float)
        if column.dtype.kind not in "biuf":
            import pandas as pd

            cells = pd.Series(column, dtype=object)
            converted = pd.Series(pd.to_numeric(cells, errors="coerce"))
            wrong = converted.isna() & cells.notna() | (column.dtype.kind in "mM")
            self.reject(name, wrong.to_numpy(), "is not a number. Recode it, or make it blank")
            column = converted.to_numpy(dtype=float, na_value=np.nan)
        if not infinite:
            self.reject(name, np.isinf(column), "is infinite. Correct it, or make it blank")
        return column.astype(float)

    def weights(self, name: str | None) -> Any:
        """A column of non-negative numbers; ones if there is no name."""
        if name is None:
            return np.ones(self.rows)
        column = self.numbers(name)
        if not is_traced(column):
            self.reject(name, column < 0, "is a negative weight. Use zero to leave a row out")
        return column

    def codes(self, name: str) -> Any:
        """A column of labels as integers below the number of rows, with -1 for blanks."""
        column = self[name]
        if is_traced(column):
            _, codes = jnp.unique(column, return_inverse=True, size=self.rows)
            return jnp.where(jnp.isnan(column), -1, codes)
        import pandas as pd

        return pd.factorize(column)[0]

    def reject(self, name: str, wrong: np.ndarray, reason: str) -> None:
        """Raise `DataError` with the first value of a column for which `wrong` holds."""
        if wrong.any():
            first = int(wrong.argmax())
            value = self[name][first : first + 1].tolist()[0]
            others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
            raise DataError(f"{name} = {value!r} at position {first}{others} {reason}.")


def _as_array(column: Any) -> Any:
    if (
        hasattr(column, "dt")
        and column.dtype.kind == "M"
        and column.dropna().dt.is_year_start.all()
    ):
        column = column.dt.year  # Stata's yearly dates.
    traced = isinstance(column, jax.Array | list | tuple) and is_traced(column)
    return jnp.asarray(column) if traced else np.asarray(column)


def _panel_columns(panel: Panel) -> dict[str, Any]:
    """Every column by person and time, with the identifiers of `Panel.to_frame`."""
    shape = (len(next(iter(panel.columns.values()))), len(panel.times))
    columns = {"person_id": np.arange(shape[0]), panel.time_name: panel.times[None]}
    columns |= panel.columns
    for name, _ in panel.categories:
        columns[name] = jnp.where(columns[name] < 0, jnp.nan, columns[name])
    return {
        name: (jnp if is_traced(column) else np).broadcast_to(
            column[:, None] if column.ndim == 1 else column, shape
        )
        for name, column in columns.items()
        if column.ndim <= 2
    }
