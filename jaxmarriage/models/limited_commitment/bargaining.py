"""The rules of bargaining, which `bargain` and `wed` may call. They are the family engine's."""

from jaxmarriage.family.declare.bargaining import (
    Agreement,
    Surplus,
    fixed,
    full,
    full_with_divorce,
    limited,
    nash,
)

__all__ = ["Agreement", "Surplus", "fixed", "full", "full_with_divorce", "limited", "nash"]
