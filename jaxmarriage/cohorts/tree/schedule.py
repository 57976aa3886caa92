"""The tree of lanes behind connected transitions (Shi, section 3.12), laid out as arrays.

A lane is one cohort under one belief about the future, from the age at which the belief arrives.
The first lane is the old steady state. A cohort's other lanes begin at entry, at the surprise that
ends that state, or at the news of a reform, each from the point that its parent has reached.
Regions that share a tree share a lane for as long as their cohort has heard the same news.

The number of lanes is static. Those that a calendar does not need come last and are skipped, so a
new calendar never recompiles. `chain.py` and `waves.py` solve the same lanes in two orders.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.core import Constraint

NAME_BASE = 10_000
"""With one reform, a lane's name has three digits in this base: reform, news and cohort."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Frame:
    """What fixes the shapes of an economy's trees. Years are whole numbers, above one.

    Attributes:
        ages: The length of a life.
        surprise_year: The first year after the old steady state.
        last_year: The last year of the horizon.
        trees: One for all regions, or one each if they differ in more than their calendars.
        regions: Those that share a tree.
        reforms: The number of reforms.
        capacity: The lanes that a tree has room for.
        cohort_stride: Solve one in so many cohorts, and interpolate the rest.
        reform_stride: The same for the years of a reform.
        checked: Whether to report how well the strides interpolate.
    """

    ages: int
    surprise_year: int
    last_year: int
    trees: int
    regions: int
    reforms: int
    capacity: int
    cohort_stride: int = 1
    reform_stride: int = 1
    checked: bool = False

    @property
    def entry_years(self) -> Int[np.ndarray, " cohort"]:
        """Each cohort's year of entry. The first lives wholly in the old steady state."""
        return np.arange(self.surprise_year - self.ages, self.last_year + 1)

    @property
    def path_years(self) -> Int[np.ndarray, " path_year"]:
        """The horizon, which opens with the old steady state."""
        return np.arange(self.surprise_year - 1, self.last_year + 1)

    @property
    def plain_kinds(self) -> int:
        """The kinds of lane in which no reform comes into force."""
        return 2 ** min(self.reforms, 4)

    @property
    def strided(self) -> bool:
        return self.cohort_stride > 1 or self.reform_stride > 1

    def in_years(
        self, table: PyTree, lane: Int[Array, "*region cohort age"], years: np.ndarray
    ) -> PyTree:
        """Rearrange tables by (lane, age) as (region, year, age). The region may be absent."""
        ages = np.arange(self.ages)
        lane = lane[..., years[:, None] - ages - self.entry_years[0], ages]
        return jax.tree.map(lambda x: x[lane, ages], table)


class Calendar(NamedTuple):
    """The reforms of the regions that share a tree. No news comes before the surprise.

    Attributes:
        reform: The first year in force; infinite for never.
        news: The year in which people learn of it.
    """

    reform: Float[Array, "... region reform"]
    news: Float[Array, "... region reform"]


class Tree(NamedTuple):
    """A tree's lanes by cohort, with each parent before its branches.

    Attributes:
        entry: The year of entry.
        first_age: The years since entry at which the lane begins.
        reform: The year from which it expects each reform: 0 for all its life, inf for never.
        needed: Whether any region uses it.
        name: A number that identifies it in any calendar, to find its warm start.
        parent: The lane from which it begins; 0, the steady state, also if it begins at entry.
        depth: The number of its ancestors.
        level: One more than the number of reforms that it knows of; 0 for the steady state.
        parent_level: Its parent's.
        plain: Whether no reform comes into force during its life.
        kind: A small number that like lanes of neighbouring cohorts share, to guess by.
        by_year: A code for what it expects in calendar time.
        by_age: A code for what it expects by age.
    """

    entry: Int[Array, " lane"]
    first_age: Int[Array, " lane"]
    reform: Float[Array, "lane reform"]
    needed: Bool[Array, " lane"]
    name: Int[Array, " lane"]
    parent: Int[Array, " lane"]
    depth: Int[Array, " lane"]
    level: Int[Array, " lane"]
    parent_level: Int[Array, " lane"]
    plain: Bool[Array, " lane"]
    kind: Int[Array, " lane"]
    by_year: Int[Array, " lane"]
    by_age: Int[Array, " lane"]


class _Stages(NamedTuple):
    """Each region's cohorts, as they come to know of none, one, two... of the reforms."""

    begins: Int[Array, "cohort region stage"]
    lived: Bool[Array, "cohort region stage"]
    known: Bool[Array, "cohort region stage reform"]
    timing: Int[Array, "cohort region stage reform"]
    leader: Int[Array, "cohort region stage"]
    needed: Bool[Array, "cohort region stage"]


