"""What the other hooks return: goods, taste shocks, power, partners and entrants."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.core import InputError
from jaxmarriage.family.declare.states import whole

SAME = "same"
"""In a `Partner`'s states: the value of the seeker's own state of that name."""


class Split(eqx.Module):
    """A total, of money or of time, that a household divides among goods as it likes best.

    Args:
        total: What there is to divide, such as `home.spending`.
        *goods: Two or more names. "woman.private" is then read as `home.woman.private`.
    """

    total: Any
    goods: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, total: ArrayLike, *goods: str) -> None:
        if len(goods) < 2 or not all(isinstance(name, str) for name in goods):
            raise InputError(f"A Split needs a total and then two or more names, not {goods!r}.")
        self.total, self.goods = total, goods


class Logit(eqx.Module):
    """A mean-zero Gumbel shock of this scale to each option, which all members enjoy."""

    scale: Any


class Probit(eqx.Module):
    """A normal shock with this standard deviation to the second of two options."""

    scale: Any


class Power(eqx.Module):
    """Her Pareto weight as a state of the couple, which rules may move.

    Args:
        nodes: Their number, in which case they are denser at both ends; or the nodes themselves.
        edge: The first node. Raise it above zero if utility has no lower bound.
    """

    grid: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, nodes: int | Sequence[float] | np.ndarray = 21, edge: float = 0.0) -> None:
        grid = np.asarray(nodes, float) if np.ndim(nodes) else None
        if grid is None:
            count = whole("nodes", nodes, 3)
            half = edge + (2 - 4 * edge) * (np.arange((count + 1) // 2) / (count - 1)) ** 2
            grid = np.concatenate([half, 1 - half[: count // 2][::-1]])
        if len(grid) < 3 or np.diff(grid).min() <= 0 or grid[0] < 0 or grid[-1] > 1:
            raise InputError(f"Power needs three or more nodes that rise within [0, 1]: {grid}.")
        self.grid = tuple(grid.tolist())


class Partner(eqx.Module):
    """Whom a single may meet, where no market clears.

    Attributes:
        chance: The chance of meeting someone.
        states: The partner's states, each a value, a `Lottery` or `SAME`, under names such as
            "wage". Assets are the same unless given, and other states are at their start.
    """

    chance: Any
    states: Mapping[str, Any] = eqx.field(default_factory=dict)


class Search(eqx.Module):
    """Meetings among the cohort's own singles, whose numbers and kinds are in equilibrium.

    With F single women and M single men, each kind of pair has rate × m(F, M) × her kind's share
    of F × his kind's share of M meetings, where m(F, M) = (F·M)^((1 + elasticity)/2).

    Attributes:
        rate: It may depend on the pair, which gives homogamy; and on who is in the market, through
            `pair.singles(weight, of="women")`, which sums `weight(home)` over one sex's singles.
        elasticity: Zero is constant returns to scale. It may depend on age alone.
        meetings: Your own m(F, M).
        tolerance: The largest gap to accept between the expected and the actual mass of a kind.
        max_steps: The most passes through the life cycle.
        mixing: The share of each plain step to take.
    """

    rate: Any
    elasticity: Any = 0.0
    meetings: Callable[[Array, Array], Array] | None = eqx.field(default=None, static=True)
    tolerance: float = eqx.field(default=1e-11, static=True)
    max_steps: int = eqx.field(default=200, static=True)
    mixing: float = eqx.field(default=1.0, static=True)


@dataclass(frozen=True)
class Choose:
    """A state that single entrants choose, such as college, under taste shocks.

    They know the states that come before it in their `Group`, and not those after it.

    Attributes:
        values: What may be chosen.
        costs: The utility cost of each.
        scale: The scale of logit shocks, which is positive; or for two values, a `Probit`.
    """

    values: Any
    costs: Any
    scale: ArrayLike | Probit


@dataclass(frozen=True)
class Group:
    """Some of the households that enter at the first age.

    Attributes:
        status: "single_woman", "single_man" or a kind of union.
        mass: Their number; or a vector, for a table with one row for each household.
        states: By name: a value, a vector with one for each row, a `Lottery` or a `Choose`.
            States that are left out are at their start.
        power: A couple's power, where it has nodes: a number, a vector, or a rule that sets it
            against the values of parting.
        on_nodes: Whether each row stands for the cell around a node, and not for a point.
    """

    status: str
    mass: Float[ArrayLike, "*row"] | Sequence[float] = 1.0
    states: Mapping[str, Any] = field(default_factory=dict)
    power: Any = 0.5
    on_nodes: bool = False
