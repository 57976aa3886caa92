"""The backward recursion, which gives every period's values and its law of motion."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core.transforms.tracing import if_needed
from jaxmarriage.family.grid.household import Places
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.regimes import Regimes
from jaxmarriage.family.steps import ageing, choosing, entry, meeting, parting
from jaxmarriage.family.steps.parting import Mass
from jaxmarriage.family.steps.tables import Tables

ByStatus = dict[str, Float[Array, "member ..."]]


class Bargain(NamedTuple):
    """The limits of a couple's bargaining, where power has nodes.

    Attributes:
        power_low: Her indifference point.
        power_high: His.
        margin: The most surplus that both can have at once.
        irregular: Where a surplus is not monotone in power, and where it has a second root.
    """

    power_low: Float[Array, "..."]
    power_high: Float[Array, "..."]
    margin: Float[Array, "..."]
    irregular: tuple[Bool[Array, "..."], Bool[Array, "..."]]


class Period(NamedTuple):
    """The solution in one period; the recursion returns them stacked.

    Attributes:
        values: Each member's value once statuses are settled.
        together: For unions that may move to another, the value of not parting.
        entering: Singles' values before they meet anyone.
        outside: Each partner's value of parting.
        plans: What households do.
        ageing: How their states then move.
        parting: What becomes of those who arrive as couples.
        moves: The chance of each move between unions.
        meetings: What becomes of those who arrive single.
        bargains: The limits of bargaining.
        folded: The share of endogenous grids that folded.
        solved: Whether every split among goods was found.
    """

    values: ByStatus
    together: ByStatus
    entering: ByStatus
    outside: ByStatus
    plans: dict[str, choosing.Plan]
    ageing: dict[str, ageing.Ageing]
    parting: dict[str, parting.Parting]
    moves: dict[str, dict[str, Array]]
    meetings: dict[str, meeting.Meeting]
    bargains: dict[str, Bargain]
    folded: Float[Array, ""]
    solved: Bool[Array, ""]


def step_back(
    world: World, tables: Tables | None, following: ByStatus, pools: Mass | None
) -> tuple[ByStatus, Period]:
    """From the values of entering the next period to those of entering this one."""
    ahead = {x: ageing.look_ahead(world, house, following) for x, house in world.houses.items()}
    plans, values, folded, solved = choosing.plan(
        world, tables, {x: y[0] for x, y in ahead.items()}
    )
    singles, meetings = meeting.meet(world, values, pools)
    laws = {status: law for status, (_, law) in ahead.items()}
    period = Period(values, {}, singles, {}, plans, laws, {}, {}, meetings, {}, folded, solved)
    entering = dict(singles)
    for status in world.unions:
        house = world.houses[status]
        together, period.moves[status] = parting.consider_moves(world, house, values)
        if period.moves[status]:
            period.together[status] = together
        decision, apart = parting.consider_parting(world, house, together, values)
        entering[status] = jnp.broadcast_to(decision.value, together.shape)
        places: dict[str, Places] = {person: at.places for person, at in apart.items()}
        period.parting[status] = parting.Parting(decision.verdicts, places)
        period.outside[status] = decision.outside
        if house.power_grid is not None:
            surplus = decision.surplus
            limits = surplus.power_low, surplus.power_high, surplus.equal_gains.margin
            # The shape of the surplus matters only at an age when some rule in force moves power.
            moving = [x.together + x.apart for x in decision.verdicts if x.power is not None]
            matters = jnp.any(sum(moving) > 0)
            wrong_way, second_root = surplus.irregular()
            period.bargains[status] = Bargain(*limits, (wrong_way & matters, second_root & matters))
    return entering, period


def solve_values(
    regimes: Regimes,
    tables: Any,
    schedule: Int[Array, " period"],
    pools: Mass | None,
    first: Int[Array, ""] | None = None,
) -> tuple[Period, entry.Entry]:
    """Solve every period from the last, under one belief, and let the entrants in.

    With `first`, earlier periods are left as zeros.
    """

    def step(following: ByStatus, inputs: tuple) -> tuple[ByStatus, Period]:
        period, version, pool = inputs
        world = World(regimes.family(version), period)
        return step_back(world, regimes.pick(tables, version), following, pool)

    world = World(regimes.family(schedule[0]))
    shapes = {x: (len(house.members), *house.shape()) for x, house in world.houses.items()}
    after = {status: zeros(regimes, shape) for status, shape in shapes.items()}
    inputs = (jnp.arange(len(world.ages)), schedule, pools)
    entering, periods = jax.lax.scan(from_period(first, step), after, inputs, reverse=True)
    values, together = jax.tree.map(lambda x: x[0], (periods.values, periods.together))
    enter = functools.partial(entry.enter, world, values, values | together, entering)
    return periods, enter() if first is None else if_needed(first == 0, lambda: enter())


def from_period(first: Int[Array, ""] | None, step: Callable[[Any, tuple], tuple]) -> Any:
    """A step of a scan over periods, which skips those before `first`, and is redone for gradients.

    In a batch, it skips only the periods that all members skip.
    """

    def skipping(carry: Any, inputs: tuple) -> tuple:
        return if_needed(inputs[0] >= first, lambda: step(carry, inputs), carry)

    return jax.checkpoint(step if first is None else skipping, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]


def zeros(regimes: Regimes, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Zeros that vary as the parameters do under `shard_map`, to start a loop with."""
    anchor = sum(
        (jnp.sum(x) for x in jax.tree.leaves((regimes.first, regimes.changes))), jnp.zeros(())
    )
    return jnp.zeros_like(anchor, float, shape=shape)
