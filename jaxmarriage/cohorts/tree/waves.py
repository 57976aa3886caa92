"""An accelerator's schedule: the tree in a few waves, each a batch over all regions and cohorts.

The first wave holds the lanes that begin at entry, and each later one those that begin from the
wave before. A lane starts from its parent's pools. Shapes are fixed, so a wave with more lanes than
the plan's batch takes several batches.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.tree.lanes import (
    Grown,
    Lanes,
    Markets,
    Outcome,
    Warm,
    repeated,
    rows_where,
)
from jaxmarriage.cohorts.tree.plan import Plan
from jaxmarriage.cohorts.tree.schedule import Frame, Tree
from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.core.transforms.sharding import sharded_blocks
from jaxmarriage.core.transforms.tracing import if_needed
from jaxmarriage.parallel.batching import chunked_map


class _Seeds(NamedTuple):
    """For each lane, the people with whom it begins and a guess at its pools."""

    start: PyTree
    guess: Float[Array, "lane age ..."]


def grow(plan: Plan, frame: Frame, lanes: Lanes, tree: Tree, warm: Warm) -> Grown:
    """Solve every lane that is needed. Free devices share out each batch."""
    members, real, seat = batches(frame, tree, plan.lanes)
    parents_batch, parents_seat = jnp.divmod(seat[tree.parent], plan.lanes)

    def side_by_side(batch: tuple[Tree, PyTree, Array]) -> tuple[Outcome, Status, PyTree]:
        own, start, guess = batch
        found, status, residual = jax.vmap(lanes.settle)(own, start, guess)
        given = (own, start, found, guess)
        return (
            chunked_map(lambda x: lanes.differentiable(*x), given, plan.linearised),
            status,
            residual,
        )

    def solve(seeds: _Seeds, number: Array, members: Array) -> tuple[_Seeds, Grown]:
        own, earlier, (start, base) = jax.tree.map(lambda x: x[members], (tree, warm, seeds))
        # The parent's pools also bring a guess at the derivatives.
        guess = rows_where(earlier.name >= 0, earlier.pools + (base - stop_gradient(base)), base)
        found, status, residual = sharded_blocks(side_by_side, (own, start, guess))

        pools = rows_where(status.converged, found.pools, guess)
        start = jax.tree.map(lambda x: x[parents_seat, tree.first_age], found.people)
        sown = (parents_batch == number) & (tree.depth > 0)
        seeds = rows_where(sown, _Seeds(start, pools[parents_seat]), seeds)
        markets = Markets(stop_gradient(Warm(own.name, pools)), status, residual)
        return seeds, Grown(found.record, markets)

    def step(seeds: _Seeds, batch: tuple[Array, Array, Array]) -> tuple[_Seeds, Grown]:
        return if_needed(batch[2].any(), lambda: solve(seeds, *batch[:2]), seeds)

    seeds = _Seeds(repeated(lanes.nobody(), frame.capacity), jnp.zeros_like(warm.pools))
    grown = jax.lax.scan(step, seeds, (jnp.arange(len(members)), members, real))[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[seat], grown)


def batches(
    frame: Frame, tree: Tree, width: int
) -> tuple[Int[Array, "batch width"], Bool[Array, "batch width"], Int[Array, " lane"]]:
    """The lane in each seat of each batch, whether the seat counts, and each lane's seat.

    Lanes of like length sit together, since a batch skips only the ages that all its lanes skip. A
    spare seat repeats the lane before it, and so takes no more passes.
    """
    waves = frame.reforms + 2
    wave = jnp.where(tree.needed, tree.depth, waves)
    order = jnp.argsort(wave * frame.ages + tree.first_age)
    sizes = (wave == jnp.arange(waves)[:, None]).sum(1)
    spare = ((wave[order, None] > jnp.arange(waves)) * (-sizes % width)).sum(1)
    seats = (math.ceil(len(order) / width) + waves - 1) * width
    taken = jnp.where(tree.needed[order], jnp.arange(len(order)) + spare, seats)
    rank = jnp.full(seats, -1).at[taken].set(jnp.arange(len(order)), mode="drop")
    seat = jnp.zeros_like(order).at[order].set(taken % seats)
    return order[jax.lax.cummax(rank)].reshape(-1, width), (rank >= 0).reshape(-1, width), seat
