"""The nodes on which the economy is solved, and the fixed maps between them.

Assets are held as shares of the age's ceiling, spaced quadratically, so one grid serves every
age, singles and couples. A single's type is (sex, education, child) and a couple's is (his
education, her education, child, match node). Both are flattened in that order along an array's
last axis, with assets before it.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmarriage.numerics.grids.interpolation import Bracket, locate_even, materialise
from jaxmarriage.numerics.grids.quadrature import gauss_hermite

SINGLE_TYPES = 8
GROUPS = 4
"""Singles by (sex, education), or couples by both educations: the types that share a budget."""
FAMILIES = 8
"""Couples by both educations and child."""


_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def total(terms: Iterable[Array]) -> Array:
    """Add a few arrays one by one, which XLA fuses with its neighbours; a reduction it does not."""
    return functools.reduce(operator.add, terms)


def expect(weights: np.ndarray, values: Array) -> Array:
    """Average over the leading axis."""
    return total(weight * x for weight, x in zip(weights, jnp.unstack(values), strict=True))


class Sizes(NamedTuple):
    """The number of nodes along each axis."""

    assets: int
    cash: int
    wages: int
    meetings: int
    match: int


class Stencil(NamedTuple):
    """A sparse map from a grid to points: each point is a weighted sum of neighbouring nodes.

    It moves whole rows, which on a CPU is several times faster than a small matrix product.
    """

    rows: Int[Array | np.ndarray, "neighbour point"]
    weights: Float[Array | np.ndarray, "neighbour point"]

    def read(self, table: Float[Array, "node column"]) -> Float[Array, "point column"]:
        """Interpolate each column of a table at the points."""
        terms = zip(self.rows, self.weights, strict=True)
        return materialise(total(w[:, None] * table.at[row].get(**_IN_BOUNDS) for row, w in terms))

    def spread(self, mass: Float[Array, "point column"], nodes: int) -> Float[Array, "node column"]:
        """Share the mass at each point among its nodes: the transpose of `read`."""
        shares = materialise(jnp.concatenate([w[:, None] * mass for w in self.weights]))
        # XLA hands work to another thread when many operations are ready at once, which costs
        # more than it saves here. Zeros that wait for the mass keep that queue short.
        table = jnp.full((nodes, mass.shape[-1]), 0 * lax.stop_gradient(shares[0, 0]))
        return table.at[self.rows.ravel()].add(shares, **_IN_BOUNDS)

    def dense(self, nodes: int) -> Float[np.ndarray, "point node"]:
        """The matrix of `read`, for a stencil that is known before any tracing."""
        return (np.eye(nodes)[self.rows] * np.asarray(self.weights)[..., None]).sum(0)


class Grids(NamedTuple):
    """Constants that follow from the sizes alone.

    Attributes:
        sizes: The sizes.
        assets: Asset nodes, as shares of the ceiling.
        shocks: Gauss–Hermite nodes of a standard normal wage shock.
        shock_weights: Their probabilities.
        to_meeting: Cubic interpolation of a single's value at the coarser meeting nodes.
        to_pooled: Cubic interpolation of a couple's value at each pair of meeting nodes.
        meeting_shares: The lottery that takes singles' mass to the meeting nodes.
        pooled_shares: The lottery that takes each pair of meeting nodes to a couple's assets.
        pair_state: For each man's and woman's meeting type, (meeting node, education, child),
            the couple that they would form, as (pair of nodes, both educations, child).
        ex_spouses: The types of the man and the woman whom a divorce leaves. Both keep the child.
    """

    sizes: Sizes
    assets: Float[np.ndarray, " asset"]
    shocks: Float[np.ndarray, " shock"]
    shock_weights: Float[np.ndarray, " shock"]
    to_meeting: Stencil
    to_pooled: Stencil
    meeting_shares: Stencil
    pooled_shares: Stencil
    pair_state: Int[np.ndarray, " pair"]
    ex_spouses: Int[np.ndarray, "sex couple"]

    @property
    def parting(self) -> Float[np.ndarray, "couple single"]:
        """The matrix that turns divorcing couples into singles."""
        return np.eye(SINGLE_TYPES)[self.ex_spouses].sum(0)


@functools.cache
def make_grids(sizes: Sizes) -> Grids:
    """Build the grids."""
    assets = np.linspace(0.0, 1.0, sizes.assets) ** 2
    meeting = np.linspace(0.0, 1.0, sizes.meetings) ** 2
    pooled = ((meeting[:, None] + meeting) / 2).ravel()
    node, education, child = np.indices((sizes.meetings, 2, 2)).reshape(3, -1)
    pair = node[:, None] * sizes.meetings + node
    state = (pair * 2 + education[:, None]) * 2 + education
    his, hers, kept, _ = np.indices((2, 2, 2, sizes.match), np.int32).reshape(4, -1)
    return Grids(
        sizes,
        assets,
        *gauss_hermite(sizes.wages),
        _cubic(meeting, sizes.assets),
        _cubic(pooled, sizes.assets),
        _lottery(assets, meeting),
        _lottery(pooled, assets),
        (state * 2 + np.maximum(child[:, None], child)).ravel().astype(np.int32),
        np.stack([2 * his + kept, 4 + 2 * hers + kept]),
    )


def cubic_weights(offset: Any) -> Any:
    """Lagrange weights on the nodes 0 to 3, along a new first axis, for points at `offset`."""
    others = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])[..., None]
    a, b, c = (offset - others[:, k] for k in range(3))
    return a * b * c * np.array([[-1 / 6], [1 / 2], [-1 / 2], [1 / 6]])


def locate_assets(share: Float[Array, "..."], nodes: int) -> Bracket:
    """Bracket assets, given as shares of the ceiling, on the quadratic grid."""
    scaled = share * (nodes - 1) ** 2
    below = locate_even(jnp.sqrt(scaled), nodes).below
    return Bracket(below, (scaled - below * below) / (2 * below + 1))


def _cubic(shares: np.ndarray, nodes: int) -> Stencil:
    position = np.sqrt(shares) * (nodes - 1)
    first = np.clip(position.astype(np.int32) - 1, 0, nodes - 4)
    return Stencil(first + np.arange(4, dtype=np.int32)[:, None], cubic_weights(position - first))


def _lottery(points: np.ndarray, grid: np.ndarray) -> Stencil:
    below = np.clip(np.searchsorted(grid, points) - 1, 0, len(grid) - 2).astype(np.int32)
    share = (points - grid[below]) / np.diff(grid)[below]
    return Stencil(np.stack([below, below + 1]), np.stack([1 - share, share]))
