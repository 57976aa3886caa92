"""Random outcomes, as hooks return them."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Shaped

from jaxmarriage.core import InputError
from jaxmarriage.numerics.grids.quadrature import gauss_hermite


class Lottery(eqx.Module):
    """One of several values, each with its chance. A value may appear twice.

    Args:
        values: What may happen.
        chances: As many numbers, which sum to one.
    """

    values: Shaped[Array, "... outcome"]
    chances: Float[Array, "... outcome"]

    def __init__(self, values: Any, chances: Any) -> None:
        self.values = jnp.asarray(list(values) if isinstance(values, range) else values)
        self.chances = jnp.asarray(chances, float)
        if not self.values.ndim or self.values.shape[-1:] != self.chances.shape[-1:]:
            raise InputError(
                f"A Lottery has values of shape {self.values.shape} and chances of shape "
                f"{self.chances.shape}. Give one chance for each value."
            )

    def map(self, function: Callable[[Array], ArrayLike]) -> "Lottery":
        """The lottery over `function(value)`."""
        return Lottery(jax.vmap(function)(self.values), self.chances)


def maybe(chance: ArrayLike, value: ArrayLike, otherwise: ArrayLike) -> Lottery:
    """`value` with that chance, and else `otherwise`."""
    return Lottery([value, otherwise], [chance, 1 - jnp.asarray(chance, float)])


def normal(mean: ArrayLike, sd: ArrayLike, nodes: int = 5) -> Lottery:
    """A normal draw, on Gauss–Hermite nodes."""
    points, weights = gauss_hermite(nodes)
    return Lottery(mean + sd * jnp.asarray(points), weights)


def as_lottery(outcome: Any) -> Lottery:
    """A lottery as it is, or the certainty of a value."""
    if isinstance(outcome, Lottery):
        return outcome
    value = jnp.asarray(outcome)[..., None]
    return Lottery(value, jnp.ones((1,) * value.ndim))
