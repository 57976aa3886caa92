"""Which parameters are in force at each age, and from when people know it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.family.grid.world import Layout


class Regimes(eqx.Module):
    """Versions of one declaration, and the beliefs about them that follow one another.

    Attributes:
        versions: The declarations, which differ only in their parameters.
        schedules: For each belief, the version that it expects in each period.
        known_from: The period from which each belief holds. The first is 0, and the last is right.
    """

    versions: tuple[Hooks, ...]
    schedules: Int[ArrayLike, "belief period"]
    known_from: Int[ArrayLike, " belief"]

    @classmethod
    def constant(cls, family: Hooks) -> "Regimes":
        """One set of parameters for life."""
        return cls((family,), np.zeros((1, len(Layout(family).ages)), int), np.zeros(1, int))

    @property
    def actual(self) -> Int[Array, " period"]:
        """The version in force in each period."""
        return jnp.asarray(self.schedules)[-1]

    def each(self, function: Any) -> Any:
        """A function of a declaration for all versions, as `pick` takes it."""
        if len(self.versions) == 1:
            return function(self.versions[0])
        return jax.vmap(function)(jax.tree.map(lambda *x: jnp.stack(x), *self.versions))

    def pick(self, each: Any, version: Int[ArrayLike, ""]) -> Any:
        return each if len(self.versions) == 1 else jax.tree.map(lambda x: x[version], each)

    def family(self, version: Int[ArrayLike, ""]) -> Hooks:
        return self.pick(self.each(lambda family: family), version)
