"""All the trees of an economy at given prices, and the census of their regions."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxmarriage.cohorts.tree import chain, strides, waves
from jaxmarriage.cohorts.tree.lanes import Grown, Lanes, Markets, Warm, rows_where
from jaxmarriage.cohorts.tree.plan import Plan
from jaxmarriage.cohorts.tree.schedule import Calendar, Frame, Tree, make_trees
from jaxmarriage.core import Status
from jaxmarriage.core.transforms.sharding import device_count, padded, sharded_blocks
from jaxmarriage.core.transforms.tracing import where
from jaxmarriage.parallel.batching import chunked_map

Count = Callable[[PyTree, Int[Array, "region cohort age"], Float[Array, " region"]], tuple]
"""`count(record, lane, shares)` gives a tree's part of the nation, and its results by region."""


class Census(NamedTuple):
    """All that is kept of the lanes.

    Attributes:
        nation: Totals, with regions weighted by population.
        regions: Each region's results.
        markets: By tree and lane.
    """

    nation: PyTree
    regions: PyTree
    markets: Markets


def grow_tree(plan: Plan, frame: Frame, lanes: Lanes, tree: Tree, warm: Warm) -> Grown:
    """Solve one tree on the plan's schedule, and fill in what the strides leave out."""
    kept, solved = strides.choose(frame, tree)
    given = (frame, lanes, tree._replace(needed=solved), warm)
    record, markets = waves.grow(plan, *given) if plan.in_waves else chain.grow(*given)
    markets = Markets(
        Warm(jnp.where(solved, tree.name, -1), markets.warm.pools),
        where(solved, markets.status, Status.direct()),
        rows_where(solved, markets.residual, jax.tree.map(jnp.zeros_like, markets.residual)),
    )
    if not frame.strided:
        return Grown(record, markets)
    record, miss = strides.fill(frame, tree, kept, solved, record)
    return Grown(record, markets._replace(miss=miss if frame.checked else None))


def arranged(warm: Warm, trees: Tree) -> Warm:
    """A guess in the order of the trees' lanes, with as many trees on each device."""
    count = len(trees.name)
    return warm.under(padded(trees.name, count + -count % device_count() * (count > 1)))


def take_census(
    plan: Plan,
    frame: Frame,
    calendars: Calendar,
    population: Float[Array, " region"],
    lanes_of: Callable[[Int[Array, ""]], Lanes],
    count: Count,
    warm: Warm,
) -> Census:
    """Solve every region. Devices share out the trees, or one tree's lanes.

    Args:
        plan: How to run.
        frame: The shapes.
        calendars: By tree.
        population: Each region's weight.
        lanes_of: The model behind a tree, given its number.
        count: What to keep of a tree.
        warm: What `arranged` gives.
    """
    trees, lane = make_trees(frame, calendars)
    shares = population.reshape(frame.trees, -1) / population.sum()

    def one(item: tuple[Array, Warm]) -> Census:
        number, earlier = jnp.minimum(item[0], frame.trees - 1), item[1]
        tree, own, weights = jax.tree.map(lambda x: x[number], (trees, lane, shares))
        record, markets = grow_tree(plan, frame, lanes_of(number), tree, earlier)
        # Numbers beyond the last only fill a device's block, and count for nothing.
        nation, regions = count(record, own, weights * (item[0] < frame.trees))
        return Census(nation, regions, markets)

    def on_device(items: tuple[Array, Warm]) -> Census:
        found = chunked_map(one, items, plan.trees)
        # A device's part of the nation is summed where it is, so that no other holds its terms.
        return found._replace(nation=jax.tree.map(lambda x: x.sum(0, keepdims=True), found.nation))

    if frame.trees == 1:
        found = one((jnp.zeros((), int), jax.tree.map(lambda x: x[0], warm)))
        found = jax.tree.map(lambda x: x[None], found)
    else:
        found = sharded_blocks(on_device, (jnp.arange(len(warm.name)), warm))
    markets = jax.tree.map(lambda x: x[: frame.trees], found.markets)
    return Census(
        jax.tree.map(lambda x: x.sum(0), found.nation),
        jax.tree.map(lambda x: x[: frame.trees].reshape(-1, *x.shape[2:]), found.regions),
        markets._replace(warm=found.markets.warm),
    )


def national(
    frame: Frame,
    table: PyTree,
    lane: Int[Array, "region cohort age"],
    shares: Float[Array, " region"],
) -> PyTree:
    """Tables by (lane, age), as weighted totals by age for each year of the horizon."""
    years = frame.path_years

    def add(total: PyTree, region: tuple[Array, Array]) -> tuple[PyTree, None]:
        own = frame.in_years(table, region[0], years)
        return jax.tree.map(lambda x, y: x + region[1] * y, total, own), None

    # Region by region, so that a Jacobian of national moments holds no table of all of them.
    nobody = jax.tree.map(lambda x: jnp.zeros((len(years), *x.shape[1:])), table)
    return jax.lax.scan(add, nobody, (lane, shares))[0]


def worst_market(
    residual: Float[Array, "lane age"],
    failed: Bool[Array, " lane"],
    lane: Int[Array, "region cohort age"],
) -> Float[Array, " 4"]:
    """The region, cohort, age and residual of the first lane that failed, or else of the worst.

    A lane that fails spoils its branches, so the first is the one to look at.
    """
    culprit = jnp.where(failed.any(), jnp.argmax(failed), jnp.argmax(residual.max(-1)))
    region, cohort, _ = jnp.unravel_index(jnp.argmax(lane == culprit), lane.shape)
    return jnp.array(
        [region, cohort, jnp.argmax(residual[culprit]), residual[culprit].max()], float
    )
