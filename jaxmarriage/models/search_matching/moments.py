"""The moments that the paper matches (its section 6.2)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.search_matching.market import ByCouple, ByOtherType, ByType
from jaxmarriage.numerics.special.elementary import ratio


def group_weights(bins: int, groups: int) -> Float[np.ndarray, "bin group"]:
    """Return the fraction of each wage quantile group that each equiprobable bin supplies."""
    below = np.minimum(np.arange(bins + 1)[:, None] / bins, np.arange(groups + 1) / groups)
    return groups * np.diff(np.diff(below, axis=0), axis=1)


def by_education(couples: ByCouple, levels: int) -> Float[Array, "education education"]:
    """Sum over both spouses' ages and wages."""
    ages, others, kinds = couples.shape
    his = np.repeat(np.eye(levels), kinds // levels, axis=0)
    hers = jnp.asarray(np.tile(his, (others // kinds, 1)))
    return (hers.T @ (jnp.ones(ages) @ couples.reshape(ages, -1)).reshape(others, kinds) @ his).T


def moments(
    singles: tuple[ByType, ByOtherType],
    populations: tuple[ByType, ByOtherType],
    couples: ByCouple,
    intact: ByCouple,
    divorces: ByCouple,
    hours_probability: Float[Array, "hours age other kind"],
    wage_groups: int,
) -> dict[str, Float[Array, "..."]]:
    """Return singlehood, sorting and flow rates; the pairs are men's, then women's."""
    _, levels, bins = singles[0].shape
    weights = group_weights(bins, wage_groups)
    stock, at_risk, divorcing = (by_education(x, levels) for x in (couples, intact, divorces))
    mean_population = (populations[0].sum() + populations[1].sum()) / 2
    marriages = stock.sum() - at_risk.sum() + divorcing.sum()
    working = jnp.tensordot(hours_probability[1:], couples, 3) / stock.sum()
    return {
        "single_share_men": singles[0] / populations[0] @ weights,
        "single_share_women": singles[1] / populations[1] @ weights,
        "married": stock.sum() / mean_population,
        "couple_shares": stock / stock.sum(),
        "marriage_rate": marriages / mean_population,
        "divorce_rate": ratio(divorcing.sum(), at_risk.sum()),
        "divorce_rate_by_education": ratio(divorcing, at_risk),
        "hours_shares": jnp.concatenate([1 - working.sum(keepdims=True), working]),
    }
