"""A table as found in a file, before its columns are given types."""

import collections
import dataclasses
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.options import ReadOptions


@dataclasses.dataclass
class RawTable:
    """Columns of text or of native values, with what is needed to interpret them.

    Attributes:
        frame: The cells. Its index is each row's number in the source, counted from 1.
        options: What the user said about the file.
        notes: What was skipped or deserves a look. They end in one `DataWarning`.
        separator: The separator of a text file.
        labels: Value labels, by column.
        former: The file's names for the columns that were renamed.
        decimal_marks: The decimal marks that the table's numbers prove, once looked for.
    """

    frame: pd.DataFrame
    options: ReadOptions
    notes: list[str] = dataclasses.field(default_factory=list)
    separator: str | None = None
    labels: dict[str, dict[Any, str]] = dataclasses.field(default_factory=dict)
    former: dict[str, str] = dataclasses.field(default_factory=dict)
    decimal_marks: set[str] | None = None

    @property
    def names(self) -> list[str]:
        """The column names."""
        return list(self.frame.columns)

    def __getitem__(self, name: str) -> pd.Series:
        return self.frame.loc[:, name]

    def row(self, position: Any) -> int:
        """Return the source's number for the row at a position."""
        return int(np.asarray(self.frame.index)[position])

    def find(self, name: str, synonyms: Iterable[str] = ()) -> str | None:
        """Return the column that stands for `name`, whatever its case and punctuation.

        Raises:
            DataError: If several columns could.
        """
        if name in self.names:
            return name
        taken = self.options.columns.keys()
        for spellings in ([name], synonyms):
            keys = set(map(cells.header_key, spellings))
            found = [c for c in self.names if c not in taken and cells.header_key(c) in keys]
            if len(found) > 1:
                raise DataError(
                    f"the columns {cells.listing(map(repr, found))} could each be {name!r}. "
                    f"Choose one with columns={{{name!r}: {found[0]!r}}}."
                )
            if found:
                return found[0]
        return None

    def require(self, name: str, synonyms: Iterable[str] = ()) -> str:
        """Return the column that stands for `name`, or say how to point to it."""
        if (found := self.find(name, synonyms)) is None:
            raise DataError(
                f"no column is named {name!r}. {self.describe(name)} Point to it with "
                f"columns={{{name!r}: ...}}, or give header_row= or separator= if those names "
                "look wrong."
            )
        return found

    def describe(self, wanted: str) -> str:
        """List the columns, with the one nearest to a name that is not among them."""
        found = cells.listing(map(cells.show, self.names), most=15)
        return f"The columns are {found}.{cells.nearest(wanted, self.names)}"

    def rename(self, names: Collection[tuple[str | None, str]]) -> None:
        """Rename columns from (old, new) pairs. A column that is in the way gets a suffix."""
        mapping = {old: new for old, new in names if old is not None}
        for name in set(mapping.values()).intersection(self.names) - mapping.keys():
            spare = f"{name}_in_file"
            while spare in self.names:
                spare += "_"
            mapping[name] = spare
        self.frame = self.frame.rename(columns=mapping)
        self.labels = {mapping.get(name, name): self.labels[name] for name in self.labels}
        self.former.update({new: self.former.get(old, old) for old, new in mapping.items()})

    def use_plain_names(self) -> None:
        """Give each column that the user has not named a `plain_name`, unless two would clash."""
        plain = {c: c if c in self.options.columns else cells.plain_name(c) for c in self.names}
        counts = collections.Counter(plain.values())
        self.rename([(old, new) for old, new in plain.items() if counts[new] == 1])

    def setting(self, by_column: Any, name: str, default: Any) -> Any:
        """Return a column's entry in an option, under our name for it or the file's."""
        keys = {cells.header_key(name), cells.header_key(self.former.get(name, name))}
        return next((by_column[c] for c in by_column if cells.header_key(c) in keys), default)

    def distinct(self, name: str) -> tuple[Int[np.ndarray, " row"], list[Any]]:
        """Return each row's position among a column's distinct values (-1 if none), and those."""
        column = self[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.codes.to_numpy(), column.cat.categories.tolist()
        if column.dtype == np.int64 and len(column):
            lowest, highest = int(column.min()), int(column.max())
            if highest - lowest < 2:  # Both ends occur, so no value needs to be looked for.
                values = column.to_numpy()
                return values - lowest if lowest else values, list(range(lowest, highest + 1))
        try:
            positions, values = pd.factorize(column)
        except (TypeError, NotImplementedError) as error:
            raise DataError(f"column {name!r} holds lists. Give one value per cell.") from error
        return positions, values.tolist()
