"""Cash on hand at every asset node and wage shock, placed on a grid of cash.

One saving rule in cash on hand serves all wage shocks and both work choices. Reading a table at
the points, and spreading mass from them, moves whole rows of types at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.core import stop_gradient
from jaxmarriage.models.state_economy.inputs.grids import GROUPS, Stencil, cubic_weights, total
from jaxmarriage.numerics.grids.interpolation import locate_even, materialise


class Budget(NamedTuple):
    """The cash grids of four groups of households, and their points' places on them.

    Attributes:
        cash: Each group's nodes, from its least cash to its most, even in the fourth root.
        first: The first of the four rows that give a point's value; rows are ordered by group.
        offset: The point's place, in steps from that row.
        below: The lower of the two rows that share its mass.
        share: What the upper gets, which preserves mean cash.
    """

    cash: Float[Array, "group cash"]
    first: Int[Array, " point"]
    offset: Float[Array, " point"]
    below: Int[Array, " point"]
    share: Float[Array, " point"]

    @classmethod
    def at_points(cls, cash: Float[Array, "*point group"], nodes: int) -> "Budget":
        """Span positive levels of cash with `nodes` nodes for each group."""
        cash = materialise(cash)
        root = jnp.sqrt(jnp.sqrt(cash))
        least, most = (_mean_where(root, end) for end in (jnp.min, jnp.max))
        least, step = materialise((least, (most - least) / (nodes - 1)))
        position = materialise((root - least) / step)
        below = locate_even(position, nodes).below
        first = jnp.clip(below - 1, 0, nodes - 4)
        left, right = ((least + step * (below + shift)) ** 4 for shift in (0, 1))
        rows = nodes * jnp.arange(GROUPS, dtype=jnp.int32)
        places = (first + rows, position - first, below + rows, (cash - left) / (right - left))
        grid = (least[:, None] + step[:, None] * jnp.arange(nodes)) ** 4
        return cls(grid, *(x.ravel() for x in materialise(places)))

    def cubic(self) -> Stencil:
        """The interpolation of values at the points."""
        rows = self.first + np.arange(4, dtype=np.int32)[:, None]
        return Stencil(rows, materialise(cubic_weights(self.offset)))

    def lottery(self) -> Stencil:
        """The split of each point's mass between two rows."""
        upper = np.arange(2, dtype=np.int32)[:, None]
        return Stencil(self.below + upper, jnp.where(upper == 0, 1 - self.share, self.share))

    def read(self, table: Float[Array, "type cash"]) -> Float[Array, "point type"]:
        """Interpolate a table, whose types are ordered by group, at the points."""
        rows = materialise(table.reshape(GROUPS, -1, table.shape[-1]).swapaxes(1, 2))
        return _read(self, rows.reshape(-1, rows.shape[-1])).reshape(-1, len(table))

    def spread(self, mass: Float[Array, "*point type"]) -> Float[Array, "type cash"]:
        """Split the mass at each point between the two nodes around it."""
        nodes, width = self.cash.shape[-1], mass.shape[-1] // GROUPS
        rows = self.lottery().spread(materialise(mass).reshape(-1, width), GROUPS * nodes)
        return materialise(rows.reshape(GROUPS, nodes, width).swapaxes(1, 2)).reshape(-1, nodes)

    def dense(self, stencil: Stencil) -> Float[Array, "point cash"]:
        """The weight that a stencil gives to each node of a point's own group."""
        nodes = jnp.arange(self.cash.shape[-1], dtype=jnp.int32)
        terms = zip(materialise(stencil.rows % len(nodes)), stencil.weights, strict=True)
        return materialise(total(jnp.where(x[:, None] == nodes, w[:, None], 0.0) for x, w in terms))


@jax.custom_jvp
def _read(budget: Budget, rows: Float[Array, "node column"]) -> Float[Array, "point column"]:
    return budget.cubic().read(rows)


@_read.defjvp
def _read_change(given: tuple[Budget, Array], changes: tuple[Budget, Array]) -> tuple[Array, Array]:
    """One slope for each point, in place of a term for each of its four weights."""
    (budget, rows), (shift, rise) = given, changes
    stencil, ones = budget.cubic(), jnp.ones_like(budget.offset)
    steeper = materialise(jax.jvp(cubic_weights, (budget.offset,), (ones,))[1])
    slope = stencil._replace(weights=steeper).read(rows)
    return stencil.read(rows), stencil.read(rise) + slope * shift.offset[:, None]


def _mean_where(table: Float[Array, "*point group"], end: Callable) -> Float[Array, " group"]:
    """Each group's least or most. Its derivative is `end`'s, the mean over ties, but quicker."""
    flat = table.reshape(-1, GROUPS)
    tied, ones = 1.0 * (flat == end(stop_gradient(flat), axis=0)), jnp.ones(len(flat))
    return ones @ (tied * flat) / (ones @ tied)
