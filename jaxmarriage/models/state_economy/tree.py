"""Solving a tree of lanes at given prices, cohort after cohort.

Each lane starts from a guess that is extrapolated from its older neighbours. Memory does not grow
with the number of lanes beyond their results, in reverse mode either.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import Status, stop_gradient
from jaxmarriage.core.sharding import device_count, sharded_map
from jaxmarriage.models.state_economy import lane as lanes
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.distribution import People, initial_assets
from jaxmarriage.models.state_economy.environment import Paths, Tastes
from jaxmarriage.models.state_economy.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.lane import Lane, Record
from jaxmarriage.models.state_economy.primitives import Primitives
from jaxmarriage.models.state_economy.schedule import (
    FIRST_BRANCH,
    TRUNK,
    Chunks,
    entry_years,
    owners,
    tree_count,
)


class Warm(NamedTuple):
    """Pools from an earlier solve, under the names of their chunks; a name of −1 marks none."""

    name: Float[Array, "... chunk"]
    pools: Float[Array, "... chunk lane age meeting single"]


class Grown(NamedTuple):
    """A solved tree, by chunk and lane."""

    record: Record
    warm: Warm
    status: Status
    residual: Float[Array, "... chunk lane age"]


class _Parents(NamedTuple):
    """The people, at every age, from whom later lanes begin."""

    steady: People
    trunk: People


class _Trend(NamedTuple):
    """The latest trunk chunk's pools, and each kind's last two pools less their bases."""

    trunk: Float[Array, "lane age meeting single"]
    changes: Float[Array, "kind 2 age meeting single"]
    begun: Bool[Array, " kind"]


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


def _each(function: Any, *batch: Any) -> Any:
    """Map over a chunk's lanes. A single lane is spared the batch axis, which is faster."""
    if len(jax.tree.leaves(batch)[0]) > 1:
        return jax.vmap(function)(*batch)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], batch)))


def _extrapolate(changes: Float[Array, "2 age meeting single"], lanes: int) -> Array:
    """Continue a sequence of pools that is a function of age plus a function of the year."""

    def step(last_two: Array, _: None) -> tuple[Array, Array]:
        before, last = last_two
        trend = last - before
        following = last + jnp.concatenate([trend[1:], trend[-1:]])
        return jnp.stack([last, following]), following

    return jax.lax.scan(step, changes, length=lanes)[1]


def grow(
    economy: Primitives,
    tastes: Tastes,
    paths: Paths,
    assets: Float[Array, " asset"],
    chunks: Chunks,
    warm: Warm,
) -> Grown:
    """Solve every lane that is needed."""
    batch, ages = economy.cohort_batch, jnp.arange(economy.ages)

    def each_lane(function: Any, chunk: Chunks, start: People, *more: Any) -> Any:
        def one(entry: Array, first_age: Array, start: People, *more: Any) -> Any:
            lane = Lane(economy, tastes, paths, assets, entry, chunk.reform, first_age, start)
            return function(lane, *more)

        return _each(one, chunk.entry, chunk.first_age, start, *more)

    @functools.partial(jax.jit, inline=True)
    def solve(parents: _Parents, chunk: Chunks, guess: Array) -> tuple[_Parents, tuple]:
        on_trunk, first = chunk.kind == TRUNK, chunk.entry[0] == entry_years(economy)[0]
        start = jax.tree.map(
            lambda steady, trunk: jnp.where(
                on_trunk, steady[chunk.first_age], trunk[jnp.arange(batch), chunk.first_age]
            ),
            *parents,
        )
        found, status, residual = each_lane(lanes.settle, chunk, start, guess)
        pools, people, record = each_lane(differentiable, chunk, start, found, guess)
        parents = _Parents(
            jax.tree.map(lambda x, y: jnp.where(first & on_trunk, x[0], y), people, parents.steady),
            jax.tree.map(lambda x, y: jnp.where(on_trunk, x, y), people, parents.trunk),
        )
        return parents, (record, pools, status, residual)

    def step(carry: tuple[_Parents, _Trend], chunk: Chunks) -> tuple[tuple, Grown]:
        parents, trend = carry
        branch, changes = chunk.kind >= FIRST_BRANCH, trend.changes[chunk.kind]
        earlier = warm.name == chunk.name
        base = jnp.where(branch, trend.trunk, 0.0)
        # Derivatives ride on the pools, and are extrapolated in the same way.
        known = warm.pools[jnp.argmax(earlier)] + (base - stop_gradient(base))
        base = jnp.where(earlier.any(), known, base)
        guess = base + _extrapolate(changes, batch)
        shapes = jax.eval_shape(solve, parents, chunk, guess)[1]
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        parents, (record, pools, status, residual) = jax.lax.cond(
            unvmap_any(chunk.needed.any()), solve, lambda *x: (x[0], blank), parents, chunk, guess
        )

        # Ages before a lane's first keep their guess, and a failed lane does not mislead the next.
        solved = (ages >= chunk.first_age[:, None]) & status.converged[:, None]
        pools = jnp.where(solved[..., None, None], pools, jnp.where(branch, base, guess))
        history = jnp.concatenate([changes, pools - base])
        history = jnp.where(trend.begun[chunk.kind], history[-2:], history[-1])
        trend = _Trend(
            jnp.where(chunk.kind == TRUNK, pools, trend.trunk),
            trend.changes.at[chunk.kind].set(history),
            trend.begun.at[chunk.kind].set(trend.begun[chunk.kind] | solved.any()),
        )
        status = jax.tree.map(lambda x, y: jnp.where(chunk.needed, x, y), status, Status.direct())
        residual = jnp.where(chunk.needed[:, None], residual, 0.0)
        return (parents, trend), Grown(
            record, stop_gradient(Warm(chunk.name, pools)), status, residual
        )

    empty = jnp.zeros_like(warm.pools[0])
    kinds = FIRST_BRANCH + len(economy.places) // tree_count(economy)
    parents = _Parents(nobody(economy, economy.ages), nobody(economy, batch, economy.ages))
    trend = _Trend(empty, jnp.zeros((kinds, 2, *empty.shape[1:])), jnp.zeros(kinds, bool))
    return jax.lax.scan(step, (parents, trend), chunks)[1]


def grow_in_parts(
    economy: Primitives,
    tastes: Tastes,
    paths: Paths,
    assets: Float[Array, " asset"],
    chunks: Chunks,
    warm: Warm,
) -> Grown:
    """`grow`, with a run of cohorts on each device. All solve the old steady state."""
    parts = device_count()
    if parts == 1:
        return grow(economy, tastes, paths, assets, chunks, warm)
    owner = owners(economy, chunks, parts)

    def part(number: Array) -> Grown:
        mine = (owner == number).at[0].set(True)
        own = chunks._replace(needed=chunks.needed & mine[:, None])
        return grow(economy, tastes, paths, assets, own, warm)

    every = sharded_map(part, jnp.arange(parts))
    return jax.tree.map(lambda x: x[owner, jnp.arange(len(owner))], every)
