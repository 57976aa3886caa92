"""How a reader's caller declares the columns that it needs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxmarriage.core import InputError

Sex = Literal["men", "women"]
SEXES: tuple[Sex, Sex] = ("men", "women")
"""The labels of every axis of sex, in every model."""

KINDS = ("number", "integer", "boolean", "category", "id")


@dataclasses.dataclass(frozen=True)
class Column:
    """One column of a table.

    Attributes:
        name: Our name for it. Case, spaces and punctuation in the file do not matter.
        kind: One of `KINDS`.
        labels: A category's values.
        aliases: Other spellings of the labels, such as `{"male": "men"}`.
        synonyms: Other common names of the column.
        required: Whether the file must have it.
        blanks: Whether cells may be missing.
        constant: In a person panel, whether it must not change within a person.
        lower: Closed lower bound.
        upper: Closed upper bound.
        above: Open lower bound.
    """

    name: str
    kind: Literal["number", "integer", "boolean", "category", "id"] = "number"
    labels: Sequence[Any] = ()
    aliases: Mapping[Any, Any] = dataclasses.field(default_factory=dict)
    synonyms: Sequence[str] = ()
    required: bool = True
    blanks: bool = False
    constant: bool = False
    lower: float | None = None
    upper: float | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"{self.name}: kind = {self.kind!r}. Choose one of {KINDS}.")
        if self.kind == "category" and not len(self.labels):
            raise InputError(f"{self.name} is a category without labels. Give labels=(...).")


SEX = Column(
    "sex",
    "category",
    labels=SEXES,
    aliases={
        **dict.fromkeys(("man", "male", "m", "husband"), "men"),
        **dict.fromkeys(("woman", "female", "f", "w", "wife"), "women"),
    },
    synonyms=("gender",),
    constant=True,
)
"""Sex in words. Numeric codes differ between surveys, so the user gives them with `codes=`."""
