"""What goes into the solve of a tree of lanes and what comes out, on either schedule."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.core import Status
from jaxmarriage.models.state_economy.inputs.environment import Paths, Tastes
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.lane import Lane, Record
from jaxmarriage.models.state_economy.lanes.schedule import NAME_BASE, Tree, tree_count
from jaxmarriage.models.state_economy.year.distribution import People, initial_assets


class Warm(NamedTuple):
    """Pools from an earlier solve, under the names of their lanes; a name of −1 marks none."""

    name: Int[Array, "... lane"]
    pools: Float[Array, "... lane age meeting single"]

    def under(self, names: Int[Array, "tree lane"]) -> "Warm":
        """The pools of the named lanes, in their order, whichever calendar they come from."""
        # One tree's guess serves all, if states have since been given their own assets.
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


class Setting(NamedTuple):
    """What all the lanes of a tree share."""

    economy: Primitives
    tastes: Tastes
    paths: Paths
    assets: Float[Array, " asset"]

    def lane(self, own: Tree, start: People) -> Lane:
        """One lane of the tree, which begins with these people."""
        return Lane(*self, own.entry, own.reform, own.first_age, start)


class Grown(NamedTuple):
    """A solved tree, by lane."""

    record: Record
    warm: Warm
    status: Status
    residual: Float[Array, "... lane age"]


def entrants_assets(economy: Primitives) -> Float[Array, "tree asset"]:
    """The distribution of entrants' assets in each tree."""
    median, log_sd = economy.state_assets_median, economy.state_assets_log_sd
    median = economy.initial_assets_median if median is None else median
    log_sd = economy.initial_assets_log_sd if log_sd is None else log_sd
    nodes, trees = economy.asset_ceiling * economy.grids.assets, tree_count(economy)
    return jax.vmap(initial_assets, (None, 0, 0, None))(
        nodes,
        jnp.broadcast_to(median, trees),
        jnp.broadcast_to(log_sd, trees),
        economy.initial_assets_cap,
    )


def nobody(economy: Primitives, *leading: int) -> People:
    """An empty cohort, with the given leading axes."""
    shape = (economy.asset_nodes, SINGLE_TYPES)
    couples = (economy.asset_nodes, SINGLE_TYPES * economy.match_nodes)
    return People(jnp.zeros((*leading, 2, *shape)), jnp.zeros((*leading, *couples)))
