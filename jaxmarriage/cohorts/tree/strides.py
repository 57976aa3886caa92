"""Solving some of a tree's lanes, and interpolating the totals of the rest.

A lane that begins at entry is interpolated across cohorts at the same age. One that begins with
news has its difference from its parent interpolated: across cohorts in the same calendar year, and
across the years of a reform at the same age. All of this is linear, so derivatives stay exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.tree.lanes import rows_where
from jaxmarriage.cohorts.tree.schedule import Frame, Tree
from jaxmarriage.numerics.grids.interpolation import materialise

_Table = Float[Array, "lane age total"]


class _Runs(NamedTuple):
    """Some lanes, in groups that each run through the cohorts.

    Attributes:
        order: The lanes by group and then by entry, with the others last.
        place: Each lane's place in that order.
        group: By place; −1 for the others.
    """

    order: Int[Array, " lane"]
    place: Int[Array, " lane"]
    group: Int[Array, " lane"]

    @classmethod
    def of(cls, tree: Tree, group: Int[Array, " lane"], member: Bool[Array, " lane"]) -> "_Runs":
        order = jnp.lexsort([tree.entry, group, ~member])
        place = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))
        return cls(order, place, jnp.where(member, group, -1)[order])

    def beside(self, step: int, entry: Array | None = None) -> Bool[Array, " lane"]:
        """Whether a lane's group goes on in one direction; with `entry`, in the next cohort."""
        found = jnp.pad(self.group, 1, constant_values=-2)[self.place + 1 + step]
        found = found == self.group[self.place]
        return (
            found
            if entry is None
            else found & (entry[self.order[self.place + step]] == entry + step)
        )

    def knots(self, known: Bool[Array, " lane"], each_side: int) -> tuple[Array, Array]:
        """Each lane's nearest other known lanes on both sides, and whether they share its group."""
        steps = np.arange(-each_side, each_side)
        steps, known = steps + (known[:, None] & (steps >= 0)), known[self.order]
        count, before = known.sum(), (jnp.cumsum(known) - known)[self.place]
        ranks = before[:, None] + steps
        places = jnp.nonzero(known, size=len(known))[0][jnp.clip(ranks, 0, count - 1)]
        inside = (
            (ranks >= 0) & (ranks < count) & (self.group[places] == self.group[self.place, None])
        )
        return self.order[places], inside


def _with_parents(frame: Frame, tree: Tree, chosen: Bool[Array, " lane"]) -> Bool[Array, " lane"]:
    for _ in range(frame.reforms + 1):
        chosen = chosen.at[tree.parent].max(chosen)
    return chosen


def _across_reforms(tree: Tree) -> _Runs:
    # A lane that leaves the steady state differs from it by the paths too, so it is no knot.
    return _Runs.of(tree, tree.by_age, tree.needed & ~tree.plain & (tree.parent_level > 0))


def _across_cohorts(tree: Tree, kept: Bool[Array, " lane"]) -> _Runs:
    # A reform that is announced before entry puts a kink at another age in each cohort's life.
    smooth = kept & (tree.level > 0) & (tree.plain | (tree.depth > 0))
    return _Runs.of(tree, 2 * tree.by_year + (tree.depth > 0), smooth)


def choose(frame: Frame, tree: Tree) -> tuple[Bool[Array, " lane"], Bool[Array, " lane"]]:
    """The lanes that `reform_stride` keeps, and those of them that are solved."""
    kept = solved = tree.needed
    if frame.reform_stride > 1:
        runs = _across_reforms(tree)
        opens = jnp.where(~runs.beside(-1)[runs.order], jnp.arange(frame.capacity), 0)
        rank = runs.place - jax.lax.cummax(opens)[runs.place]
        between = (runs.group[runs.place] >= 0) & runs.beside(1) & (rank % frame.reform_stride > 0)
        kept = solved = _with_parents(frame, tree, tree.needed & ~between)
    if frame.cohort_stride > 1:
        runs = _across_cohorts(tree, kept)
        between = (runs.group[runs.place] >= 0) & runs.beside(1, tree.entry)
        # A group's oldest lane need not be solved if it has only its last age to live.
        between &= runs.beside(-1, tree.entry) | (tree.first_age == frame.ages - 1)
        between &= (tree.entry - frame.surprise_year) % frame.cohort_stride > 0
        solved = _with_parents(frame, tree, kept & ~between)
    return kept, solved


