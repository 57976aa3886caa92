"""One kind of household: the axes of its arrays, and reading and adding between their nodes.

Every array of a household has the axes (power, option, *states, assets). It has one entry along
any that it does not depend on, so arrays combine by broadcasting. Values have the members first.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.family.declare.lottery import Lottery
from jaxmarriage.family.declare.states import Finite, State
from jaxmarriage.family.grid.tabulate import along, sum_to, total
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    Coordinate,
    Spread,
    deposit,
    locate_fixed,
    read_finite,
    take,
)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Every:
    """Each node in turn, along one of `rank` axes. Such places need no look-up, only a view."""

    size: int
    axis: int
    rank: int

    @property
    def index(self) -> Int[np.ndarray, "..."]:
        shape = [self.size if axis == self.axis else 1 for axis in range(self.rank)]
        return np.arange(self.size, dtype=np.int32).reshape(shape)


Place = Coordinate | Every
Places = Mapping[str, Place]
OPTION = 1
"""The position of the axis that runs over all combinations of the discrete choices."""


class Points(NamedTuple):
    """Households on the nodes or between them: each variable's value, and its place on its axis."""

    values: dict[str, Array]
    places: dict[str, Place]

    def __or__(self, other: "Points") -> "Points":
        return Points(self.values | other.values, self.places | other.places)


@dataclass(frozen=True)
class Household:
    """The people, states and choices of one status.

    Attributes:
        status: Its name.
        members: "woman", "man" or both.
        states: By full name. The last is "assets", which has one node if nobody saves.
        choices: The values of each discrete choice.
        power_grid: The nodes of power; None for a single or a fixed weight.
    """

    status: str
    members: tuple[str, ...]
    states: dict[str, State]
    choices: dict[str, Finite]
    power_grid: Float[np.ndarray, " power"] | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        return ("power", "option", *self.states)

    @property
    def rank(self) -> int:
        return len(self.axes)

    @property
    def options(self) -> int:
        return math.prod(choice.size for choice in self.choices.values())

    @property
    def lasting(self) -> dict[str, State]:
        """The states with which a period begins: all but passing shocks."""
        return {name: state for name, state in self.states.items() if not state.passing}

    def shape(self, *, choosing: bool = False) -> tuple[int, ...]:
        """The size of each axis as a period begins, or with passing shocks and options too."""
        sizes = (x.size if choosing or not x.passing else 1 for x in self.states.values())
        powers = 1 if self.power_grid is None else len(self.power_grid)
        return (powers, self.options if choosing else 1, *sizes)

    def nodes(self, *, choosing: bool = False) -> Points:
        """Every node of the states and of power, or of the passing shocks and choices too."""
        found = Points({}, {})
        grids = {x: state.nodes for x, state in (self.states if choosing else self.lasting).items()}
        if self.power_grid is not None:
            grids["power"] = jnp.asarray(self.power_grid)
        for name, grid in grids.items():
            axis = self.axes.index(name)
            found.values[name] = along(grid, axis, self.rank)
            found.places[name] = Every(len(grid), axis, self.rank)
        return found | self.choosing(Every(self.options, OPTION, self.rank)) if choosing else found

    def choosing(self, option: Int[Array, "..."] | Every) -> Points:
        """The choices that make up an option. The first varies slowest."""
        found, stride = Points({}, {"option": option}), self.options
        index = option.index if isinstance(option, Every) else option
        for name, choice in self.choices.items():
            stride //= choice.size
            by_option = choice.nodes[np.arange(self.options) // stride % choice.size]
            found.values[name] = (
                by_option.reshape(index.shape)
                if isinstance(option, Every)
                else take(by_option, option)
            )
        return found

    def locate(self, values: Mapping[str, Any]) -> Points:
        """The points at which states, and power, have these values or are drawn by lotteries."""
        found = Points({}, {})
        for name, value in values.items():
            if isinstance(value, Lottery):
                found.places[name] = self.states[name].spread(value)
            elif name == "power":
                found.values[name] = value
                if self.power_grid is not None:
                    found.places[name] = locate_fixed(self.power_grid, value)
            else:
                state = self.states[name]
                place = found.places[name] = state.locate(value)
                exact = isinstance(place, Bracket)
                found.values[name] = value.astype(float) if exact else state.nodes[place]
        return found

    def coordinates(self, shape: tuple[int, ...], places: Places) -> list[Coordinate]:
        """The coordinate on each axis of an array of this shape."""
        found = [places[x] if size > 1 else 0 for x, size in zip(self.axes, shape, strict=True)]
        return [x.index if isinstance(x, Every) else x for x in found]

    def _view(self, shape: tuple[int, ...], places: Places) -> list[Every] | None:
        """The places on the long axes of an array, if they merely rearrange it."""
        found = [places[x] for x, size in zip(self.axes, shape, strict=True) if size > 1]
        plain = [x for x in found if isinstance(x, Every)]
        return plain if len({x.axis for x in plain}) == len(found) else None

    def read(self, table: Float[Array, "..."], places: Places) -> Float[Array, "..."]:
        """Interpolate one of this household's arrays. An axis of members stays in front."""
        rank, lead, shape = (
            len(extent(places.values())),
            table.shape[: -self.rank],
            table.shape[-self.rank :],
        )
        if (view := self._view(shape, places)) is not None:
            order = np.argsort([x.axis for x in view]).astype(int) + len(lead)
            table = table.reshape(*lead, *(x.size for x in view)).transpose(
                *range(len(lead)), *order
            )
            return table.reshape(*lead, *np.broadcast_shapes((1,) * rank, extent(view)))
        members = [Every(size, 0, rank + 1).index for size in lead]
        found = read_finite(table, *members, *self.coordinates(shape, places))
        return found.reshape((1,) * (rank - found.ndim) + found.shape)

    def add(
        self, table: Float[Array, "..."], mass: Float[Array, "..."], places: Places
    ) -> Float[Array, "..."]:
        """Add mass to one of this household's arrays: the transpose of `read`, kept on the grid."""
        coordinates = [
            x.clamped() if isinstance(x, Bracket) else x
            for x in self.coordinates(table.shape, places)
        ]
        shape = np.broadcast_shapes(extent(coordinates), (1,) * mass.ndim)
        mass = sum_to(jnp.broadcast_to(mass, np.broadcast_shapes(shape, mass.shape)), shape)
        if (view := self._view(table.shape, places)) is None:
            return deposit(table, mass, *coordinates)
        order = np.argsort(np.argsort([x.axis for x in view]))
        return table + mass.squeeze().transpose(order.tolist()).reshape(table.shape)

    def beyond_assets(self, mass: Float[Array, "..."], places: Places) -> Float[Array, ""]:
        """The mass that `add` stops at the top of the assets, or that reaches it if no ceiling."""
        place = places["assets"]
        if not isinstance(place, Bracket):
            return jnp.zeros(())
        assets = self.states["assets"]
        least = 1 + 1e-7 if getattr(assets, "ceiling", False) else 1 - 1e-7
        top = (place.below == assets.size - 2) & (place.weight >= least)
        return total(jnp.where(top, jax.lax.stop_gradient(mass), 0.0))


def extent(places: Any) -> tuple[int, ...]:
    """The shape over which some coordinates vary."""
    shapes = [
        jnp.shape(leaf)[: -1 if isinstance(place, Spread) else None]
        for place in places
        for leaf in jax.tree.leaves(place.index if isinstance(place, Every) else place)
    ]
    return np.broadcast_shapes((), *shapes)
