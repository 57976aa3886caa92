"""The kinds of state: their nodes, where a value lies among them, and how they move alone.

A state computes nothing until it is asked, since `states()` is also called for its labels.
"""

import functools
import numbers
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import binom
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from jaxmarriage.core import InputError, suggest
from jaxmarriage.family.declare.lottery import Lottery, as_lottery
from jaxmarriage.numerics.grids.interpolation import Bracket, Spread, locate, locate_fixed
from jaxmarriage.numerics.grids.quadrature import gauss_hermite, tauchen
from jaxmarriage.numerics.special.elementary import short_sum

KEEPERS = ("woman", "man", "both", "nobody")
# Up to this many nodes or outcomes are taken one by one, which makes a single kernel.
_FEW = 8


def whole(name: str, value: Any, least: int) -> int:
    """A number of nodes, which must be known when compiling."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(
            f"{name} = {value!r} must be a whole number from {least}. To vary it, declare it "
            "with jm.setting."
        )
    return int(value)


def labels_of(values: Any) -> tuple[Any, ...]:
    """Plain numbers label themselves. Those computed from parameters are labelled by position."""
    plain = isinstance(values, np.ndarray) or (
        isinstance(values, Sequence) and all(isinstance(x, numbers.Real) for x in values)
    )
    return tuple(np.asarray(values).tolist()) if plain else tuple(range(len(values)))


class State:
    """What the engine asks of every kind of state.

    Attributes:
        labels: One for each node.
        kept_by: Who keeps a couple's state on parting.
        continuous: Whether it takes values between its nodes.
        passing: Whether it is seen only once statuses are settled, and then forgotten.
    """

    labels: tuple[Any, ...]
    kept_by: str | None = None
    continuous = False
    passing = False

    def _keep(self, kept_by: str | None) -> None:
        if kept_by is not None and kept_by not in KEEPERS:
            raise InputError(f"kept_by = {kept_by!r} is unknown. {suggest(kept_by, KEEPERS)}")
        self.kept_by = kept_by

    def _nodes(self) -> Shaped[ArrayLike, " node"]:
        raise NotImplementedError

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def nodes(self) -> Shaped[Array, " node"]:
        return jnp.asarray(self._nodes())

    def start(self) -> Lottery:
        """Its value for entrants, partners and new couples, unless a hook gives one."""
        return as_lottery(self.nodes[0])

    def process(self, *, for_values: bool = False) -> Float[Array, "node node"] | None:
        """The chances of each next node, by row; None if it stays unless `transition` moves it."""
        return None

    def nearest(self, value: Shaped[Array, "..."]) -> Int[Array, "..."]:
        """The position of the nearest node."""
        nodes = self.nodes
        found, gap = jnp.zeros(value.shape, jnp.int32), abs(1.0 * value - nodes[0])
        if self.size > _FEW:
            return jnp.argmin(abs(1.0 * value[..., None] - nodes), -1).astype(jnp.int32)
        for position in range(1, self.size):
            other = abs(1.0 * value - nodes[position])
            found, gap = jnp.where(other < gap, position, found), jnp.minimum(other, gap)
        return found

    def locate(self, value: Shaped[Array, "..."]) -> Bracket | Int[Array, "..."]:
        """Where a value lies."""
        return self.nearest(value)

    def fits(self, value: Shaped[Array, "..."]) -> Array:
        """Whether a hook may give this value."""
        return abs(1.0 * value[..., None] - self.nodes).min(-1) <= 1e-9 * (1 + abs(value))

    def spread(self, lottery: Lottery) -> Spread:
        """The nodes on which a lottery lands, and their chances."""
        place = self.locate(lottery.values)
        if not isinstance(place, Bracket):
            return Spread(place, lottery.chances)
        below, weight = place.clamped()
        shares = [lottery.chances * (1 - weight), lottery.chances * weight]
        return Spread(jnp.concatenate([below, below + 1], -1), jnp.concatenate(shares, -1))

    def chances(self, lottery: Lottery) -> Float[Array, "... node"]:
        """The chance of each node."""
        nodes, weights = self.spread(lottery)
        landed = weights[..., None] * (nodes[..., None] == np.arange(self.size))
        return short_sum(jnp.moveaxis(landed, -2, 0))


class Finite(State):
    """A state with a few values, which stays as it is unless `transition` moves it.

    A tuple or a range in `states()` stands for one of these. It starts at its first value.

    Args:
        values: Distinct numbers. Whole numbers can index a table.
        kept_by: For a couple's state: "woman", "man", "both" or "nobody".
    """

    def __init__(self, values: Any, *, kept_by: str | None = None) -> None:
        self.values = list(values) if isinstance(values, range) else values
        sized = hasattr(self.values, "__len__") and not isinstance(values, str | dict | set)
        if not sized or not len(values) or any(isinstance(x, str | tuple | list) for x in values):
            raise InputError(f"The values {values!r} must be a list of numbers, such as (0, 1).")
        self.labels = labels_of(self.values)
        if len(set(self.labels)) < self.size:
            raise InputError(f"The values {self.labels} must be distinct.")
        self._keep(kept_by)

    def _nodes(self) -> Array:
        nodes = jnp.asarray(self.values)
        return nodes.astype(int) if nodes.dtype == bool else nodes


class Chain(Finite):
    """A Markov chain. It starts at its first value.

    Args:
        values: Distinct numbers.
        matrix: The chances of each next value, with today's along the rows.
        kept_by: As for `Finite`.
    """

    def __init__(self, values: Any, matrix: Any, *, kept_by: str = "nobody") -> None:
        super().__init__(values, kept_by=kept_by)
        self.matrix = matrix

    def process(self, *, for_values: bool = False) -> Float[Array, "node node"]:
        matrix = jnp.asarray(self.matrix, float)
        if matrix.shape != (self.size, self.size):
            raise InputError(
                f"A Chain with {self.size} values has a matrix of shape {matrix.shape}. "
                "Give a row and a column for each value."
            )
        return matrix


class AR1(State):
    """x′ = persistence·x + N(0, sd²), as a finite chain that starts in its long-run distribution.

    The chain is Rouwenhorst's, which has the right variance and autocorrelation on any nodes.

    Args:
        persistence: Between −1 and 1.
        sd: The standard deviation of the shock.
        nodes: The number of evenly spaced nodes.
        limit: The largest node, if the nodes must not move with the parameters, as in a reform of
            them. The chain is then Tauchen's.
        kept_by: As for `Finite`.
    """

    def __init__(
        self,
        persistence: ArrayLike,
        sd: ArrayLike,
        nodes: int = 5,
        *,
        limit: ArrayLike | None = None,
        kept_by: str = "nobody",
    ) -> None:
        self.persistence, self.sd, self.limit = persistence, sd, limit
        self.labels = tuple(range(whole("nodes", nodes, 2)))
        self._keep(kept_by)

    def _long_run_sd(self) -> Float[Array, ""]:
        return jnp.asarray(self.sd) / jnp.sqrt(1 - jnp.square(self.persistence))

    def _nodes(self) -> Float[Array, " node"]:
        top = self._long_run_sd() * (self.size - 1) ** 0.5 if self.limit is None else self.limit
        # Nodes stay distinct when there is no shock.
        return jnp.maximum(top, 1e-100) * np.linspace(-1.0, 1.0, self.size)

    def start(self) -> Lottery:
        if self.limit is not None:
            return Lottery(self.nodes, tauchen(self.nodes, 0.0, self._long_run_sd()))
        return Lottery(self.nodes, binom.pmf(np.arange(self.size), self.size - 1, 0.5))

    def process(self, *, for_values: bool = False) -> Float[Array, "node node"]:
        if self.limit is not None:
            return tauchen(self.nodes, self.persistence * self.nodes, self.sd)
        stay = (1 + jnp.asarray(self.persistence, float)) / 2
        coins = np.arange(self.size - 1)[:, None, None] < np.arange(self.size)[:, None]
        matrix = jnp.zeros((self.size, self.size)).at[:, 0].set(1.0)
        for heads in coins:  # The node counts heads among coins that each keep their side.
            up = jnp.where(heads, stay, 1 - stay)
            matrix = (1 - up) * matrix + up * jnp.roll(matrix, 1, axis=1)
        return matrix

    def locate(self, value: Shaped[Array, "..."]) -> Bracket:
        return locate(self.nodes, value).clamped()

    def fits(self, value: Shaped[Array, "..."]) -> Array:
        return jnp.isfinite(value)


class Shock(State):
    """A new normal draw in each period, which a household sees between bargaining and choosing.

    Args:
        sd: Its standard deviation.
        nodes: The number of Gauss–Hermite nodes.
    """

    passing = True

    def __init__(self, sd: ArrayLike, nodes: int = 5, *, kept_by: str = "nobody") -> None:
        self.sd, self.labels = sd, tuple(range(whole("nodes", nodes, 2)))
        self._keep(kept_by)

    def _nodes(self) -> Float[Array, " node"]:
        return jnp.multiply(self.sd, gauss_hermite(self.size)[0])

    def start(self) -> Lottery:
        return Lottery(self.nodes, gauss_hermite(self.size)[1])


class Stock(State):
    """A continuous state, such as human capital, that `transition` moves. It starts at its lowest.

    Values are linear between the nodes. A stock stops at the ends, and a warning says if it does.

    Args:
        nodes: Two or more ascending numbers.
        kept_by: As for `Finite`.
    """

    continuous = True

    def __init__(self, nodes: Any, *, kept_by: str | None = None) -> None:
        self.values, self.labels = nodes, labels_of(nodes)
        if self.size < 2 or np.diff(self.labels).min() <= 0:
            raise InputError(f"A Stock needs two or more ascending nodes, not {self.labels}.")
        self._keep(kept_by)

    def _nodes(self) -> Float[Array, " node"]:
        return jnp.asarray(self.values, float)

    def locate(self, value: Shaped[Array, "..."]) -> Bracket:
        return locate(self.nodes, value).clamped()

    def fits(self, value: Shaped[Array, "..."]) -> Array:
        return jnp.isfinite(value)


class Saving(State):
    """The one asset, held by each household before interest.

    Args:
        top: The largest node. Two singles may pool their assets, so leave room.
        nodes: The number of nodes, which are denser near the bottom; or the nodes themselves.
        bottom: The smallest node, and the borrowing limit unless `borrowing_limit` sets another.
        savings_nodes: Likewise for the savings at which the first-order condition is inverted.
            By default they are the same.
        method: "egm", or "grid_search", which needs no concave utility.
        spending_nodes: The size of the tables of utility.
        lowest_spending: Their first node. By default it is 1% of the lowest resources.
        ceiling: Whether `top` limits saving, and is not merely the end of the grid.
        curved: Read the future's value by a parabola between nodes, where a chord would understate
            a concave one. Few nodes then do the work of many.
        meeting_nodes: In a market, let singles meet on only so many of the nodes.
    """

    continuous = True

    def __init__(
        self,
        top: float,
        nodes: int | Sequence[float] | np.ndarray = 50,
        *,
        bottom: float = 0.0,
        savings_nodes: int | Sequence[float] | np.ndarray | None = None,
        method: str = "egm",
        spending_nodes: int = 100,
        lowest_spending: float | None = None,
        ceiling: bool = False,
        curved: bool = False,
        meeting_nodes: int | None = None,
    ) -> None:
        ends = isinstance(top, numbers.Real) and isinstance(bottom, numbers.Real)
        if not ends or not -np.inf < bottom < top < np.inf:
            raise InputError(
                f"Saving needs plain numbers with bottom < top, not {bottom!r} and {top!r}. "
                "For a limit that depends on parameters, define borrowing_limit."
            )
        if method not in ("egm", "grid_search"):
            raise InputError(f'method = {method!r} is unknown. Use "egm" or "grid_search".')
        spaced = functools.partial(_spaced, float(bottom), float(top))
        self.grid = spaced("nodes", nodes)
        self.savings_grid = spaced(
            "savings_nodes", nodes if savings_nodes is None else savings_nodes
        )
        self.labels, self.method = labels_of(self.grid), method
        self.spending_nodes = whole("spending_nodes", spending_nodes, 8)
        self.lowest_spending, self.ceiling, self.curved = lowest_spending, ceiling, curved
        self.meeting: Int[np.ndarray, " meeting"] | None = None
        if meeting_nodes is not None and whole("meeting_nodes", meeting_nodes, 2) < self.size:
            self.meeting = np.linspace(0, self.size - 1, meeting_nodes).round().astype(int)

    @property
    def meeting_shares(self) -> Float[np.ndarray, "node meeting"]:
        """How each node is split between the meeting nodes beside it."""
        nodes = self.grid[self.meeting]
        return np.stack([np.interp(self.grid, nodes, x) for x in np.eye(len(nodes))], -1)

    def _nodes(self) -> Float[np.ndarray, " node"]:
        return self.grid

    def start(self) -> Lottery:
        return as_lottery(max(0.0, self.grid[0]))

    def locate(self, value: Shaped[Array, "..."]) -> Bracket:
        return locate_fixed(self.grid, value)

    def fits(self, value: Shaped[Array, "..."]) -> Array:
        return jnp.isfinite(value) & (value >= self.grid[0] - 1e-12)


def _spaced(bottom: float, top: float, name: str, nodes: Any) -> Float[np.ndarray, " node"]:
    if np.ndim(nodes) == 0:
        return bottom + (top - bottom) * np.linspace(0.0, 1.0, whole(name, nodes, 4)) ** 2
    grid = np.asarray(nodes, float)
    if len(grid) < 4 or np.diff(grid).min() <= 0 or not np.allclose(grid[[0, -1]], [bottom, top]):
        raise InputError(f"{name} must be four or more numbers that rise from {bottom} to {top}.")
    return grid
