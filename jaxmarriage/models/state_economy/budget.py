"""Cash on hand at every asset node and wage shock, placed on a grid of cash.

One saving rule in cash on hand serves all wage shocks and both work choices. Reading a table at
the points, and spreading mass from them, moves whole rows of types at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.grids import GROUPS, Stencil, cubic_weights
from jaxmarriage.numerics.interpolation import locate_even, materialise


class Budget(NamedTuple):
    """The cash grids of four groups of households, and their points' places on them.

    Attributes:
        cash: Each group's nodes, from its least cash to its most, even in the fourth root.
        cubic: The interpolation of values at the points, from rows that are ordered by group.
        lottery: The split of each point's mass between two rows, which preserves mean cash.
    """

    cash: Float[Array, "group cash"]
    cubic: Stencil
    lottery: Stencil

    @classmethod
    def at_points(cls, cash: Float[Array, "*point group"], nodes: int) -> "Budget":
        """Span positive levels of cash with `nodes` nodes for each group."""
        cash = materialise(cash)
        root = jnp.sqrt(jnp.sqrt(cash))
        flat = root.reshape(-1, GROUPS)
        least, step = flat.min(0), (flat.max(0) - flat.min(0)) / (nodes - 1)
        least, step = materialise((least, step))
        position = materialise((root - least) / step)
        below = locate_even(position, nodes).below
        first = jnp.clip(below - 1, 0, nodes - 4)
        left, right = ((least + step * (below + shift)) ** 4 for shift in (0, 1))
        rows = nodes * jnp.arange(GROUPS, dtype=jnp.int32)
        places = (first + rows, position - first, below + rows, (cash - left) / (right - left))
        first, offset, below, share = (x.ravel() for x in materialise(places))
        neighbours = jnp.arange(4, dtype=jnp.int32)[:, None]
        return cls(
            (least[:, None] + step[:, None] * jnp.arange(nodes)) ** 4,
            Stencil(first + neighbours, cubic_weights(offset)),
            Stencil(below + neighbours[:2], jnp.where(neighbours[:2] == 0, 1 - share, share)),
        )

    def read(self, table: Float[Array, "type cash"]) -> Float[Array, "point type"]:
        """Interpolate a table, whose types are ordered by group, at the points."""
        rows = materialise(table.reshape(GROUPS, -1, table.shape[-1]).swapaxes(1, 2))
        return self.cubic.read(rows.reshape(-1, rows.shape[-1])).reshape(-1, len(table))

    def spread(self, mass: Float[Array, "*point type"]) -> Float[Array, "type cash"]:
        """Split the mass at each point between the two nodes around it."""
        nodes, width = self.cash.shape[-1], mass.shape[-1] // GROUPS
        rows = self.lottery.spread(materialise(mass).reshape(-1, width), GROUPS * nodes)
        return materialise(rows.reshape(GROUPS, nodes, width).swapaxes(1, 2)).reshape(-1, nodes)
