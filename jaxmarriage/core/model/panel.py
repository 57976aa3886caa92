"""Simulated lives, and observed ones prepared for a likelihood."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, Shaped

from jaxmarriage.core.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd


class Panel(eqx.Module):
    """People followed over time, as fixed-shape arrays; `to_frame` gives the long table.

    Attributes:
        columns: Arrays by person and time, or by person alone for what never changes.
        times: The label of each time. By default there is one, for a cross-section.
        present: Which person-times exist; None if all do.
        time_name: The name of the time column.
        categories: The labels of columns that hold integer codes. A negative code is missing.
    """

    columns: dict[str, Shaped[Array, "person ..."]]
    times: Shaped[Array, " time"]
    present: Bool[Array, "person time"] | None
    time_name: str = eqx.field(static=True)
    categories: tuple[tuple[str, tuple[Any, ...]], ...] = eqx.field(static=True)

    def __init__(
        self,
        columns: Mapping[str, Array],
        times: ArrayLike | Sequence[float] = (0,),
        time_name: str = "period",
        present: Bool[Array, "person time"] | None = None,
        categories: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.columns = OrderedDict(columns)
        self.times = jnp.asarray(times)
        self.present = present
        self.time_name = time_name
        self.categories = tuple((name, tuple(x)) for name, x in (categories or {}).items())

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise InputError(f"The panel has no column {name!r}. {suggest(name, self.columns)}")
        return self.columns[name]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each person and time that is present."""
        import pandas as pd

        people = len(next(iter(self.columns.values())))
        shape = (people, len(self.times))
        keep = np.ones(shape, bool) if self.present is None else np.asarray(self.present)
        columns = {"person_id": np.arange(people), self.time_name: np.asarray(self.times)[None]}
        table: dict[str, Any] = {}
        for name, column in {**columns, **self.columns}.items():
            column = np.asarray(column)
            try:
                table[name] = np.broadcast_to(column.reshape(len(column), -1), shape)[keep]
            except (TypeError, ValueError):
                raise InputError(
                    f"The column {name!r} has shape {column.shape}, but the panel has {people} "
                    f"people and {shape[1]} times. Give it by person, or by person and time."
                ) from None
        for name, labels in self.categories:
            if name not in table:
                raise InputError(f"categories names no column {name!r}. {suggest(name, table)}")
            codes = np.maximum(np.nan_to_num(table[name], nan=-1).astype(int), -1)
            table[name] = pd.Categorical.from_codes(codes, pd.Index(labels))
        return pd.DataFrame(table)


class Sample(eqx.Module):
    """Observations for maximum likelihood, with identical ones stored once.

    Attributes:
        data: What the model's `log_likelihood` takes; it returns one value for each row.
        index: The row of each person. By default, person i is row i.
        weights: Each person's sampling weight. Only their ratios matter.
        clusters: Each person's cluster, such as a couple, for clustered errors.
    """

    data: PyTree
    index: Int[np.ndarray, " person"] | None = None
    weights: Float[np.ndarray, " person"] | None = None
    clusters: Shaped[np.ndarray, " person"] | None = None
