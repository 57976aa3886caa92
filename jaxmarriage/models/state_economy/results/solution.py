"""A solution that says how its prices were set."""

from typing import Any

from jaxmarriage.core import Solution


class EconomySolution(Solution):
    """The solution of a `StateEconomy` or of its steady state."""

    def __init__(self, *arguments: Any, **arrays: Any) -> None:
        super().__init__(*arguments, **arrays)

    @property
    def price_mode(self) -> str:
        """Either "given", with the demand shifter backed out, or "cleared", with it held fixed."""
        return self.model.price_mode

    def __repr__(self) -> str:
        mode = "" if self.model is None else f"\n  prices: {self.price_mode}"
        return super().__repr__() + mode
