"""An accelerator's schedule: the tree in three waves, each a batch over all states and cohorts.

The first wave holds the lanes that begin at entry, the second those that begin from them, and the
third the branches of cohorts that the surprise met in mid-life. A lane starts from its parent's
pools. Shapes are fixed, so a wave with more lanes than the plan's batch takes several batches.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.core.transforms.sharding import sharded_blocks
from jaxmarriage.core.transforms.tracing import if_needed
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.lane import Lane, Outcome, Pools, settle
from jaxmarriage.models.state_economy.lanes.plan import Plan
from jaxmarriage.models.state_economy.lanes.schedule import TRUNK, Tree, entry_years
from jaxmarriage.models.state_economy.lanes.tree import Grown, Setting, Warm, nobody
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.parallel.batching import chunked_map

_WAVES = 3


class _Trunk(NamedTuple):
    """The trunk's lanes that are solved so far, by cohort and age."""

    people: People
    pools: Float[Array, "cohort age meeting single"]


class _Seed(NamedTuple):
    """A lane, the people with whom it begins, and a guess at its pools."""

    own: Tree
    start: People
    guess: Pools


def grow(plan: Plan, setting: Setting, tree: Tree, warm: Warm) -> Grown:
    """Solve every lane that is needed. Free devices share out each batch."""
    economy, years = setting.economy, entry_years(setting.economy)

    def lane(seed: _Seed) -> Lane:
        return setting.lane(seed.own, seed.start)

    def side_by_side(seeds: _Seed) -> tuple[Outcome, Status, Array]:
        found, status, residual = jax.vmap(lambda seed: settle(lane(seed), seed.guess))(seeds)
        found = chunked_map(
            lambda x: differentiable(lane(x[0]), x[1], x[0].guess), (seeds, found), plan.linearised
        )
        return found, status, residual

    def solve(trunk: _Trunk, members: Array, real: Array) -> tuple[_Trunk, Grown]:
        own, earlier = jax.tree.map(lambda x: x[members], (tree, warm))
        cohort = own.entry - years[0]
        parent = jnp.where(own.kind == TRUNK, 0, cohort)
        start = jax.tree.map(lambda x: x[parent, own.first_age], trunk.people)
        # The parent's pools also bring a guess at the derivatives.
        base = jnp.where((own.first_age > 0)[:, None, None, None], trunk.pools[parent], 0.0)
        known = earlier.pools + (base - stop_gradient(base))
        guess = jnp.where((earlier.name >= 0)[:, None, None, None], known, base)
        found, status, residual = sharded_blocks(side_by_side, _Seed(own, start, guess))

        pools = jnp.where(status.converged[:, None, None, None], found.pools, guess)
        row = jnp.where(real & (own.kind == TRUNK), cohort, len(years))
        trunk = jax.tree.map(
            lambda x, y: x.at[row].set(y, mode="drop"), trunk, _Trunk(found.people, pools)
        )
        return trunk, Grown(found.record, stop_gradient(Warm(own.name, pools)), status, residual)

    def step(trunk: _Trunk, batch: tuple[Array, Array]) -> tuple[_Trunk, Grown]:
        return if_needed(batch[1].any(), lambda: solve(trunk, *batch), trunk)

    members, real, seat = batches(economy, tree, plan.lanes)
    pools = jnp.zeros((len(years), *warm.pools.shape[1:]))
    trunk = _Trunk(nobody(economy, len(years), economy.ages), pools)
    grown = jax.lax.scan(step, trunk, (members, real))[1]
    grown = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[seat], grown)
    return grown._replace(warm=grown.warm._replace(name=tree.name))


def batches(
    economy: Primitives, tree: Tree, width: int
) -> tuple[Int[Array, "batch width"], Bool[Array, "batch width"], Int[Array, " lane"]]:
    """The lane in each seat of each batch, whether the seat counts, and each lane's seat.

    Lanes of like length sit together, since a batch skips only the ages that all its lanes skip. A
    spare seat repeats the lane before it, and so takes no more passes.
    """
    from_surprised = (tree.kind != TRUNK) & (tree.entry < economy.surprise_year)
    wave = jnp.where(tree.needed, (tree.first_age > 0) * (1 + from_surprised), _WAVES)
    order = jnp.argsort(wave * economy.ages + tree.first_age)
    sizes = (wave == jnp.arange(_WAVES)[:, None]).sum(1)
    spare = ((wave[order, None] > jnp.arange(_WAVES)) * (-sizes % width)).sum(1)
    seats = (math.ceil(len(order) / width) + _WAVES - 1) * width
    taken = jnp.where(tree.needed[order], jnp.arange(len(order)) + spare, seats)
    rank = jnp.full(seats, -1).at[taken].set(jnp.arange(len(order)), mode="drop")
    seat = jnp.zeros_like(order).at[order].set(taken % seats)
    return order[jax.lax.cummax(rank)].reshape(-1, width), (rank >= 0).reshape(-1, width), seat
