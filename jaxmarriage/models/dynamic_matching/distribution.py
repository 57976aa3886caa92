"""The cohort's stocks and flows, forward from entry."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.dynamic_matching.market import Choices
from jaxmarriage.models.dynamic_matching.primitives import Primitives


class Flows(NamedTuple):
    """Masses in each period. Couples are counted twice, from the men's side and the women's."""

    available: Float[Array, "period people"]
    """a and b: those who enter the period single."""
    singles: Float[Array, "period people"]
    """Those who are single during the period, its divorcees included."""
    weddings: Float[Array, "period sex man woman"]
    couples: Float[Array, "period sex duration man woman"]
    """c: the couples who enter the period."""
    divorces: Float[Array, "period sex duration man woman"]


def age_couples(
    weddings: Float[Array, "*sex couple"], survivors: Float[Array, "*sex duration couple"]
) -> Float[Array, "*sex duration couple"]:
    """Next period's couples: newlyweds have duration one, and the last duration accumulates."""
    newlyweds, oldest = weddings[..., None, :], survivors[..., -1:, :]
    if survivors.shape[-2] == 1:
        return newlyweds + oldest
    parts = newlyweds, survivors[..., :-2, :], survivors[..., -2:-1, :] + oldest
    return jnp.concat(parts, axis=-2)


def solve_distribution(
    primitives: Primitives,
    choices: Choices,
    divorce_probability: Float[Array, "period duration man woman"],
) -> Flows:
    """Follow each sex through its own choices. Only market clearing makes the two agree."""

    def period(stocks: tuple[Array, Array], inputs: tuple[Choices, Array]) -> tuple[Any, Any]:
        available, couples = stocks
        probability, hazard = inputs
        men, women = primitives.split(available)
        weddings = jnp.stack([men[:, None] * probability.men, women * probability.women])
        divorces = couples * hazard
        ended = divorces.sum(1).reshape(weddings.shape)
        divorcees = primitives.as_divorced(jnp.concat([ended[0].sum(1), ended[1].sum(0)]))
        singles = available * probability.single + divorcees
        later = singles, age_couples(weddings.reshape(2, -1), couples - divorces)
        return later, (available, singles, weddings, couples)

    hazard = divorce_probability.reshape(*divorce_probability.shape[:2], -1)
    start = primitives.entrants, jnp.zeros_like(jnp.stack([hazard[0]] * 2))
    inputs = jax.tree.map(jnp.exp, choices), hazard
    available, singles, weddings, couples = jax.lax.scan(period, start, inputs)[1]
    couples = couples.reshape(*couples.shape[:3], *primitives.output.shape)
    return Flows(available, singles, weddings, couples, couples * divorce_probability[:, None])
