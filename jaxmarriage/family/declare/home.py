"""One household at one age, as hooks see it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxmarriage.core import InputError, suggest

WOMAN, MAN = PERSONS = ("woman", "man")
SINGLE = {WOMAN: "single_woman", MAN: "single_man"}
PAIR = "pair"


class Home:
    """A household. Its states, choices and goods are attributes, and are arrays with no axes.

    `age` and `period` (from 0) are arrays too. The attributes below are plain Python, so `if` may
    test them, and so is the name of each kind of union, as in `home.married`.

    Attributes:
        status: "single_woman", "single_man", a kind of union, or "pair" for two who have just met.
        single: Whether it has one adult.
        couple: Whether it is a union of any kind.
        has_woman: Whether it has a woman.
        has_man: Whether it has a man.
        members: Its people, the woman first.
    """

    def __init__(self, status: str, unions: Sequence[str], values: Mapping[str, Any]) -> None:
        self.status, self._unions, self._values = status, unions, values
        self.single, self.couple = status in SINGLE.values(), status in unions
        self.has_woman, self.has_man = status != SINGLE[MAN], status != SINGLE[WOMAN]
        present = zip(PERSONS, (self.has_woman, self.has_man), strict=True)
        self.members = tuple(Person(self, name) for name, there in present if there)

    @property
    def woman(self) -> "Person":
        """The woman."""
        return Person(self, WOMAN)

    @property
    def man(self) -> "Person":
        """The man."""
        return Person(self, MAN)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.status == name if name in self._unions else self[name]

    def __getitem__(self, name: str) -> Any:
        """A variable by its full name, such as "woman.wage"."""
        if name not in self._values:
            raise InputError(f"There is no {name!r} here. {suggest(name, self._values)}")
        return self._values[name]


class Person:
    """One adult. Their own states, choices and goods are attributes; so are a single's home's.

    Attributes:
        name: "woman" or "man".
        sex: "women" or "men".
        is_woman: Whether this is the woman.
    """

    def __init__(self, home: Home, name: str) -> None:
        self._home, self.name, self.is_woman = home, name, name == WOMAN
        self.sex: Literal["women", "men"] = "women" if self.is_woman else "men"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        home, own = self._home, f"{self.name}.{name}"
        alone = home.status == SINGLE[self.name] and name in home._values
        return home[name if alone and own not in home._values else own]


def owned(person: str, name: str) -> str:
    """A single's variable under its owner's name, as a pair or a parting couple knows it."""
    return name if name.startswith(f"{person}.") else f"{person}.{name}"
