"""Independent lives drawn from a solution."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxmarriage.core import Panel, Solution
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching.primitives import Primitives


def simulate(
    solution: Solution,
    primitives: Primitives,
    education_codes: tuple[Sequence[Any], Int[np.ndarray, " people"]],
    key: PRNGKeyArray,
    n: int,
    periods: int,
) -> Panel:
    """Draw `n` entrants of both sexes, and follow each through his or her own choices.

    Spouses are types, not other members of the panel, so the lives are independent.

    Args:
        solution: Gives the choice probabilities.
        primitives: Gives the types and the entrants.
        education_codes: Both sexes' education labels, and each type's position among them.
        key: The random key.
        n: The number of people.
        periods: How many periods they are followed for.
    """
    entry_key, life_key = jax.random.split(key)
    entrants = primitives.entrants
    entry_type = jax.random.choice(entry_key, len(entrants), (n,), p=primitives.entry_shares())
    spouse, years = _draw_marriages(
        solution, primitives, entry_type, jax.random.split(life_key, periods)
    )

    labels, education = education_codes
    _, order, latent = np.hstack([primitives.men.traits(), primitives.women.traits()])

    def of_spouse(trait: np.ndarray) -> Array:
        return jnp.where(years > 0, jnp.asarray(trait, spouse.dtype)[spouse], -1)

    columns = {
        "sex": (entry_type >= primitives.men.size).astype(spouse.dtype),
        "education": jnp.asarray(education, spouse.dtype)[entry_type],
        "previously_married": jnp.asarray(order, bool)[entry_type],
        "latent_type": jnp.asarray(latent, spouse.dtype)[entry_type],
        "weight": jnp.full(n, entrants.sum() / n),
        "married": years > 0,
        "years_married": years,
        "partner_education": of_spouse(education),
        "partner_previously_married": of_spouse(order),
        "partner_latent_type": of_spouse(latent),
    }
    categories = {
        "sex": SEXES,
        "education": labels,
        "partner_education": labels,
        "partner_previously_married": (False, True),
        "partner_latent_type": range(latent.max() + 1),
    }
    return Panel(columns, np.arange(periods), "period", categories=categories)


def _draw_marriages(
    solution: Solution, primitives: Primitives, entry_type: Int[Array, " n"], keys: PRNGKeyArray
) -> tuple[Int[Array, "n period"], Int[Array, "n period"]]:
    """Each period's spouse, as a position among people, and years married (zero if single)."""
    men, women, periods = primitives.men.size, primitives.women.size, len(keys)
    small = np.int8 if max(men + women, periods) < 128 else np.int32
    is_man = entry_type < men
    divorced_type = jnp.asarray(primitives.after_divorce())[entry_type]
    partner_types = max(men, women)

    def thresholds(probability: Float[Array, "period own partner"]) -> Array:
        padding = (0, 0), (0, 0), (0, partner_types - probability.shape[2])
        return jnp.pad(probability[:periods], padding).cumsum(2)

    def period(state: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[Any, Any]:
        own, spouse, years = state
        key, cumulative, hazard = inputs
        draw = jax.random.uniform(key, own.shape)
        choice = (cumulative[own] <= draw[:, None]).sum(1)
        weds = (years == 0) & (choice < jnp.where(is_man, women, men))
        husband, wife = jnp.where(is_man, own, spouse), jnp.where(is_man, spouse, own) - men
        risk = hazard[jnp.clip(years - 1, 0, len(hazard) - 1), husband, wife]
        stays = (years > 0) & (draw >= risk)
        own = jnp.where((years > 0) & ~stays, divorced_type, own)
        spouse = jnp.where(weds, choice + men * is_man, spouse)
        years = jnp.where(weds | stays, years + 1, 0)
        return (own, spouse, years), (spouse.astype(small), years.astype(small))

    by_sex = solution.marriage_probability_men, solution.marriage_probability_women.mT
    cumulative = jnp.concat([thresholds(probability) for probability in by_sex], axis=1)
    start = entry_type, jnp.where(is_man, men, 0), jnp.zeros_like(entry_type)
    inputs = keys, cumulative, solution.divorce_probability[:periods]
    spouse, years = jax.lax.scan(period, start, inputs)[1]
    return spouse.T, years.T
