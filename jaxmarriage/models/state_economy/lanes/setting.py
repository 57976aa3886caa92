"""What the economy supplies to the tree of lanes: its cohorts, and how one of them is solved."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.cohorts.tree.lanes import Outcome
from jaxmarriage.cohorts.tree.schedule import Tree
from jaxmarriage.core import Status
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.inputs.environment import Paths, Tastes
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import make_frame
from jaxmarriage.models.state_economy.lanes.lane import Lane, Pools, settle
from jaxmarriage.models.state_economy.year.distribution import People, initial_assets


class Setting(NamedTuple):
    """What all the lanes of a tree share."""

    economy: Primitives
    tastes: Tastes
    paths: Paths
    assets: Float[Array, " asset"]

    def nobody(self) -> People:
        return nobody(self.economy)

    def settle(self, own: Tree, start: People, guess: Pools) -> tuple[Outcome, Status, Array]:
        return settle(self._lane(own, start), guess)

    def differentiable(self, own: Tree, start: People, found: Outcome, guess: Pools) -> Outcome:
        return differentiable(self._lane(own, start), found, guess)

    def _lane(self, own: Tree, start: People) -> Lane:
        return Lane(*self, own.entry, own.reform[0], own.first_age, start)


def entrants_assets(economy: Primitives) -> Float[Array, "tree asset"]:
    """The distribution of entrants' assets in each tree."""
    median, log_sd = economy.state_assets_median, economy.state_assets_log_sd
    median = economy.initial_assets_median if median is None else median
    log_sd = economy.initial_assets_log_sd if log_sd is None else log_sd
    nodes, trees = economy.asset_ceiling * economy.grids.assets, make_frame(economy).trees
    return jax.vmap(initial_assets, (None, 0, 0, None))(
        nodes,
        jnp.broadcast_to(median, trees),
        jnp.broadcast_to(log_sd, trees),
        economy.initial_assets_cap,
    )


def nobody(economy: Primitives) -> People:
    """An empty cohort."""
    shape = (economy.asset_nodes, SINGLE_TYPES)
    couples = (economy.asset_nodes, SINGLE_TYPES * economy.match_nodes)
    return People(jnp.zeros((2, *shape)), jnp.zeros(couples))
