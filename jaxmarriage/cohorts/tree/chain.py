"""A CPU's schedule: one lane at a time, each from a guess extrapolated from its older neighbours.

Memory does not grow with the number of lanes beyond their results, in reverse mode either.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxmarriage.cohorts.tree.lanes import Grown, Lanes, Markets, Pools, Warm, repeated, rows_where
from jaxmarriage.cohorts.tree.schedule import Frame, Tree
from jaxmarriage.core import stop_gradient
from jaxmarriage.core.transforms.sharding import device_count, sharded_map
from jaxmarriage.core.transforms.tracing import if_needed

_NEVER = -(2**20)
_OVERHEAD = 5
"""Setting a lane up costs as much as solving this many ages."""


class _Parents(NamedTuple):
    """The latest lane of each level that can have branches: its people and pools at every age."""

    people: PyTree
    pools: Float[Array, "level age ..."]


class _Trend(NamedTuple):
    """The latest lanes of a kind, whose pools are taken less their bases.

    Attributes:
        changes: The last two lanes' pools, and how far the last was from `_straight`.
        entries: The last three lanes' years of entry.
    """

    changes: Float[Array, "..."]
    entries: Int[Array, "... 3"]

    def _straight(self, own: Tree) -> Pools:
        """Continue a sequence of pools that is a function of age plus a function of the year."""
        (earlier, last, _), (_, first, second) = self.changes, self.entries
        gap, before = jnp.minimum(own.entry - second, len(last)), jnp.maximum(second - first, 1)
        return last + _later(last - earlier, (gap + before) // 2) * gap / before

    def guess(self, own: Tree) -> Pools:
        """Expect the last miss again: in the same year after news, and else at the same age."""
        gaps = jnp.diff(self.entries, append=own.entry[None]).astype(float)
        growth = gaps[2] * (gaps[2] + gaps[1]) / jnp.maximum(gaps[1] * (gaps[1] + gaps[0]), 1)
        miss = _later(self.changes[2], (own.entry - self.entries[2]) * (own.depth > 0))
        return self._straight(own) + jnp.where(self.entries[0] > _NEVER, growth * miss, 0.0)

    def then(self, own: Tree, change: Pools) -> "_Trend":
        last = jnp.where(self.entries[2] > _NEVER, self.changes[1], change)
        changes = jnp.stack([last, change, change - self._straight(own)])
        return _Trend(changes, jnp.append(self.entries[1:], own.entry))


def _later(pools: Pools, years: Int[Array, ""]) -> Pools:
    return pools[jnp.clip(jnp.arange(len(pools)) + years, 0, len(pools) - 1)]


def grow(frame: Frame, lanes: Lanes, tree: Tree, warm: Warm) -> Grown:
    """Solve every lane that is needed, sharing the cohorts among the free devices."""
    parts = device_count()
    if parts == 1:
        return _in_order(frame, lanes, tree, warm)
    owner = _owners(frame, tree, parts)

    def part(number: Array) -> Grown:
        mine = (owner == number).at[0].set(True)  # All solve the old steady state.
        return _in_order(frame, lanes, tree._replace(needed=tree.needed & mine), warm)

    every = sharded_map(part, jnp.arange(parts))
    return jax.tree.map(lambda x: x[owner, jnp.arange(len(owner))], every)


def _owners(frame: Frame, tree: Tree, parts: int) -> Int[Array, " lane"]:
    """Give each device an early and a late run of cohorts. A branch stays with its parent.

    Two runs even out the passes, of which cohorts take more where their world changes fast.
    """
    work = jnp.where(tree.needed, frame.ages - tree.first_age + _OVERHEAD, 0)
    cohort = tree.entry - frame.entry_years[0]
    by_cohort = jnp.zeros(len(frame.entry_years), int).at[cohort].add(work)
    middle = jnp.cumsum(by_cohort) - by_cohort // 2
    return (jnp.minimum(2 * parts * middle // work.sum(), 2 * parts - 1) % parts)[cohort]


def _in_order(frame: Frame, lanes: Lanes, tree: Tree, warm: Warm) -> Grown:
    levels = jnp.arange(frame.reforms + 1)

    def solve(parents: _Parents, trends: _Trend, own: Tree, earlier: Warm) -> tuple[tuple, Grown]:
        start = jax.tree.map(lambda x: x[own.parent_level, own.first_age], parents.people)
        base = jnp.where(own.plain, 0.0, parents.pools[jnp.clip(own.parent_level, 1, levels[-1])])
        # Derivatives ride on the pools, and are extrapolated in the same way.
        base = jnp.where(earlier.name >= 0, earlier.pools + (base - stop_gradient(base)), base)
        trend = jax.tree.map(lambda x: x[own.kind], trends)
        guess = base + trend.guess(own)
        found, status, residual = lanes.settle(own, start, guess)
        pools, people, record = lanes.differentiable(own, start, found, guess)

        # Ages before a lane's first keep their guess, and a failed lane does not mislead the next.
        solved = (jnp.arange(frame.ages) >= own.first_age) & status.converged
        pools = rows_where(solved, pools, jnp.where(own.plain, guess, base))
        trend = trend.then(own, pools - base)
        trends = jax.tree.map(lambda x, y: x.at[own.kind].set(y), trends, trend)
        latest = repeated(_Parents(people, pools), 1)
        parents = rows_where((levels == own.level) | (own.level == 0), latest, parents)
        markets = Markets(stop_gradient(Warm(own.name, pools)), status, residual)
        return (parents, trends), Grown(record, markets)

    def step(carry: tuple, item: tuple[Tree, Warm]) -> tuple[tuple, Grown]:
        return if_needed(item[0].needed, lambda: solve(carry[0], carry[1], *item), carry)

    empty, kinds = jnp.zeros_like(warm.pools[0]), frame.plain_kinds + frame.regions * frame.reforms
    parents = repeated(_Parents(repeated(lanes.nobody(), frame.ages), empty), len(levels))
    trends = _Trend(repeated(empty, kinds, 3), jnp.full((kinds, 3), _NEVER, jnp.int32))
    return jax.lax.scan(step, (parents, trends), (tree, warm))[1]
