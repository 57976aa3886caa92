"""The tree of lanes behind connected transitions (Shi, section 3.12), laid out as arrays.

States with the same initial assets share a tree. It has three kinds of lane:

- the trunk, one lane for each cohort under mutual consent, which begins with the old steady state;
- one lane for each cohort that is under unilateral divorce for life, shared by all reforms;
- for each distinct reform, a branch for each cohort that lives to hear of it.

The number of lanes is static. Those that a reform calendar does not need come last and are skipped,
so a new calendar never recompiles. `chain.py` and `waves.py` solve the same lanes in two orders.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.models.state_economy.inputs.primitives import Primitives

TRUNK, UNILATERAL, FIRST_BRANCH = range(3)
NAME_BASE = 10_000
"""A lane's name has three digits in this base: its reform, its news and its cohort."""


class Tree(NamedTuple):
    """A tree's lanes by cohort, with each parent before its branches.

    Attributes:
        kind: `TRUNK`, `UNILATERAL`, or `FIRST_BRANCH` plus the number of the reform.
        entry: The year of entry.
        first_age: The years since entry at which the lane begins.
        reform: The year from which it expects unilateral divorce.
        needed: Whether any state uses it.
        name: A number that identifies it in any calendar, to find its warm start.
    """

    kind: Int[Array, " lane"]
    entry: Int[Array, " lane"]
    first_age: Int[Array, " lane"]
    reform: Float[Array, " lane"]
    needed: Bool[Array, " lane"]
    name: Int[Array, " lane"]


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


def lane_capacity(economy: Primitives) -> int:
    """The number of lanes that a tree has room for."""
    states, later = len(economy.places) // tree_count(economy), len(entry_years(economy)) - 1
    if states == 1:
        return 1 + later + economy.ages
    reforms = states + 1 if economy.reform_capacity is None else economy.reform_capacity
    return 1 + 2 * later + reforms * (economy.ages - 1)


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


def _candidates(economy: Primitives, calendar: Calendar) -> tuple[Array, Array, Array]:
    """Need and first age by (cohort, kind), and each state's kind of branch."""
    reform, news = calendar
    entry = entry_years(economy)[:, None]
    leader = jnp.argmax((reform[:, None] == reform) & (news[:, None] == news), axis=1)
    branches = (leader == np.arange(len(reform))) & (entry < reform) & (entry + economy.ages > news)
    needed = jnp.hstack([entry < news.max(), entry >= reform.min(), branches])
    begins = jnp.concatenate([jnp.array([economy.surprise_year, -jnp.inf]), news])
    first_age = jnp.clip(begins - entry, 0, economy.ages - 1).astype(jnp.int32).at[0].set(0)
    return needed, first_age, FIRST_BRANCH + leader


def lanes_needed(economy: Primitives, calendar: Calendar) -> Int[Array, ""]:
    """The number of lanes that a calendar needs."""
    return _candidates(economy, calendar)[0].sum()


def make_tree(
    economy: Primitives, calendar: Calendar
) -> tuple[Tree, Int[Array, "state cohort age"]]:
    """A calendar's tree, and the lane that each state's cohorts are in at each age."""
    needed, first_age, state_kind = _candidates(economy, calendar)
    years, kinds = entry_years(economy)[:, None], needed.shape[1]
    order = jnp.nonzero(needed.ravel(), size=lane_capacity(economy))[0]
    real = jnp.arange(len(order)) < needed.sum()
    cohort, kind = order // kinds, jnp.where(real, order % kinds, UNILATERAL)
    reform = jnp.concatenate([jnp.array([jnp.inf, 0.0]), calendar.reform])[kind]
    news = jnp.concatenate([jnp.zeros(FIRST_BRANCH), calendar.news])[kind]
    name = (jnp.where(kind == TRUNK, 1.0, reform) * NAME_BASE + news) * NAME_BASE + cohort
    entry = (years[0, 0] + cohort).astype(jnp.int32)
    name = jnp.where(real, name, -1).astype(int)
    tree = Tree(kind, entry, first_age[cohort, kind], reform, real, name)

    when, (reform, news) = years + np.arange(economy.ages), (x[:, None, None] for x in calendar)
    own = jnp.where(years >= reform, UNILATERAL, state_kind[:, None, None])
    place = np.where(when < economy.surprise_year, 0, years - years[0])
    position = (jnp.cumsum(needed.ravel()) - 1).reshape(needed.shape)
    return tree, position[place, jnp.where(when >= news, own, TRUNK)]
