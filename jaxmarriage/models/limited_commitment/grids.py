"""The nodes of power, assets and love, and the random walk of love between them."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.numerics.grids.interpolation import Bracket, locate_fixed
from jaxmarriage.numerics.grids.quadrature import gauss_hermite

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

# The automatic love grid reaches this many standard deviations of the last period's love,
# combined in quadrature with a floor that keeps it wide when love hardly moves.
_LOVE_DEVIATIONS = 3.3
_LOVE_FLOOR = 0.6
# The spacing of love at the ends is the hyperbolic cosine of this, times that at zero.
_LOVE_STRETCH = 2.5


def _unit_nodes(nodes: int, scheme: str, paper_exponent: float) -> Float[np.ndarray, " nodes"]:
    """Nodes on [0, 1], denser near 0: quadratic, or by the rule of the authors' program."""
    if scheme != "paper":
        return np.linspace(0.0, 1.0, nodes) ** 2
    remaining = np.arange(nodes - 1, 0, -1.0)
    return np.concatenate([[0.0], 1 - np.cumprod(1 - remaining**-paper_exponent)])


def power_grid(model: "LimitedCommitment") -> Float[np.ndarray, " power"]:
    """Symmetric nodes, denser at both ends, where values are steepest."""
    nodes = model.power_nodes
    if model.scheme == "paper":
        half = _unit_nodes(nodes // 2 + 1, "paper", 1.3) / 2
    else:
        half = 2 * (np.arange((nodes + 1) // 2) / (nodes - 1)) ** 2
    return np.concatenate([half, 1 - half[: nodes // 2][::-1]])


def asset_grid(model: "LimitedCommitment") -> Float[np.ndarray, " assets"]:
    """The assets before interest at which couples and singles are solved."""
    return model.asset_limit * _unit_nodes(model.asset_nodes, model.scheme, 1.1)


def savings_grid(model: "LimitedCommitment") -> Float[np.ndarray, " savings"]:
    """The end-of-period assets at which the first-order condition is inverted."""
    nodes = model.savings_nodes or model.asset_nodes
    return model.asset_limit * _unit_nodes(nodes, model.scheme, 1.1)


def _unit_love(model: "LimitedCommitment", beyond: int = 0) -> Float[np.ndarray, " love"]:
    """Nodes on [−1, 1] with `beyond` more past each end. Ours are denser near the threshold."""
    half = model.love_nodes // 2
    even = np.arange(-half - beyond, half + beyond + 1) / half
    stretch = min(_LOVE_STRETCH, 0.15 * half)
    return even if model.scheme == "paper" else np.sinh(stretch * even) / np.sinh(stretch)


def _love_limit(model: "LimitedCommitment") -> Float[Array, ""]:
    if model.love_limit is not None:
        return jnp.asarray(model.love_limit, float)
    variance = (_LOVE_DEVIATIONS * model.love_sd) ** 2 * max(model.periods - 1, 2)
    return jnp.sqrt(_LOVE_FLOOR**2 + variance + 4 * model.start_love**2)


def locate_love(model: "LimitedCommitment", love: Float[Array, "..."]) -> Bracket:
    """Where `love` lies on its grid."""
    return locate_fixed(_unit_love(model), love / _love_limit(model))


class Love(NamedTuple):
    """The random walk ψ' = ψ + ε on the grid. Rows are today's nodes.

    Attributes:
        nodes: The values of love.
        expectation: Takes expectations of values, extrapolating past the ends.
        transition: Moves mass, which stops at the ends.
        escape: The probability of a step past the ends.
        cell_width: The steps over which a node's mass tapers off on each side: one, but less
            if the shock is too small to fill a cell, and zero if there is none.
    """

    nodes: Float[Array, " love"]
    expectation: Float[Array, "love love"]
    transition: Float[Array, "love love"]
    escape: Float[Array, " love"]
    cell_width: Float[Array, " love"]

    @property
    def new_match(self) -> Float[Array, " love"]:
        """The love of a pair who have just met: one shock away from zero."""
        return self.transition[len(self.nodes) // 2]


def love_process(model: "LimitedCommitment") -> Love:
    """Discretise the love shock."""
    size, limit, beyond = model.love_nodes, _love_limit(model), model.love_nodes // 2 + 1
    nodes, targets, sd = _unit_love(model), _unit_love(model, beyond), model.love_sd / limit
    weights = _normal_steps(targets, beyond + np.arange(size), sd)
    landing = locate_fixed(nodes, targets)
    if model.scheme == "paper":
        points, masses = gauss_hermite(5)
        shocked = locate_fixed(nodes, nodes[:, None] + sd * points)
        expectation = shocked.spread(jnp.asarray(masses), size)
    else:
        expectation = landing.spread(weights, size)
    return Love(
        nodes=limit * nodes,
        expectation=expectation,
        transition=landing.clamped().spread(weights, size),
        escape=weights[:, :beyond].sum(1) + weights[:, -beyond:].sum(1),
        cell_width=jnp.minimum(1.0, 6**0.5 * sd / np.gradient(nodes)),
    )


def _normal_steps(
    targets: Float[np.ndarray, " target"], origins: Int[np.ndarray, " origin"], sd: Float[Array, ""]
) -> Float[Array, "origin target"]:
    """Probabilities of moves between nodes that have mean zero and standard deviation `sd`.

    The normalised density is all but exact if `sd` is over 0.9 of the spacing. Under 0.6 it loses
    variance, so three points take over; the two are blended smoothly in between.
    """
    origins, cell = origins[:, None], np.gradient(targets)
    move, hop = targets - targets[origins], np.arange(len(targets)) - origins
    density = cell * jnp.exp(-0.5 * (move / jnp.maximum(sd, cell[origins] / 2)) ** 2)
    sideways = sd**2 * np.where(abs(hop) == 1, 0.5 / cell[origins] / (abs(move) + (hop == 0)), 0.0)
    three_points = sideways + (hop == 0) * (1 - sideways.sum(1, keepdims=True))
    way = jnp.clip((sd / cell[origins] - 0.6) / 0.3, 0.0, 1.0)
    blend = way**2 * (3 - 2 * way)
    return blend * density / density.sum(1, keepdims=True) + (1 - blend) * three_points
