"""The economy of `examples/unions_economy.py`: cohorts in regions, with and without a budget."""

import functools
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from discovery import example

from reference_checks import Case, Comparison, Reference


def matches(reference: Reference) -> bool:
    """Whether the cases are economies of the unions' cohorts."""
    entries = reference.get("cases")
    first = entries[0] if isinstance(entries, list) and entries else {}
    parameters = first.get("parameters", {}) if isinstance(first, dict) else {}
    return "fertile_periods" in parameters and "economy" in first


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each entry."""
    for position, entry in enumerate(reference["cases"]):
        yield Case(entry.get("name", f"case {position}"), functools.partial(_compare, entry))


def _compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    script = example("unions_economy")
    economy = script.economy(script.Taxed(**entry["parameters"]), **entry["economy"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The horizon")  # The cases say where it ends.
        found = economy.moments()
    found = {"steady_tax": economy.tax, "tax": np.full(len(found["married"]), economy.tax)} | found
    for name, expected in entry["expected"].items():
        yield Comparison(name, found[name], expected, absolute=entry["tolerance"][name])
