"""Which parameters are in force at each age, and from when people know it."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from jaxmarriage.core import Status
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.family.steps import tables


class Regimes(eqx.Module):
    """Versions of one declaration, and the beliefs about them that follow one another.

    Attributes:
        first: The first version.
        changes: For each of its leaves, the value in every version; None if all share it.
        schedules: For each belief, the version that it expects in each period.
        known_from: The period from which each belief holds. The first is 0, and the last is right.
        dated: Whether each period has a version of its own, in their order.
    """

    first: Hooks
    changes: tuple[Array | None, ...]
    schedules: Int[ArrayLike, "belief period"]
    known_from: Int[ArrayLike, " belief"]
    dated: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(
        cls, versions: Sequence[Hooks], schedules: np.ndarray, known_from: np.ndarray
    ) -> "Regimes":
        """From declarations that differ only in their parameters."""
        leaves = zip(*map(jax.tree.leaves, versions), strict=True)
        changes = tuple(None if all(y is x[0] for y in x) else jnp.stack(x) for x in leaves)
        return cls(versions[0], changes, schedules, known_from)

    @classmethod
    def constant(cls, family: Hooks) -> "Regimes":
        """One set of parameters for life."""
        return cls.of([family], np.zeros((1, len(Layout(family).ages)), int), np.zeros(1, int))

    @classmethod
    def by_period(cls, family: Hooks, stacked: Hooks) -> "Regimes":
        """One belief, from a copy of the declaration in which some leaves run over the periods."""
        leaves = zip(jax.tree.leaves(family), jax.tree.leaves(stacked), strict=True)
        periods = np.arange(len(Layout(family).ages))
        changes = tuple(None if x is y else y for x, y in leaves)
        return cls(family, changes, periods[None], np.zeros(1, int), dated=True)

    @property
    def actual(self) -> Int[Array, " period"]:
        """The version in force in each period."""
        return jnp.asarray(self.schedules)[-1]

    @property
    def _count(self) -> int:
        """The number of versions; 0 if they are all the same."""
        return next((len(x) for x in self.changes if x is not None), 0)

    def family(self, version: Int[ArrayLike, ""]) -> Hooks:
        leaves, structure = jax.tree.flatten(self.first)
        pairs = zip(leaves, self.changes, strict=True)
        return structure.unflatten(x if every is None else every[version] for x, every in pairs)

    def tables(self) -> tuple[Any, Status]:
        """The tables of utility for all versions, as `pick` takes them."""
        versions = jnp.arange(self._count)
        if not self._count:
            return tables.build(self.first)
        if not self.dated or Layout(self.first).saving is None:
            return jax.vmap(lambda version: tables.build(self.family(version)))(versions)
        levels = tables.spending_levels(self.family)
        return jax.vmap(lambda period: tables.build(self.family(period), levels, period))(versions)

    def pick(self, each: Any, version: Int[ArrayLike, ""]) -> Any:
        return jax.tree.map(lambda x: x[version], each) if self._count else each
