"""The nodes on which the economy is solved, and the fixed maps between them.

Assets are held as shares of the age's ceiling, spaced quadratically, so one grid serves every
age, singles and couples. A single's type is (sex, education, child) and a couple's is (his
education, her education, child, match node). Both are flattened in that order along an array's
last axis, with assets before it.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmarriage.numerics.interpolation import Bracket, locate_even
from jaxmarriage.numerics.quadrature import gauss_hermite

SINGLE_TYPES = 8
GROUPS = 4
"""Singles by (sex, education), or couples by both educations: the types that share a budget."""


class Sizes(NamedTuple):
    """The number of nodes along each axis."""

    assets: int
    cash: int
    wages: int
    meetings: int
    match: int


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
    """

    sizes: Sizes
    assets: Float[np.ndarray, " asset"]
    shocks: Float[np.ndarray, " shock"]
    shock_weights: Float[np.ndarray, " shock"]
    to_meeting: Float[np.ndarray, "meeting asset"]
    to_pooled: Float[np.ndarray, "pair asset"]
    meeting_shares: Float[np.ndarray, "asset meeting"]
    pooled_shares: Float[np.ndarray, "pair asset"]
    pair_state: Int[np.ndarray, "man woman"]


@functools.cache
def make_grids(sizes: Sizes) -> Grids:
    """Build the grids."""
    assets = np.linspace(0.0, 1.0, sizes.assets) ** 2
    meeting = np.linspace(0.0, 1.0, sizes.meetings) ** 2
    pooled = ((meeting[:, None] + meeting) / 2).ravel()
    node, education, child = np.indices((sizes.meetings, 2, 2)).reshape(3, -1)
    pair = node[:, None] * sizes.meetings + node
    state = (pair * 2 + education[:, None]) * 2 + education
    return Grids(
        sizes,
        assets,
        *gauss_hermite(sizes.wages),
        _cubic_matrix(meeting, sizes.assets),
        _cubic_matrix(pooled, sizes.assets),
        _linear_matrix(assets, meeting),
        _linear_matrix(pooled, assets),
        (state * 2 + np.maximum(child[:, None], child)).astype(np.int32),
    )


def cubic_weights(offset: Float[ArrayLike, "..."]) -> tuple:
    """Lagrange weights on the nodes 0, 1, 2 and 3 for a point at `offset`."""
    a, b, c, d = (offset - node for node in range(4))  # pyright: ignore[reportOperatorIssue]
    return -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


def locate_assets(share: Float[Array, "..."], nodes: int) -> Bracket:
    """Bracket assets, given as shares of the ceiling, on the quadratic grid."""
    scaled = share * (nodes - 1) ** 2
    below = locate_even(jnp.sqrt(scaled), nodes).below
    return Bracket(below, (scaled - below * below) / (2 * below + 1))


def _cubic_matrix(shares: np.ndarray, nodes: int) -> np.ndarray:
    position = np.sqrt(shares) * (nodes - 1)
    first = np.clip(position.astype(int) - 1, 0, nodes - 4)
    matrix = np.zeros((len(shares), nodes))
    for shift, weight in enumerate(cubic_weights(position - first)):
        matrix[np.arange(len(shares)), first + shift] = weight
    return matrix


def _linear_matrix(points: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(points, grid, unit) for unit in np.eye(len(grid))], axis=1)
