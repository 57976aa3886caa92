"""Cash on hand at every asset node and wage shock, placed on a grid of cash.

One saving rule in cash on hand serves all wage shocks and both work choices. Reading a table at
the points, and spreading mass from them, moves whole rows of types at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmarriage.models.state_economy.grids import GROUPS, cubic_weights
from jaxmarriage.numerics.interpolation import locate_even


class Budget(NamedTuple):
    """The cash grids of four groups of households, and their points' places on them.

    Attributes:
        cash: Each group's nodes, from its least cash to its most, even in the fourth root.
        first: For each point, the first of the four table rows that interpolate it.
        weights: Those rows' weights.
        below: The table row of the node on the point's left.
        share: The share of its mass that goes to the next node, which preserves mean cash.
    """

    cash: Float[Array, "group cash"]
    first: Int[Array, "*point group"]
    weights: tuple[Float[Array, "*point group"], ...]
    below: Int[Array, "*point group"]
    share: Float[Array, "*point group"]

    @classmethod
    def at_points(cls, cash: Float[Array, "*point group"], nodes: int) -> "Budget":
        """Span positive levels of cash with `nodes` nodes for each group."""
        root = jnp.sqrt(jnp.sqrt(cash))
        flat = root.reshape(-1, GROUPS)
        least, step = flat.min(0), (flat.max(0) - flat.min(0)) / (nodes - 1)
        position = (root - least) / step
        below = locate_even(position, nodes).below
        first = jnp.clip(below - 1, 0, nodes - 4)
        left, right = ((least + step * (below + shift)) ** 4 for shift in (0, 1))
        rows = nodes * jnp.arange(GROUPS, dtype=jnp.int32)
        return cls(
            (least[:, None] + step[:, None] * jnp.arange(nodes)) ** 4,
            first + rows,
            cubic_weights(position - first),
            below + rows,
            (cash - left) / (right - left),
        )

    def read(self, table: Float[Array, "type cash"]) -> Float[Array, "*point type"]:
        """Interpolate a table, whose types are ordered by group, at the points."""
        rows = table.reshape(GROUPS, -1, table.shape[-1]).swapaxes(1, 2)
        rows = rows.reshape(-1, rows.shape[-1])
        terms = [
            rows.at[self.first + shift].get(**_IN_BOUNDS) * weight[..., None]
            for shift, weight in enumerate(self.weights)
        ]
        return sum(terms[1:], terms[0]).reshape(*self.first.shape[:-1], -1)

    def spread(self, mass: Float[Array, "*point type"]) -> Float[Array, "type cash"]:
        """Split the mass at each point between the two nodes around it."""
        mass = mass.reshape(*self.share.shape, -1)
        nodes, width = self.cash.shape[-1], mass.shape[-1]
        upper = mass * self.share[..., None]
        rows = jnp.zeros((GROUPS * nodes, 2 * width))
        rows = rows.at[self.below].add(jnp.concatenate([mass - upper, upper], -1), **_IN_BOUNDS)
        rows = rows[:, :width] + lax.pad(rows[:, width:], 0.0, ((1, -1, 0), (0, 0, 0)))
        return rows.reshape(GROUPS, nodes, width).swapaxes(1, 2).reshape(-1, nodes)


_IN_BOUNDS = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
