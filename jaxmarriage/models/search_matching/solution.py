"""From primitives to a `Solution`: the whole solve, and the names and axes of its arrays."""

from collections import OrderedDict
from functools import partial
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Solution
from jaxmarriage.models.search_matching.checks import if_feasible
from jaxmarriage.models.search_matching.equilibrium import Response, Unknowns, find_equilibrium
from jaxmarriage.models.search_matching.household import private_share
from jaxmarriage.models.search_matching.market import Market, to_types
from jaxmarriage.models.search_matching.moments import moments
from jaxmarriage.models.search_matching.values import (
    hours_probability,
    staying,
    value_of_singlehood,
)

if TYPE_CHECKING:
    from jaxmarriage.models.search_matching.model import SearchMatching

Named = dict[str, Float[Array, "..."]]

_AGE_AXES = {"men": "man_age", "women": "woman_age"}
_BY_TYPE = ("population", "singles", "searchers", "wage", "reservation", "value_single")
_COUPLE = tuple(
    f"{who}_{trait}" for who in ("husband", "wife") for trait in ("age", "education", "bin")
)

AXES: dict[str, tuple[str, ...]] = {
    **{
        f"{name}_{sex}": (age, "education", "wage_bin")
        for name in _BY_TYPE
        for sex, age in _AGE_AXES.items()
    },
    **{f"single_share_{sex}": (age, "education", "wage_group") for sex, age in _AGE_AXES.items()},
    **{f"meeting_probability_{sex}": (age,) for sex, age in _AGE_AXES.items()},
    **{
        f"transition_{sex}": (age, "education", "wage_bin", "next_bin")
        for sex, age in _AGE_AXES.items()
    },
    **dict.fromkeys(("surplus", "couples", "intact", "marriages", "divorces"), _COUPLE),
    **dict.fromkeys(
        ("flow_surplus", "hours_probability", "husband_private_share"), ("hours", *_COUPLE)
    ),
    **dict.fromkeys(("couple_shares", "divorce_rate_by_education"), _COUPLE[1::3]),
    "meeting_rates": _COUPLE[::3],
    "hours_shares": ("hours",),
}


def solve(model: "SearchMatching", guess: Unknowns) -> Solution:
    """Solve the model. A fixed point counts only if its meeting probabilities are feasible."""
    describe = partial(_describe, wage_groups=model.wage_groups or model.wage_bins)
    (found, arrays, diagnostics), women, status = find_equilibrium(
        model.market, describe, guess, model.tolerance, model.max_steps
    )
    status = if_feasible(status, diagnostics)
    return Solution(status, found, guess=women, diagnostics=diagnostics, **arrays)


def _describe(market: Market, response: Response, wage_groups: int) -> tuple[Named, Named, Named]:
    """Return the moments, arrays and diagnostics from the men's response in equilibrium."""
    values, stocks, reservation_women, single_women, rates = response
    sides, singles = (market.own, market.other), (stocks.singles, single_women)
    reservations = values.reservation, reservation_women
    searchers = [side.on_market(stock) for side, stock in zip(sides, singles, strict=True)]
    meeting = rates @ searchers[1].sum((1, 2)), searchers[0].sum((1, 2)) @ rates

    arrays = {}
    for sex, side, stock, searching, reservation in zip(
        _AGE_AXES, sides, singles, searchers, reservations, strict=True
    ):
        value = value_of_singlehood(side, reservation, market.discount_factor)
        by_type = side.population, stock, searching, jnp.exp(side.log_wage), reservation, value
        arrays |= {f"{name}_{sex}": x for name, x in zip(_BY_TYPE, by_type, strict=True)}
        arrays[f"transition_{sex}"] = side.transition

    output, flow = market.output.swapaxes(0, 1), values.flow_surplus.swapaxes(0, 1)
    husband = values.reservation.reshape(len(rates), 1, -1)
    hours = hours_probability(market, flow)
    divorces = stocks.intact * staying(market, -values.surplus).probability
    populations = market.own.population, market.other.population
    by_couple = {
        "surplus": values.surplus,
        "couples": stocks.couples,
        "intact": stocks.intact,
        "marriages": stocks.marriages,
        "divorces": divorces,
        "flow_surplus": flow,
        "hours_probability": hours,
        "husband_private_share": private_share(output, flow, husband, market.own.surplus_share),
    }
    arrays |= {name: to_types(market, x) for name, x in by_couple.items()}
    found = moments(
        singles, populations, stocks.couples, stocks.intact, divorces, hours, wage_groups
    )
    diagnostics = {
        "meeting_probability_men": meeting[0],
        "meeting_probability_women": meeting[1],
        "max_meeting_probability": jnp.maximum(meeting[0].max(), meeting[1].max()),
    }
    return OrderedDict(found), OrderedDict(arrays, meeting_rates=rates), diagnostics
