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
    weddings: Float[Array, "*sex man woman"], survivors: Float[Array, "*sex duration man woman"]
) -> Float[Array, "*sex duration man woman"]:
    """Next period's couples: newlyweds have duration one, and the last duration accumulates."""
    aged = jnp.concat([weddings[..., None, :, :], survivors[..., :-1, :, :]], axis=-3)
    is_last = jnp.arange(survivors.shape[-3]) == survivors.shape[-3] - 1
    return aged + jnp.where(is_last[:, None, None], survivors, 0.0)


def cohort_flows(
    primitives: Primitives,
    choices: Choices,
    divorce_probability: Float[Array, "period duration man woman"],
) -> Flows:
    """Follow each sex through its own choices. Only market clearing makes the two agree."""

    def period(stocks: tuple[Array, Array], inputs: tuple[Choices, Array]) -> tuple[Any, Flows]:
        available, couples = stocks
        probability, hazard = inputs
        men, women = primitives.split(available)
        weddings = jnp.stack([men[:, None] * probability.men, women * probability.women])
        divorces = couples * hazard
        divorcees = jnp.concat([divorces[0].sum((0, 2)), divorces[1].sum((0, 1))])
        singles = available * probability.single + primitives.as_divorced(divorcees)
        later = singles, age_couples(weddings, couples - divorces)
        return later, Flows(available, singles, weddings, couples, divorces)

    start = primitives.entrants, jnp.zeros_like(jnp.stack([divorce_probability[0]] * 2))
    return jax.lax.scan(period, start, (jax.tree.map(jnp.exp, choices), divorce_probability))[1]
