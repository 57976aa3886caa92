"""The nodes of power, assets and love, and the random walk of love between them."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.numerics.interpolation import Bracket, locate_even
from jaxmarriage.numerics.quadrature import gauss_hermite

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

# The automatic love grid reaches this many standard deviations of the last period's love,
# combined in quadrature with a floor that keeps it wide when love hardly moves.
_LOVE_DEVIATIONS = 3.3
_LOVE_FLOOR = 0.6


def _unit_nodes(nodes: int, scheme: str, paper_exponent: float) -> Float[np.ndarray, " nodes"]:
    """Nodes on [0, 1], denser near 0: quadratic, or by the rule of the authors' program."""
    if scheme != "paper":
        return np.linspace(0.0, 1.0, nodes) ** 2
    remaining = np.arange(nodes - 1, 0, -1.0)
    return np.concatenate([[0.0], 1 - np.cumprod(1 - remaining**-paper_exponent)])


def power_grid(model: "LimitedCommitment") -> Float[np.ndarray, " power"]:
    """Symmetric nodes, denser at both ends, where values are steepest."""
    half = _unit_nodes(model.power_nodes // 2 + 1, model.scheme, 1.3) / 2
    return np.concatenate([half, 1 - half[-2::-1]])


def asset_grid(model: "LimitedCommitment") -> Float[np.ndarray, " assets"]:
    """The assets before interest at which couples and singles are solved."""
    return model.asset_limit * _unit_nodes(model.asset_nodes, model.scheme, 1.1)


def savings_grid(model: "LimitedCommitment") -> Float[np.ndarray, " savings"]:
    """The end-of-period assets at which the first-order condition is inverted."""
    nodes = model.savings_nodes or model.asset_nodes
    return model.asset_limit * _unit_nodes(nodes, model.scheme, 1.1)


def love_step(model: "LimitedCommitment") -> Float[Array, ""]:
    """The spacing of the love grid, which is even and has a node at zero."""
    if model.love_limit is not None:
        return jnp.asarray(model.love_limit / (model.love_nodes // 2))
    variance = (_LOVE_DEVIATIONS * model.love_sd) ** 2 * max(model.periods - 1, 2)
    limit = jnp.sqrt(_LOVE_FLOOR**2 + variance + 4 * model.start_love**2)
    return limit / (model.love_nodes // 2)


def locate_love(model: "LimitedCommitment", love: Float[Array, "..."]) -> Bracket:
    """Where `love` lies on its grid."""
    return locate_even(love / love_step(model) + model.love_nodes // 2, model.love_nodes)


class Love(NamedTuple):
    """The random walk ψ' = ψ + ε on the grid. Rows are today's nodes.

    Attributes:
        nodes: The values of love.
        expectation: Takes expectations of values, extrapolating past the ends.
        transition: Moves mass, which stops at the ends.
        escape: The probability of a step past the ends.
        cell_width: The steps over which a node's mass is spread: one, but less if the shock is
            too small to fill a cell, and zero if there is none.
    """

    nodes: Float[Array, " love"]
    expectation: Float[Array, "love love"]
    transition: Float[Array, "love love"]
    escape: Float[Array, " love"]
    cell_width: Float[Array, ""]

    @property
    def new_match(self) -> Float[Array, " love"]:
        """The love of a pair who have just met: one shock away from zero."""
        return self.transition[len(self.nodes) // 2]


def love_process(model: "LimitedCommitment") -> Love:
    """Discretise the love shock."""
    size, step = model.love_nodes, love_step(model)
    spread = model.love_sd / step
    node, jumps = jnp.arange(size)[:, None], jnp.arange(1.0 - size, size)
    target, weights = node + jumps, _lattice_normal(jumps, spread)
    landing = locate_even(target, size)
    if model.scheme == "paper":
        points, masses = gauss_hermite(5)
        expectation = locate_even(node + spread * points, size).spread(jnp.asarray(masses), size)
    else:
        expectation = landing.spread(weights, size)
    return Love(
        nodes=step * (jnp.arange(size) - size // 2),
        expectation=expectation,
        transition=landing.clamped().spread(weights, size),
        escape=((target < 0) | (target > size - 1)) @ weights,
        cell_width=jnp.minimum(1.0, 12**0.5 * spread),
    )


def _lattice_normal(jumps: Float[Array, " jump"], sd: Float[Array, ""]) -> Float[Array, " jump"]:
    """Probabilities of whole steps that have mean zero and standard deviation `sd`.

    The normalised density is all but exact from sd = 0.9 up. Below 0.6 it loses variance, so
    three points take over; the two are blended smoothly in between.
    """
    density = jnp.exp(-0.5 * (jumps / jnp.maximum(sd, 0.5)) ** 2)
    three_points = (jumps == 0) * (1 - sd**2) + (abs(jumps) == 1) * sd**2 / 2
    way = jnp.clip((sd - 0.6) / 0.3, 0.0, 1.0)
    blend = way**2 * (3 - 2 * way)
    return blend * density / density.sum() + (1 - blend) * three_points
