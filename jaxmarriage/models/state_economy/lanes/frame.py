"""The economy's years, reforms and sizes, as the tree of lanes in `cohorts/tree` takes them.

States with the same initial assets share a tree.
"""

import numpy as np
from jaxtyping import Array, Int

from jaxmarriage.cohorts.tree.plan import Needs
from jaxmarriage.cohorts.tree.schedule import Calendar, Frame, Tree, among_all, make_trees
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives


def make_frame(economy: Primitives) -> Frame:
    """The shapes of the economy's trees."""
    e = economy
    shared = e.state_assets_median is None and e.state_assets_log_sd is None
    trees, states = (1, len(e.places)) if shared else (len(e.places), 1)
    later = e.last_year - e.surprise_year + e.ages
    reforms = states + 1 if e.reform_capacity is None else e.reform_capacity
    room = later + e.ages if states == 1 else 2 * later + reforms * (e.ages - 1)
    strides = (e.cohort_stride, e.reform_stride)
    return Frame(e.ages, e.surprise_year, e.last_year, trees, states, 1, 1 + room, *strides)


def entry_years(economy: Primitives) -> Int[np.ndarray, " cohort"]:
    """Each cohort's year of entry. The first lives wholly in the old steady state."""
    return make_frame(economy).entry_years


def path_years(economy: Primitives) -> Int[np.ndarray, " path_year"]:
    """The horizon, which opens with the old steady state."""
    return make_frame(economy).path_years


def span(years: tuple[int, int]) -> Int[np.ndarray, " year"]:
    """The years from the first to the last."""
    return np.arange(years[0], years[1] + 1)


def calendars(economy: Primitives) -> Calendar:
    """The calendar of each tree."""
    both = (economy.reform_year, economy.reform_year - economy.reform_notice)
    return Calendar(*(x.reshape(make_frame(economy).trees, -1, 1) for x in both))


def schedules(economy: Primitives) -> tuple[Tree, Int[Array, "state cohort age"]]:
    """Every tree, and the position among all lanes of each state, cohort and age."""
    frame = make_frame(economy)
    trees, lane = make_trees(frame, calendars(economy))
    return trees, among_all(frame, lane)


def needs(economy: Primitives) -> Needs:
    """The memory of a solve, from its largest arrays."""
    e, couples = economy, SINGLE_TYPES * economy.match_nodes
    points = e.asset_nodes * e.wage_nodes * (e.wage_nodes + 1)
    pairs, types = (4 * e.meeting_nodes) ** 2, couples + SINGLE_TYPES
    stored = (
        points * (couples + 32)
        + pairs
        + couples**2
        + types * (12 * e.asset_nodes + 2 * e.cash_nodes)
    )
    working = 8 * points * couples + 8 * pairs * e.match_nodes + 2 * types * e.asset_nodes**2
    frame, pools, totals = make_frame(e), SINGLE_TYPES * e.meeting_nodes, 40 + 2 * e.wage_nodes
    seeds = 2 * frame.capacity * (e.asset_nodes * (types + SINGLE_TYPES) + e.ages * pools)
    results = frame.trees * frame.capacity * (3 * pools + totals)
    results += len(e.places) * len(frame.entry_years) * totals
    sizes = ", ".join(f"{name} = {x}" for name, x in vars(e).items() if name.endswith("_nodes"))
    return Needs(8.0 * (e.ages * stored + working), 8.0 * seeds, 8.0 * e.ages * results, sizes)


def memory_needed(economy: Primitives) -> float:
    """About how many bytes a solve takes on the default device, from its largest arrays."""
    return economy._memory_needed()