def _stages(frame: Frame, calendar: Calendar) -> _Stages:
    ages, entry = frame.ages, frame.entry_years[:, None, None]
    in_force, heard = (jnp.clip(x - entry, 0, ages).astype(jnp.int32) for x in calendar)
    heard = jnp.where(in_force < ages, heard, ages)
    rank = jnp.argsort(jnp.argsort(heard, stable=True))
    known = rank[..., None, :] < np.arange(frame.reforms + 1)[:, None]
    timing = jnp.where(known, 1 + (in_force * (ages + 1) + heard)[..., None, :], 0)
    surprised = np.where(entry > entry[0], np.maximum(frame.surprise_year - entry, 0), 0)
    edge = jnp.zeros((*heard.shape[:2], 1), jnp.int32)
    begins = jnp.concatenate([edge + surprised.astype(np.int32), jnp.sort(heard)], -1)
    lived = begins < jnp.concatenate([begins[..., 1:], edge + ages], -1)
    same = (timing[:, :, None] == timing[:, None]).all(-1)
    leader = jnp.argmax(same, 2)
    needed = (leader == np.arange(frame.regions)[:, None]) & (same & lived[:, None]).any(2)
    return _Stages(begins, lived, known, timing, leader, needed)


def lanes_needed(frame: Frame, calendar: Calendar) -> Int[Array, ""]:
    """The number of lanes that a calendar needs."""
    return _stages(frame, calendar).needed.sum()


def room_for_reforms(frame: Frame, calendars: Calendar) -> dict[str, Constraint]:
    """The condition that the lanes of every tree fit in the frame."""
    lanes = jax.vmap(lambda calendar: lanes_needed(frame, calendar))(calendars)
    remedy = "Raise reform_capacity: each distinct reform takes one unit."
    return {"room for the reforms": Constraint(lanes.max() <= frame.capacity, remedy)}


def _code(digits: Array) -> Int[Array, "..."]:
    """One number for the entries of the last axis: the entry itself, if there is one."""
    code = jnp.zeros(digits.shape[:-1], jnp.uint64)
    for position in range(digits.shape[-1]):
        code = code * _MIXER + digits[..., position].astype(jnp.uint64)
    return (code & np.uint64(2**61 - 1)).astype(int)


def make_tree(frame: Frame, calendar: Calendar) -> tuple[Tree, Int[Array, "region cohort age"]]:
    """A calendar's tree, and the lane that each region's cohorts are in at each age."""
    found, years = _stages(frame, calendar), frame.entry_years
    shape, stages = found.needed.shape, np.arange(frame.reforms + 1)
    # Depth first, so that the chain needs to keep only one lane of each level.
    ancestry = [jnp.where(stages >= s, found.leader[..., s, None], -1) for s in stages[::-1]]
    keys = [*ancestry, ~found.needed * len(years) + np.arange(len(years))[:, None, None]]
    order = jnp.lexsort([x.ravel() for x in keys])
    position = jnp.zeros_like(order).at[order].set(jnp.arange(len(order))).reshape(shape)
    position = jnp.take_along_axis(position, found.leader, 1)
    real = jnp.arange(frame.capacity) < found.needed.sum()
    chosen = jnp.where(real, order[np.minimum(np.arange(frame.capacity), len(order) - 1)], 0)
    cohort, region, stage = jnp.unravel_index(chosen, shape)

    begins, known = found.begins[cohort, region], found.known[cohort, region, stage]
    first_age, entry = found.begins[cohort, region, stage], years[0] + cohort
    earlier = begins < first_age[:, None]
    parent_level = earlier.sum(-1)
    parent = jnp.where(parent_level > 0, position[cohort, region, parent_level - 1], 0)
    depth = (begins[:, 0] > 0) + (earlier & found.lived[cohort, region]).sum(-1)
    reform, news = (x[region] for x in calendar)
    pending = known & (reform > entry[:, None])
    reform = jnp.where(pending, reform, jnp.where(known, 0.0, jnp.inf))
    by_year = _code(jnp.where(known, jnp.where(pending, reform * NAME_BASE + news, 0), NAME_BASE))
    plain = ~pending.any(-1)
    for_life = (known * 2 ** (np.arange(frame.reforms) % 4)).sum(-1) % frame.plain_kinds
    tree = Tree(
        entry=entry.astype(jnp.int32),
        first_age=first_age,
        reform=reform,
        needed=real,
        name=jnp.where(real, by_year % 2**48 * NAME_BASE + cohort, -1),
        parent=parent,
        depth=depth,
        level=jnp.where(cohort > 0, stage + 1, 0),
        parent_level=parent_level,
        plain=plain,
        kind=jnp.where(plain, for_life, frame.plain_kinds + region * frame.reforms + stage - 1),
        by_year=by_year,
        by_age=_code(found.timing[cohort, region, stage]),
    )
    reached = (found.begins[..., None] <= np.arange(frame.ages)).sum(2)
    lane = jnp.take_along_axis(position, jnp.maximum(reached - 1, 0), 2)
    return tree, jnp.where(reached > 0, lane, 0).swapaxes(0, 1)


def make_trees(
    frame: Frame, calendars: Calendar
) -> tuple[Tree, Int[Array, "tree region cohort age"]]:
    """`make_tree` for every tree."""
    return jax.vmap(lambda calendar: make_tree(frame, calendar))(calendars)


def among_all(
    frame: Frame, lane: Int[Array, "tree own cohort age"]
) -> Int[Array, "region cohort age"]:
    """Positions among the lanes of all trees, laid end to end."""
    offset = frame.capacity * np.arange(len(lane)).reshape(-1, 1, 1, 1)
    return (lane + offset).reshape(-1, *lane.shape[2:])
