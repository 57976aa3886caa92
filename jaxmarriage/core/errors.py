"""The library's exceptions and warnings."""

import difflib
from collections.abc import Iterable


class JaxMarriageError(Exception):
    """Base of every error that the library raises on purpose."""


class InputError(JaxMarriageError, ValueError):
    """A parameter, setting, name or argument is wrong. The message gives the remedy."""


class DataError(InputError):
    """A table or file of data cannot be used as it stands."""


class PrecisionError(InputError):
    """JAX is set to float32."""


class StorageError(JaxMarriageError):
    """A saved file or checkpoint cannot be written, opened or resumed."""


class EstimationError(JaxMarriageError):
    """An estimation cannot start, or its result cannot answer the question."""


class ConvergenceError(JaxMarriageError, RuntimeError):
    """An eager solve did not converge. `solution` holds the last attempt."""

    def __init__(self, message: str, solution: object = None) -> None:
        super().__init__(message)
        self.solution = solution


class ModelWarning(UserWarning):
    """A result is usable, but something about it deserves a look."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists the known names."""
    by_lower_case = {str(option).lower(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from {listing(by_lower_case.values(), most=20)}."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas, and count those beyond the first `most`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
