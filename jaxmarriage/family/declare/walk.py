"""A continuous state with normal steps, such as love."""

import copy
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from jaxmarriage.core import InputError
from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.states import State, whole
from jaxmarriage.numerics.grids.interpolation import Bracket, locate_fixed

# The automatic grid reaches this many standard deviations of the last period's value.
_DEVIATIONS = 3.5
# The spacing at the ends is the hyperbolic cosine of this, times that at zero.
_STRETCH = 2.5


class RandomWalk(State):
    """x′ = persistence·x + N(0, sd²), which takes any value. It starts one step from zero.

    Nodes are denser near zero. Thresholds are integrated across a couple's first such state, so
    that moments are smooth in who marries and who parts.

    Args:
        sd: The standard deviation of a step.
        nodes: The number of nodes; odd.
        limit: The largest node. By default it is 3.5 standard deviations of the last value.
        persistence: Below one, the walk returns towards zero.
        start_sd: The standard deviation of its first value, if that is not `sd`.
        clip: Whether the walk itself stops at ±`limit`, and not only its grid.
        kept_by: As for `Finite`.
    """

    continuous = True

    def __init__(
        self,
        sd: ArrayLike,
        nodes: int = 21,
        *,
        limit: ArrayLike | None = None,
        persistence: ArrayLike | None = None,
        start_sd: ArrayLike | None = None,
        clip: bool = False,
        kept_by: str = "nobody",
    ) -> None:
        if whole("nodes", nodes, 3) % 2 == 0:
            raise InputError(f"nodes = {nodes} leaves a RandomWalk no middle. Use {nodes + 1}.")
        self.sd, self.start_sd = sd, sd if start_sd is None else start_sd
        self.given_limit, self.persistence, self.clip = limit, persistence, clip
        self.labels, self.steps = tuple(range(-(nodes // 2), nodes // 2 + 1)), 1
        self._keep(kept_by)

    def over(self, periods: int) -> Self:
        """This walk in a life of that length, which sets its automatic grid."""
        walk = copy.copy(self)
        walk.steps = periods
        return walk

    @property
    def limit(self) -> Float[Array, ""]:
        if self.given_limit is not None:
            return jnp.asarray(self.given_limit, float)
        kept = 1.0 if self.persistence is None else jnp.square(self.persistence)
        added = sum(kept**k for k in range(self.steps - 1)) * jnp.square(self.sd)
        return _DEVIATIONS * jnp.sqrt(added + jnp.square(self.start_sd) + 1e-12)

    def unit(self, beyond: int = 0) -> Float[np.ndarray, " node"]:
        """The nodes over their limit, with `beyond` more past each end."""
        half = self.size // 2
        stretch = min(_STRETCH, 0.15 * half)
        return np.sinh(stretch * np.arange(-half - beyond, half + beyond + 1) / half) / np.sinh(
            stretch
        )

    def _nodes(self) -> Float[Array, " node"]:
        return self.limit * self.unit()

    def locate(self, value: Shaped[Array, "..."]) -> Bracket:
        return locate_fixed(self.unit(), value / self.limit)

    def fits(self, value: Shaped[Array, "..."]) -> Array:
        return jnp.isfinite(value)

    def step(self, value: Array, shock: Array, *, first: bool = False) -> Array:
        """The next value, or the first, given a standard normal draw."""
        kept = value if self.persistence is None else self.persistence * value
        moved = self.start_sd * shock if first else kept + self.sd * shock
        return jnp.clip(moved, -self.limit, self.limit) if self.clip else jnp.asarray(moved)

    def _steps(self, sd: ArrayLike) -> tuple[Bracket, Float[Array, "node target"]]:
        """The chances of landing on a grid that goes on past the ends, and where that lies."""
        beyond = self.size // 2 + 1
        targets = self.unit(beyond)
        weights = _normal_steps(targets, beyond + np.arange(self.size), jnp.divide(sd, self.limit))
        return locate_fixed(self.unit(), targets), weights

    def _from_means(self, rows: Float[Array, "node ..."]) -> Float[Array, "node ..."]:
        if self.persistence is None:
            return rows
        return locate_fixed(self.unit(), self.persistence * self.unit()).at_finite(rows.T).T

    def start(self) -> Lottery:
        landing, weights = self._steps(self.start_sd)
        return Lottery(self.nodes, landing.clamped().spread(weights[self.size // 2], self.size))

    def process(self, *, for_values: bool = False) -> Float[Array, "node node"]:
        """Values are extrapolated past the ends, where mass stops."""
        landing, weights = self._steps(self.sd)
        landing = landing if for_values and not self.clip else landing.clamped()
        return self._from_means(landing.spread(weights, self.size))

    def escape(self) -> Float[Array, " node"]:
        """The chance of a step past the ends of the grid."""
        weights, beyond = self._steps(self.sd)[1], self.size // 2 + 1
        passed = weights[:, :beyond].sum(1) + weights[:, -beyond:].sum(1)
        return self._from_means(passed) * (not self.clip)

    def cell_width(self, *, first: bool = False) -> Float[Array, " node"]:
        """The steps over which a node's mass tapers off: one, or less under a small shock."""
        sd = self.start_sd if first else self.sd
        return jnp.minimum(1.0, 6**0.5 * sd / self.limit / np.gradient(self.unit()))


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