def _lagrange(
    offsets: Float[Array, "lane 1 knot"], valid: Bool[Array, "lane age knot"]
) -> Float[Array, "lane age knot"]:
    """The weights at zero of the polynomial through the valid knots."""
    gaps = offsets[..., None, :] - offsets[..., None]
    factors = jnp.where(valid[..., None, :] & (gaps != 0), offsets[..., None, :] / gaps, 1.0)
    return jnp.where(valid, factors.prod(-1), 0.0)


def _interpolated(
    frame: Frame, tree: Tree, runs: _Runs, known: Array, table: _Table, across_cohorts: bool
) -> tuple[_Table, _Table]:
    """Fill in the lanes that are not known: by cubics across cohorts, or else by lines.

    Also return how far each known lane is from what those on both sides of it would give.
    """
    knots, valid = runs.knots(known, 2 if across_cohorts else 1)
    offsets = (tree.entry[knots] - tree.entry[:, None])[:, None].astype(float)
    own, begins = np.arange(frame.ages)[:, None], tree.first_age[knots][:, None]
    same_year = jnp.zeros((), bool)
    if across_cohorts:
        # Once the older neighbour has died, and if its last change was long past, age serves.
        latest = jnp.max(tree.reform, -1, initial=0.0, where=jnp.isfinite(tree.reform))
        changed = jnp.maximum(begins, (latest - tree.entry)[knots][:, None])
        gap, since, exists = (x[..., 1:2] for x in (offsets, changed, valid[:, None]))
        by_age = exists & (own - gap >= frame.ages) & (own >= since - gap)
        same_year = (tree.depth > 0)[:, None, None] & ~by_age
    ages = own - (same_year * offsets).astype(int)
    valid = valid[:, None] & (ages >= begins) & (ages < frame.ages)
    weights, middle = _lagrange(offsets, valid), valid.shape[-1] // 2
    rows = knots[:, None] * frame.ages + jnp.clip(ages, 0, frame.ages - 1)
    rows, weights = materialise((rows[..., None], weights[..., None]))
    flat = table.reshape(-1, table.shape[-1])
    terms = (
        jnp.where(weight != 0, weight * flat[row[..., 0]], 0.0)
        for row, weight in zip(jnp.unstack(rows, axis=2), jnp.unstack(weights, axis=2), strict=True)
    )
    found, inner = materialise(sum(terms)), valid[..., middle - 1] & valid[..., middle]
    inner &= (known & (runs.group[runs.place] >= 0))[:, None] & (tree.first_age[:, None] <= own.T)
    return materialise(rows_where(known, table, found)), abs(found - table) * inner[..., None]


def fill(
    frame: Frame,
    tree: Tree,
    kept: Bool[Array, " lane"],
    solved: Bool[Array, " lane"],
    record: PyTree,
) -> tuple[PyTree, Float[Array, "lane age"]]:
    """Every lane's totals by age, from those of the lanes that `choose` gave.

    Also return the most by which a solved lane's neighbours miss it, as a share of a total's size.
    """
    leaves, structure = jax.tree.flatten(record)
    columns = [x.reshape(frame.capacity, frame.ages, -1) for x in leaves]
    table = materialise(jnp.concatenate(columns, -1))
    changes = materialise(rows_where(tree.depth > 0, table - table[tree.parent], table))
    miss, sizes = jnp.zeros(table.shape[:2]), _sizes(jax.lax.stop_gradient(columns))
    for stride, runs, known, across_cohorts in (
        (frame.cohort_stride, _across_cohorts(tree, kept), solved, True),
        (frame.reform_stride, _across_reforms(tree), kept, False),
    ):
        if stride > 1:
            changes, gaps = _interpolated(frame, tree, runs, known, changes, across_cohorts)
            miss = jnp.maximum(miss, (jax.lax.stop_gradient(gaps) / sizes).max(-1))
    table = rows_where(solved, table, changes)
    for depth in range(1, frame.reforms + 2):
        filled = ~solved & (tree.depth == depth)
        table = materialise(rows_where(filled, changes + table[tree.parent], table))
    columns = jnp.split(table, np.cumsum([x.shape[-1] for x in columns[:-1]], dtype=int), -1)
    leaves = [x.reshape(y.shape) for x, y in zip(columns, leaves, strict=True)]
    return structure.unflatten(leaves), miss


def _sizes(columns: list[Array]) -> Float[Array, " total"]:
    """The largest of each table, for each of its totals."""
    return jnp.concatenate([jnp.full(x.shape[-1], abs(x).max() + 1e-12) for x in columns])
