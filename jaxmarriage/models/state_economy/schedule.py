"""The tree of lanes behind connected transitions (Shi, section 3.12), laid out as arrays.

States with the same initial assets share a tree. It has three kinds of lane:

- the trunk, one lane for each cohort under mutual consent, which begins with the old steady state;
- one lane for each cohort that is under unilateral divorce for life, shared by all reforms;
- for each distinct reform, a branch for each cohort that lives to hear of it.

Lanes are solved in chunks of neighbouring cohorts. Their number is static, and the chunks that a
reform calendar does not need come last and are skipped, so a new calendar never recompiles.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.models.state_economy.primitives import Primitives

TRUNK, UNILATERAL, FIRST_BRANCH = range(3)
_OVERHEAD = 5
"""Setting a lane up costs as much as solving this many ages."""


class Chunks(NamedTuple):
    """The chunks of a tree in the order of solving, which puts each parent before its branches.

    Attributes:
        kind: `TRUNK`, `UNILATERAL`, or `FIRST_BRANCH` plus the number of the reform.
        entry: Each lane's year of entry.
        first_age: The years since entry at which it begins.
        reform: The year from which it expects unilateral divorce.
        needed: Whether any state uses it.
        name: A number that identifies the chunk in any calendar, to find its warm start.
    """

    kind: Int[Array, " chunk"]
    entry: Int[Array, "chunk lane"]
    first_age: Int[Array, "chunk lane"]
    reform: Float[Array, " chunk"]
    needed: Bool[Array, "chunk lane"]
    name: Float[Array, " chunk"]


def entry_years(economy: Primitives) -> Int[np.ndarray, " cohort"]:
    """Each cohort's year of entry. The first lives wholly in the old steady state."""
    return np.arange(economy.surprise_year - economy.ages, economy.last_year + 1)


def path_years(economy: Primitives) -> Int[np.ndarray, " path_year"]:
    """The horizon, which opens with the old steady state."""
    return np.arange(economy.steady_year, economy.last_year + 1)


def span(years: tuple[int, int]) -> Int[np.ndarray, " year"]:
    """The years from the first to the last."""
    return np.arange(years[0], years[1] + 1)


def tree_count(economy: Primitives) -> int:
    """One tree for all states, or one each if they have their own initial assets."""
    shared = economy.state_assets_median is None and economy.state_assets_log_sd is None
    return 1 if shared else len(economy.places)


def chunk_capacity(economy: Primitives) -> int:
    """The number of chunks that a tree has room for."""
    batch, states = economy.cohort_batch, len(economy.places) // tree_count(economy)
    blocks = math.ceil((len(entry_years(economy)) - 1) / batch)
    branch = math.ceil((economy.ages - 2) / batch) + 1
    if states == 1:
        return 2 + blocks + branch
    reforms = states + 1 if economy.reform_capacity is None else economy.reform_capacity
    return 1 + 2 * blocks + reforms * branch


class Calendar(NamedTuple):
    """The reforms of the states that share a tree.

    Attributes:
        reform: The first year of unilateral divorce; infinite for never.
        news: The year in which people learn of it.
    """

    reform: Float[Array, "... state"]
    news: Float[Array, "... state"]


def calendars(economy: Primitives) -> Calendar:
    """The calendar of each tree."""
    both = (economy.reform_year, economy.reform_year - economy.reform_notice)
    return Calendar(*(x.reshape(tree_count(economy), -1) for x in both))


def _candidates(economy: Primitives, calendar: Calendar) -> tuple[Array, Array, Array, Array]:
    """Entry by (block, lane); need and first age by (block, kind, lane); each state's kind."""
    reform, news = calendar
    batch, years = economy.cohort_batch, entry_years(economy)
    later = years[1] + np.arange(math.ceil((len(years) - 1) / batch) * batch)
    entry = jnp.asarray(np.append(np.full(batch, years[0]), later).reshape(-1, 1, batch), jnp.int32)
    leader = jnp.argmax((reform[:, None] == reform) & (news[:, None] == news), axis=1)
    branches = (leader == np.arange(len(reform)))[:, None] & (entry < reform[:, None])
    needed = [
        entry < news.max(),
        entry >= reform.min(),
        branches & (entry + economy.ages > news[:, None]),
    ]
    begins = jnp.concatenate([jnp.array([economy.surprise_year, -jnp.inf]), news])[:, None]
    first_age = jnp.clip(begins - entry, 0, economy.ages - 1).astype(jnp.int32).at[0].set(0)
    needed = jnp.concatenate(needed, axis=1) & (entry <= economy.last_year)
    return entry[:, 0], needed, first_age, FIRST_BRANCH + leader


def chunks_needed(economy: Primitives, calendar: Calendar) -> Int[Array, ""]:
    """The number of chunks that a calendar needs."""
    return _candidates(economy, calendar)[1].any(-1).sum()


def make_schedule(
    economy: Primitives, calendar: Calendar
) -> tuple[Chunks, Int[Array, "state cohort age"]]:
    """A tree's chunks, and the lane that each state's cohorts are in at each age."""
    entry, needed, first_age, state_kind = _candidates(economy, calendar)
    blocks, kinds, batch = needed.shape
    used = needed.any(-1).ravel()
    order = jnp.nonzero(used, size=chunk_capacity(economy))[0]
    real = jnp.arange(len(order)) < used.sum()
    block, kind = order // kinds, jnp.where(real, order % kinds, UNILATERAL)
    reform = jnp.concatenate([jnp.array([jnp.inf, 0.0]), calendar.reform])[kind]
    news = jnp.concatenate([jnp.zeros(FIRST_BRANCH), calendar.news])[kind]
    name = (jnp.where(kind == TRUNK, 1.0, reform) * 1e4 + news) * 1e4 + block
    chunks = Chunks(
        kind,
        entry[block],
        jnp.where(real[:, None], first_age[block, kind], 0),
        reform,
        needed[block, kind] & real[:, None],
        jnp.where(real, name, -1.0),
    )

    years = entry_years(economy)[:, None]
    when, (reform, news) = years + np.arange(economy.ages), (x[:, None, None] for x in calendar)
    own = jnp.where(years >= reform, UNILATERAL, state_kind[:, None, None])
    place = np.where(when < economy.surprise_year, 0, years - years[0] - 1 + batch)
    position = (jnp.cumsum(used) - 1).reshape(blocks, kinds)
    return chunks, position[
        place // batch, jnp.where(when >= news, own, TRUNK)
    ] * batch + place % batch


def owners(economy: Primitives, chunks: Chunks, parts: int) -> Int[Array, " chunk"]:
    """Split a tree into runs of cohorts with about equal work. A branch stays with its trunk."""
    work = jnp.where(chunks.needed, economy.ages - chunks.first_age + _OVERHEAD, 0).max(-1)
    entry = chunks.entry[:, 0]
    before = jnp.where(entry < entry[:, None], work, 0).sum(-1)
    return jnp.minimum(parts * before // work.sum(), parts - 1)
