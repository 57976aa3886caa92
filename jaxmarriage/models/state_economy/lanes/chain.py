"""A CPU's schedule: one lane at a time, each from a guess extrapolated from its older neighbours.

Memory does not grow with the number of lanes beyond their results, in reverse mode either.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import stop_gradient
from jaxmarriage.core.transforms.sharding import device_count, sharded_map
from jaxmarriage.core.transforms.tracing import if_needed, where
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes import schedule
from jaxmarriage.models.state_economy.lanes.lane import Pools, settle
from jaxmarriage.models.state_economy.lanes.schedule import FIRST_BRANCH, TRUNK, Tree
from jaxmarriage.models.state_economy.lanes.tree import Grown, Setting, Warm, nobody
from jaxmarriage.models.state_economy.year.distribution import People

_OVERHEAD = 5
"""Setting a lane up costs as much as solving this many ages."""


class _Parents(NamedTuple):
    """The people, at every age, from whom later lanes begin."""

    steady: People
    trunk: People


class _Trend(NamedTuple):
    """The latest trunk lane's pools, and each kind's last two pools less their bases."""

    trunk: Pools
    changes: Float[Array, "kind 2 age meeting single"]
    begun: Bool[Array, " kind"]


def grow(setting: Setting, tree: Tree, warm: Warm) -> Grown:
    """Solve every lane that is needed, with a run of cohorts on each free device."""
    parts = device_count()
    if parts == 1:
        return _in_order(setting, tree, warm)
    owner = _owners(setting.economy, tree, parts)

    def part(number: Array) -> Grown:
        mine = (owner == number).at[0].set(True)  # All solve the old steady state.
        own = tree._replace(needed=tree.needed & mine)
        return _in_order(setting, own, warm)

    every = sharded_map(part, jnp.arange(parts))
    return jax.tree.map(lambda x: x[owner, jnp.arange(len(owner))], every)


def _owners(economy: Primitives, tree: Tree, parts: int) -> Int[Array, " lane"]:
    """Split a tree into runs of cohorts with about equal work. A branch stays with its trunk."""
    work = jnp.where(tree.needed, economy.ages - tree.first_age + _OVERHEAD, 0)
    before = jnp.where(tree.entry < tree.entry[:, None], work, 0).sum(-1)
    return jnp.minimum(parts * before // work.sum(), parts - 1)


def _extrapolate(changes: Float[Array, "2 age meeting single"]) -> Pools:
    """Continue a sequence of pools that is a function of age plus a function of the year."""
    trend = changes[1] - changes[0]
    return changes[1] + jnp.concatenate([trend[1:], trend[-1:]])


def _in_order(setting: Setting, tree: Tree, warm: Warm) -> Grown:
    economy = setting.economy

    def solve(parents: _Parents, own: Tree, guess: Pools) -> tuple[_Parents, tuple]:
        on_trunk, first = own.kind == TRUNK, own.entry == schedule.entry_years(economy)[0]
        start = where(on_trunk, *jax.tree.map(lambda x: x[own.first_age], parents))
        lane = setting.lane(own, start)
        found, status, residual = settle(lane, guess)
        pools, people, record = differentiable(lane, found, guess)
        parents = _Parents(
            where(first & on_trunk, people, parents.steady), where(on_trunk, people, parents.trunk)
        )
        return parents, (record, pools, status, residual)

    def step(carry: tuple[_Parents, _Trend], item: tuple[Tree, Warm]) -> tuple[tuple, Grown]:
        (parents, trend), (own, earlier) = carry, item
        branch, changes = own.kind >= FIRST_BRANCH, trend.changes[own.kind]
        base = jnp.where(branch, trend.trunk, 0.0)
        # Derivatives ride on the pools, and are extrapolated in the same way.
        base = jnp.where(earlier.name >= 0, earlier.pools + (base - stop_gradient(base)), base)
        guess = base + _extrapolate(changes)
        parents, found = if_needed(own.needed, lambda: solve(parents, own, guess), parents)
        record, pools, status, residual = found

        # Ages before a lane's first keep their guess, and a failed lane does not mislead the next.
        solved = (jnp.arange(economy.ages) >= own.first_age) & status.converged
        pools = jnp.where(solved[:, None, None], pools, jnp.where(branch, base, guess))
        latest = pools - base
        history = jnp.stack([jnp.where(trend.begun[own.kind], changes[1], latest), latest])
        trend = _Trend(
            jnp.where(own.kind == TRUNK, pools, trend.trunk),
            trend.changes.at[own.kind].set(history),
            trend.begun.at[own.kind].set(trend.begun[own.kind] | solved.any()),
        )
        return (parents, trend), Grown(
            record, stop_gradient(Warm(own.name, pools)), status, residual
        )

    empty = jnp.zeros_like(warm.pools[0])
    kinds = FIRST_BRANCH + len(economy.places) // schedule.tree_count(economy)
    parents = _Parents(*[nobody(economy, economy.ages)] * 2)
    trend = _Trend(empty, jnp.zeros((kinds, 2, *empty.shape)), jnp.zeros(kinds, bool))
    return jax.lax.scan(step, (parents, trend), (tree, warm))[1]
