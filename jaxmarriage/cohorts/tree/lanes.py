"""What a model supplies for the lanes of a tree, and what comes out on either schedule."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.tree.schedule import NAME_BASE, Tree
from jaxmarriage.core import Status

Pools = Float[Array, "age *kind"]
"""A lane's unknown: the singles that its people expect at each age."""


class Outcome(NamedTuple):
    """A lane's pools, its people at each age, from whom branches begin, and its totals by age."""

    pools: Pools
    people: PyTree
    record: PyTree


class Lanes(Protocol):
    """The model behind one tree. `start` is the cohort at a lane's first age, unless that is 0."""

    def nobody(self) -> PyTree:
        """An empty cohort at one age."""
        ...

    def settle(self, own: Tree, start: PyTree, guess: Pools) -> tuple[Outcome, Status, PyTree]:
        """Solve a lane, with no derivatives; also return its residuals by age."""
        ...

    def differentiable(self, own: Tree, start: PyTree, found: Outcome, guess: Pools) -> Outcome:
        """What `settle` found, with derivatives. Those of `guess` are a guess at the pools'."""
        ...


class Warm(NamedTuple):
    """Pools from an earlier solve, under the names of their lanes; a name of −1 marks none."""

    name: Int[Array, "... lane"]
    pools: Float[Array, "..."]

    @property
    def _shared_out(self) -> bool:
        """Each device holds the guess of its own trees. Copies of the last fill the last block."""
        return np.ndim(self.name) == 2 and len(self.name) > 1

    def under(self, names: Int[Array, "tree lane"]) -> "Warm":
        """The pools of the named lanes, in their order, whichever calendar they come from."""
        name, pools = self
        if len(name) != len(names):
            # One tree's guess serves all, if regions have since been given their own.
            name, pools = (x[np.minimum(np.arange(len(names)), len(x) - 1)] for x in self)
        if pools.ndim == 6:
            # The first release stored blocks of cohorts, with the old steady state alone in one.
            block, width = name[..., None] % NAME_BASE, pools.shape[2]
            cohort = jnp.where(block > 0, 1 + (block - 1) * width + np.arange(width), 0)
            name = jnp.where(name[..., None] < 0, -1, name[..., None] - block + cohort)
            name, pools = (x.reshape(len(x), -1, *x.shape[3:]) for x in (name, pools))
        same = names[:, :, None] == name[:, None]
        pools = jax.vmap(lambda table, row: table[row])(pools, same.argmax(-1))
        return Warm(jnp.where(same.any(-1), names, -1), pools)


class Markets(NamedTuple):
    """How the lanes' marriage markets ended, and if it is asked for, what strides may miss."""

    warm: Warm
    status: Status
    residual: PyTree
    miss: Float[Array, "... lane age"] | None = None


class Grown(NamedTuple):
    """A solved tree, by lane."""

    record: PyTree
    markets: Markets


def rows_where(condition: Bool[Array, "..."], yes: PyTree, no: PyTree) -> PyTree:
    """`jnp.where` leaf by leaf, with a condition on the leading axes."""

    def choose(x: Array, y: Array) -> Array:
        extra = max(x.ndim, y.ndim) - condition.ndim
        return jnp.where(condition.reshape(*condition.shape, *[1] * extra), x, y)

    return jax.tree.map(choose, yes, no)


def repeated(tree: PyTree, *leading: int) -> PyTree:
    """Copies along new leading axes."""
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (*leading, *x.shape)), tree)
