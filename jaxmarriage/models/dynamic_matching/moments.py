"""Stocks, hazards, sorting, surplus shares and welfare."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.dynamic_matching.distribution import Flows
from jaxmarriage.models.dynamic_matching.primitives import Primitives, Types
from jaxmarriage.models.dynamic_matching.values import Values
from jaxmarriage.numerics.special.elementary import long_sum, ratio

_BY_EDUCATION = ("husband_education", "wife_education")
_BY_ORDER = ("husband_order", "wife_order")

MOMENT_AXES = {
    **dict.fromkeys(
        ("married", "never_married", "weddings", "divorces", "marriage_hazard"), ("sex", "period")
    ),
    "married_men": ("period", "husband_education"),
    "married_women": ("period", "wife_education"),
    "marriage_hazard_by_order": ("sex", "order"),
    "divorce_hazard": ("sex", "duration"),
    "divorce_hazard_by_education": _BY_EDUCATION,
    "divorce_hazard_by_order": _BY_ORDER,
    "sorting": _BY_EDUCATION,
    "sorting_by_order": _BY_ORDER,
    "total_share_by_period": ("period",),
    "total_share_by_education": _BY_EDUCATION,
    "total_share_by_order": _BY_ORDER,
    "welfare_men": ("husband_education",),
    "welfare_women": ("wife_education",),
}


def total_share(
    primitives: Primitives, gain: Float[Array, "period people"]
) -> Float[Array, "period man woman"]:
    """The husband's share with taste shocks included, Γ = G(I) / (G(I) + G(J))."""
    return ratio(primitives.split(gain)[0][:, :, None], primitives.couple_sum(gain))


def moments(
    primitives: Primitives, values: Values, flows: Flows, observed: int
) -> dict[str, Float[Array, "..."]]:
    """All moments. Those without a period axis pool the first `observed` periods."""
    weddings, divorces = (
        (x.reshape(2 * len(x), -1) @ jnp.ones(x[0, 0].size)).reshape(-1, 2).T
        for x in (flows.weddings, flows.divorces)
    )
    men, women = (_sex_moments(primitives, values, flows, observed, sex) for sex in (0, 1))
    shared = ("married", "never_married", "marriage_hazard", "marriage_hazard_by_order")
    by_sex = {name: jnp.stack([men[name], women[name]]) for name in shared}
    at_risk, ended = long_sum(flows.couples[:observed]), long_sum(flows.divorces[:observed])

    def by_education(couples: Array) -> Array:
        return couples.reshape(*primitives.men.shape, *primitives.women.shape).sum((1, 2, 4, 5))

    def by_order(couples: Array) -> Array:
        return couples.reshape(*primitives.men.shape, *primitives.women.shape).sum((0, 2, 3, 5))

    new = flows.weddings[:, 0]
    weighted_share = new * jnp.nan_to_num(total_share(primitives, values.gain))
    pooled_new, pooled_share = new[:observed].sum(0), weighted_share[:observed].sum(0)
    mens_at_risk, mens_ended = at_risk[0].sum(0), ended[0].sum(0)
    return by_sex | {
        "married_men": men["married_by_education"],
        "married_women": women["married_by_education"],
        "weddings": weddings,
        "divorces": divorces,
        "divorce_hazard": ratio(ended.sum((2, 3)), at_risk.sum((2, 3))),
        "divorce_hazard_by_education": ratio(by_education(mens_ended), by_education(mens_at_risk)),
        "divorce_hazard_by_order": ratio(by_order(mens_ended), by_order(mens_at_risk)),
        "sorting": ratio(by_education(pooled_new), pooled_new.sum()),
        "sorting_by_order": ratio(by_order(pooled_new), pooled_new.sum()),
        "total_share_by_period": ratio(weighted_share.sum((1, 2)), weddings[0]),
        "total_share_by_education": ratio(by_education(pooled_share), by_education(pooled_new)),
        "total_share_by_order": ratio(by_order(pooled_share), by_order(pooled_new)),
        "welfare_men": men["welfare"],
        "welfare_women": women["welfare"],
    }


def _sex_moments(
    primitives: Primitives, values: Values, flows: Flows, observed: int, sex: int
) -> dict[str, Float[Array, "..."]]:
    """One sex's moments, from its own flows."""
    types: Types = (primitives.men, primitives.women)[sex]

    def own(people: Array) -> Array:
        return primitives.split(people)[sex].reshape(*people.shape[:-1], *types.shape)

    entrants, singles = own(primitives.entrants), own(flows.singles).sum(-1)
    available = own(flows.available).sum((1, 3))
    weddings = flows.weddings[:, sex].sum(2 - sex).reshape(-1, *types.shape).sum((1, 3))
    by_education = entrants.sum((1, 2))
    entry_value = entrants * own(values.single[0] + values.gain[0])
    return {
        "married": 1 - singles.sum((1, 2)) / entrants.sum(),
        "never_married": singles[:, :, 0].sum(1) / entrants.sum(),
        "married_by_education": 1 - ratio(singles.sum(2), by_education),
        "marriage_hazard": ratio(weddings.sum(1), available.sum(1)),
        "marriage_hazard_by_order": ratio(weddings[:observed].sum(0), available[:observed].sum(0)),
        "welfare": ratio(entry_value.sum((1, 2)), by_education),
    }
