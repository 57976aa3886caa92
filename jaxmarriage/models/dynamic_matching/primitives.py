"""The model's primitives as plain arrays over types.

A type is education, marriage order and latent type, numbered
`(education * 2 + previously_married) * latent_types + latent_type`. Arrays over `people` list
the men's types and then the women's.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

ORDERS = ("first", "later")
"""Labels of marriage order: a spouse was never married before the wedding, or was."""

LOG_ZERO = -1e30
"""Stands for the logarithm of zero where `-inf` would make derivatives NaN."""


class Types(NamedTuple):
    """How many education levels and latent types one sex has."""

    educations: int
    latent_types: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """A type axis unfolds into education, marriage order and latent type."""
        return self.educations, 2, self.latent_types

    @property
    def size(self) -> int:
        """The number of types."""
        return self.educations * 2 * self.latent_types

    def traits(self) -> Int[np.ndarray, "3 types"]:
        """The education, marriage order and latent type of each type."""
        return np.indices(self.shape).reshape(3, -1)

    def after_divorce(self) -> Int[np.ndarray, " types"]:
        """I⁺: the type that each type becomes on divorcing."""
        education, _, latent = self.traits()
        return (education * 2 + 1) * self.latent_types + latent


class Primitives(eqx.Module):
    """Everything that the values and flows depend on, apart from the surplus shares."""

    output: Float[Array, "man woman"]
    single_flow: Float[Array, "period people"]
    entrants: Float[Array, " people"]
    divorce_cost: Float[Array, " duration"]
    discount_factor: Float[Array, ""]
    quality_sd: Float[Array, ""]
    men: Types = eqx.field(static=True)
    women: Types = eqx.field(static=True)

    def split(self, people: Float[Array, "*batch people"]) -> tuple[Array, Array]:
        """The men's and the women's part of an array over people."""
        return people[..., : self.men.size], people[..., self.men.size :]

    def couple_sum(self, people: Float[Array, "*batch people"]) -> Float[Array, "*batch man woman"]:
        """The husband's entry plus the wife's."""
        men, women = self.split(people)
        return men[..., :, None] + women[..., None, :]

    def after_divorce(self) -> Int[np.ndarray, " people"]:
        """The position among people of each type after a divorce."""
        return np.r_[self.men.after_divorce(), self.men.size + self.women.after_divorce()]

    def as_divorced(self, masses: Float[Array, " people"]) -> Float[Array, " people"]:
        """Move masses from each type I to I⁺."""
        destination, people = self.after_divorce(), np.arange(len(masses))
        later = destination == people
        before = people.copy()
        before[destination[~later]] = people[~later]
        return jnp.where(later, masses + masses[before], 0.0)

    def entry_shares(self) -> Float[Array, " people"]:
        """The entrants, scaled to sum to one. With constant returns, that changes no choice."""
        return self.entrants / self.entrants.sum()

    def present_types(self) -> Bool[Array, "period people"]:
        """Which types have singles: entrants always, and the divorced from period 2.

        This follows from the timing and not from computed masses, so that a tiny hazard cannot
        underflow into an absent type.
        """
        periods = np.arange(len(self.single_flow))[:, None]
        return (self.entrants > 0) | ((self.as_divorced(self.entrants) > 0) & (periods >= 2))

    def present_couples(self) -> Bool[Array, "period man woman"]:
        """The cells in which both types have singles."""
        return self.couple_sum(self.present_types().astype(int)) == 2
