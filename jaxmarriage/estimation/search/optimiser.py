"""What every optimiser offers, and what it returns."""

import abc
from dataclasses import dataclass, field
from typing import Any, ClassVar

from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.search import Search


@dataclass(frozen=True)
class Outcome:
    """Where a search ended.

    Attributes:
        x: The point.
        failure: Why it stopped short, or "" if it met its own stopping rule.
        details: Anything else worth keeping, such as chains.
        tolerance: The share of the objective that the search was asked to ignore.
    """

    x: Vector
    failure: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.0


class Optimiser(abc.ABC):
    """A way to search. It must be deterministic, so that a checkpoint can replay it."""

    name: ClassVar[str]

    @property
    def uses_derivatives(self) -> bool:
        return True

    @abc.abstractmethod
    def minimise(self, search: Search, start: Vector) -> Outcome:
        """Search from `start`, evaluating the model only through `search`."""
