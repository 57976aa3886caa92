"""Utility and the inverse of its marginal, tabulated once against spending for those who save.

A household has a row for each combination of the variables that move its marginal utility, age
among them. Whatever only adds to utility, as love usually does, stays out of the rows.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import InputError, Status
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.grid.household import Household, Places
from jaxmarriage.family.grid.tabulate import Values, along, tabulate
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.steps.allocation import Budget
from jaxmarriage.numerics.grids.egm import InverseMarginalUtility
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    centred_slope,
    locate_even,
    materialise,
)
from jaxmarriage.numerics.special.elementary import log


class Tables(eqx.Module):
    """The rows of all households, one after another. A single fills both members' places.

    Attributes:
        levels: The levels of spending, evenly spaced in logs.
        utility: Her utility, his, and the household's weighted sum.
        slope: Their change per step of `levels`.
        marginal: The household's marginal utility.
        inverse: The interpolator of its inverse.
        solved: Whether the best split among goods was found.
        shares: By status, each good's share of its total.
        shapes: By status, the sizes of the axes that its rows run over, after one for age.
    """

    levels: Float[Array, " level"]
    utility: Float[Array, "3 row level"]
    slope: Float[Array, "3 row level"]
    marginal: Float[Array, "row level"]
    inverse: InverseMarginalUtility
    solved: Bool[Array, "row level"]
    shares: dict[str, Float[Array, "good own_row level"]]
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)

    def span(self, status: str) -> slice:
        """A household's rows."""
        sizes = [math.prod(shape) for _, shape in self.shapes]
        position = [name for name, _ in self.shapes].index(status)
        return slice(sum(sizes[:position]), sum(sizes[: position + 1]))

    def rows(self, status: str, period: Int[Array, ""]) -> Int[Array, "..."]:
        """The row of each of a household's nodes in this period."""
        ages, *shape = dict(self.shapes)[status]
        first = self.span(status).start + (period * math.prod(shape) if ages > 1 else 0)
        return (first + jnp.arange(math.prod(shape))).astype(jnp.int32).reshape(shape)

    def locate(self, row: Int[Array, "..."], spending: Float[Array, "..."]) -> Bracket:
        """Where some spending lies in a table whose rows are laid end to end."""
        count, lowest = len(self.levels), jnp.log(self.levels[0])
        density = (count - 1) / jnp.log(self.levels[-1] / self.levels[0])
        below, weight = locate_even(materialise((log(spending) - lowest) * density), count)
        return Bracket(below + row * count, weight)

    def utility_at(self, member: int, place: Bracket) -> Float[Array, "..."]:
        return place.hermite(self.utility[member].ravel(), self.slope[member].ravel())

    def shares_at(
        self, house: Household, period: Int[Array, ""], places: Places, spending: Array
    ) -> list[Float[Array, "..."]]:
        """Each good's share of its total, for households anywhere on the grids."""
        ages, *shape, _ = dict(self.shapes)[house.status]
        places = {**places, "assets": self.locate(jnp.int32(0), spending).clamped()}
        tables = (x.reshape(ages, *shape, -1) for x in self.shares[house.status])
        return [house.read(x[period if ages > 1 else 0], places) for x in tables]


def cash_on_offer(world: World, house: Household, values: Values) -> tuple[Array, Array | None]:
    """Resources, and whether each option is on offer. One that is not gets harmless resources."""
    cash = world.number("resources", house.status, values)
    offered = world.ask("offered", house.status, values)
    if offered is True:
        return cash, None
    offered = jnp.asarray(offered, bool).reshape(jnp.shape(offered) or (1,) * cash.ndim)
    if offered.ndim != cash.ndim:
        raise InputError("In `offered`: return one truth value, for this home's choices.")
    return jnp.where(offered, cash, world.least_saving + 1.0), offered


def spending_levels(family_in: Callable[[Any], Hooks]) -> Float[Array, " level"]:
    """Levels that cover all the spending that can occur, given each period's declaration."""

    def extremes(period: Array) -> Array:
        world, found = World(family_in(period), period), []
        for house in world.houses.values():
            cash, offered = cash_on_offer(world, house, world.nodes(house, choosing=True).values)
            most = cash - world.least_saving
            ends = jnp.stack([-most, most])
            ends = ends if offered is None else jnp.where(offered, ends, -jnp.inf)
            found.append(ends.reshape(2, -1).max(1))
        return jnp.stack(found).max(0)

    layout = Layout(family_in(0))
    assert layout.saving is not None
    least, most = jax.vmap(extremes)(jnp.arange(len(layout.ages))).max(0)
    lowest = layout.saving.lowest_spending or -least / 100
    return lowest * (most / lowest) ** np.linspace(0.0, 1.0, layout.saving.spending_nodes)


