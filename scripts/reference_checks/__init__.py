"""Compare the package with reference files. Each module here reads one layout.

A layout module defines two functions:

- `matches(reference) -> bool` recognises the parsed JSON by keys that every such file has.
- `cases(reference, data) -> Iterable[Case]` lists its cases without computing them. `data` is
  the folder of data files, or None.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from discovery import describe, discover

Reference = dict[str, Any]


class ReferenceFileError(Exception):
    """The file cannot be checked at all."""


class Skip(Exception):
    """Raised by a case that lacks an input, with the reason."""


@dataclass(frozen=True)
class Comparison:
    """A computed array beside its reference.

    A cell passes if `|actual - expected| <= absolute + relative * |expected|`. The shapes must be
    equal, and the tolerances broadcast. NaN passes only where the reference is null or NaN.
    """

    name: str
    actual: Any
    expected: Any
    absolute: Any = 0.0
    relative: Any = 0.0

    def worst(self) -> "Cell":
        """The cell that uses the largest share of its tolerance."""
        actual, expected = np.asarray(self.actual, float), np.asarray(self.expected, float)
        if actual.shape != expected.shape or not expected.size:
            raise ValueError(f"{self.name} has shape {actual.shape}, expected {expected.shape}")
        size = np.where(np.isfinite(expected), np.abs(expected), 0.0)
        tolerance = np.asarray(self.absolute, float) + np.asarray(self.relative, float) * size
        same = (actual == expected) | (np.isnan(actual) & np.isnan(expected))
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(same, 0.0, np.abs(actual - expected))
            share = np.where(same, 0.0, error / tolerance)
        share = np.where(np.isnan(share), np.inf, share)
        index = np.unravel_index(share.argmax(), share.shape)
        name = self.name + (str([int(position) for position in index]) if index else "")
        return Cell(name, float(error[index]), float(tolerance[index]), float(share[index]))


@dataclass(frozen=True)
class Cell:
    """One compared number: its error, its tolerance and their ratio."""

    name: str
    error: float
    tolerance: float
    share: float

    def __str__(self) -> str:
        return f"error {self.error:.2e}  tolerance {self.tolerance:.2e}  {self.name}"


@dataclass(frozen=True)
class Case:
    """A named computation that runs only when it is checked."""

    name: str
    compare: Callable[[], Iterable[Comparison]]

    def check(self) -> "Outcome":
        """Run the case. An exception, or an empty comparison, is a failure."""
        try:
            cells = [comparison.worst() for comparison in self.compare()]
        except Skip as reason:
            return Outcome(self.name, "skipped", note=str(reason))
        except Exception as error:
            return Outcome(self.name, "FAILED", note=describe(error))
        if not cells:
            return Outcome(self.name, "FAILED", note="the case compares nothing")
        cells.sort(key=lambda cell: -cell.share)
        return Outcome(self.name, "ok" if cells[0].share <= 1 else "MISS", tuple(cells))


@dataclass(frozen=True)
class Outcome:
    """A case's verdict, with the worst cell of each comparison, worst first."""

    name: str
    verdict: str
    cells: tuple[Cell, ...] = ()
    note: str = ""

    @property
    def passed(self) -> bool:
        return self.verdict == "ok"

    def report(self, every_comparison: bool = False) -> str:
        """The worst error beside its tolerance, then any other misses."""
        others = [cell for cell in self.cells[1:] if every_comparison or cell.share > 1]
        head = f"{self.verdict:8}{self.name:34}  {self.cells[0] if self.cells else self.note}"
        return "\n".join([head, *(f"{'':44}{cell}" for cell in others)])

    __str__ = report


def load_cases(path: str | Path, data: Path | None = None, package: str = __name__) -> list[Case]:
    """The cases of a reference file, not yet computed.

    Args:
        path: A JSON file in any known layout.
        data: Folder of data files. The default is `../data` beside the file, if that exists.
        package: Where the layout modules are.

    Raises:
        ReferenceFileError: If the file is unreadable, its layout unknown or it has no cases.
    """
    path = Path(path)
    try:
        reference = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise ReferenceFileError(f"{path} is not a readable JSON file: {error}") from error
    beside = path.resolve().parent.parent / "data"
    if data is None and beside.is_dir():
        data = beside

    layouts, broken = discover(package, needs=("matches", "cases"))
    found = []
    for name, layout in layouts.items():
        try:
            if isinstance(reference, dict) and layout.matches(reference):
                found.append(name)
        except Exception as error:
            broken[name] = describe(error)
    if len(found) > 1:
        raise ReferenceFileError(f"{path} fits more than one layout: {', '.join(found)}.")
    if not found:
        faults = "".join(f"\nLayout {name} is broken: {why}" for name, why in broken.items())
        raise ReferenceFileError(
            f"{path} has an unknown layout. Known layouts: {', '.join(layouts)}.{faults}"
        )
    try:
        cases = list(layouts[found[0]].cases(reference, data))
    except Exception as error:
        message = f"{path} does not follow the {found[0]} layout: {describe(error)}"
        raise ReferenceFileError(message) from error
    if not cases:
        raise ReferenceFileError(f"{path} has no cases.")
    return cases


def check_file(
    path: str | Path, data: Path | None = None, only: Sequence[str] = ()
) -> Iterator[Outcome]:
    """Check a file's cases one by one; `only` keeps those whose names contain one of its words.

    Raises:
        ReferenceFileError: As `load_cases`, or if `only` leaves no case.
    """
    cases = load_cases(path, data)
    chosen = [case for case in cases if not only or any(word in case.name for word in only)]
    if not chosen:
        names = ", ".join(case.name for case in cases)
        raise ReferenceFileError(f"No case of {path} matches {list(only)}. It has: {names}.")
    return (case.check() for case in chosen)
