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


class Density(Lottery):
    """For `join`: a new couple's state, drawn from a density that is linear between its nodes.

    The two see the draw itself, and their values are linear between the nodes. So who joins is
    integrated exactly, and moves smoothly with the parameters even on a few nodes. Those who do
    are then split between the two nodes beside their draw.

    Args:
        values: The state's own nodes, ascending.
        heights: The density at them, up to a constant.
    """

    heights: Float[Array, "... outcome"]

    def __init__(self, values: Any, heights: Any) -> None:
        super().__init__(values, heights)
        self.heights, widths = self.chances, jnp.diff(self.values)
        left, right = self.heights[:-1], self.heights[1:]
        mass = jnp.pad(widths * (2 * left + right), (0, 1))
        mass += jnp.pad(widths * (left + 2 * right), (1, 0))
        self.chances = mass / mass.sum()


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