def build(
    family: Hooks,
    levels: Float[Array, " level"] | None = None,
    period: Int[Array, ""] | None = None,
) -> tuple[Tables | None, Status]:
    """Tabulate every household's problem, in all periods or in one; None if nobody saves."""
    world = World(family)
    if world.saving is None:
        return None, Status.direct()
    levels, found, weights = spending_levels(lambda _: family) if levels is None else levels, {}, {}
    for status, house in world.houses.items():
        budget, rank = Budget(world, house), house.rank + 1
        values = {name: x[None] for name, x in house.nodes(choosing=True).values.items()}
        values["age"] = along(world.ages, 0, rank)
        values["period"] = along(jnp.arange(len(world.ages)), 0, rank)
        values = world.weighted(house, house.nodes()._replace(values=values)).values
        values["spending"] = along(levels, house.rank, rank)
        values["assets"] = values["assets"][..., :1]
        if "assets" in budget.matters(values):
            raise InputError(
                f"In `utility` or `goods`, for {status!r}: assets change the marginal utility of "
                "spending, which is not supported. They may enter utility as an added term."
            )
        search = world.saving.method == "grid_search"
        values = budget.first_only(values)
        if period is not None:
            values = {name: x[period][None] if len(x) > 1 else x for name, x in values.items()}
        found[status] = budget.allocate(values, search=search)
        weights[status] = values.get("power", 1.0)

    def joined(arrays: list[Array], lead: int = 0) -> Array:
        return jnp.concatenate([x.reshape(*x.shape[:lead], -1, len(levels)) for x in arrays], lead)

    def members(status: str) -> Array:
        hers, his = found[status].utility[..., 0], found[status].utility[..., -1]
        return jnp.stack([hers, his, weights[status] * hers + (1 - weights[status]) * his])

    utility = joined([members(status) for status in found], 1)
    marginal = joined([x.marginal for x in found.values()])
    tables = Tables(
        levels=levels,
        utility=utility,
        slope=centred_slope(np.arange(len(levels), dtype=float), utility),
        marginal=marginal,
        inverse=InverseMarginalUtility.from_table(levels, marginal),
        solved=joined([x.status.converged for x in found.values()]),
        shares={
            status: jnp.moveaxis(x.shares, -1, 0).reshape(
                x.shares.shape[-1], x.marginal.size // len(levels), len(levels)
            )
            for status, x in found.items()
        },
        shapes=tuple((status, (*x.marginal.shape[:-1], 1)) for status, x in found.items()),
    )
    status = Status.combine(*(x.status for x in found.values()))
    invertible = tables.inverse.valid.all() | (world.saving.method != "egm")
    return tables, Status(status.converged & invertible, status.residual, status.steps)


def added_utility(
    world: World, house: Household, tables: Tables, values: Values
) -> Float[Array, "member ..."]:
    """The part of each member's utility that the tables leave out, at some points."""
    budget, first = Budget(world, house), World(world.family)
    nodes = first.dated(house.nodes(choosing=True).values)
    values = world.dated(values)
    spending = tables.levels[-1].reshape((1,) * values["age"].ndim)
    matters = budget.matters({**values, "spending": spending})

    def difference(scalars: Values) -> Array:
        held = {
            name: x if name in matters else nodes[name].ravel()[0] for name, x in scalars.items()
        }
        return budget.utilities(scalars, budget.shares()) - budget.utilities(held, budget.shares())

    return jnp.moveaxis(tabulate(difference, {**values, "spending": spending}), -1, 0)


def amounts_at(world: World, house: Household, values: Values, shares: list[Array]) -> dict:
    """How much there is of each good, given its share of its total."""
    budget = Budget(world, house)
    named = {f"share {i}": share for i, share in enumerate(shares)}

    def amounts(scalars: Values) -> dict[str, Array]:
        own = {name: x for name, x in scalars.items() if name not in named}
        return budget.amounts(own, [scalars[name] for name in named])

    return tabulate(amounts, {**world.dated(values), **named}) if shares else {}
