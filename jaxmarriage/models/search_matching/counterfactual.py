"""Sorting, welfare and inequality, for comparing steady states."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, Solution, spoil
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching.household import public_spending
from jaxmarriage.models.search_matching.market import Scalar, meeting_chances
from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.values import marrying
from jaxmarriage.numerics.special.elementary import ratio

if TYPE_CHECKING:
    import pandas as pd


def gini(income: Float[Array, " unit"], mass: Float[Array, " unit"]) -> Scalar:
    """Return the Gini coefficient of a discrete distribution."""
    order = jnp.argsort(income)
    income, share = income[order], mass[order] / mass.sum()
    rank = jnp.cumsum(share) - share / 2
    return 2 * (share * income) @ rank / (share @ income) - 1


@eqx.filter_jit
def outcomes(solution: Solution) -> dict[str, Scalar]:
    """Summarise a steady state in single numbers. All can be differentiated and batched.

    The names are:

    - `single_men`, `single_women`, `marriage_rate`, `divorce_rate`.
    - `same_education`, the share of couples with equal education, and
      `same_education_excess`, that share less its value under random matching.
    - `age_correlation` and `log_wage_correlation` between spouses.
    - Means over couples: `wife_hours`, `public_spending`, `husband_private_share`.
    - `value_single_men` and `value_single_women`: an entrant's mean V⁰.
    - `welfare_men` and `welfare_women`: an entrant's expected lifetime utility, which adds
      the first meeting to V⁰.
    - `household_income_gini`: each single and each couple is one unit, with no equivalence
      scale.
    """
    model = solution.model
    market, types = model.market(), model.couple_types()
    households = solution.hours_probability * solution.couples

    def mean(value: Array) -> Scalar:
        return (households * value).sum() / households.sum()

    def correlation(his: Array, hers: Array) -> Scalar:
        if his.size == 1 or hers.size == 1:
            return jnp.array(jnp.nan)
        his, hers = his - mean(his), hers - mean(hers)
        variances = mean(his**2) * mean(hers**2)
        varies = variances > 1e-24
        return ratio(mean(his * hers), varies * jnp.sqrt(jnp.where(varies, variances, 1.0)))

    shares = solution.couple_shares
    income = jnp.broadcast_to(types.income, households.shape)
    units = [
        (solution.wage_men, solution.singles_men),
        (solution.wage_women, solution.singles_women),
        (income, households),
    ]
    found = {
        "single_men": solution.singles_men.sum() / solution.population_men.sum(),
        "single_women": solution.singles_women.sum() / solution.population_women.sum(),
        "marriage_rate": solution.marriage_rate,
        "divorce_rate": solution.divorce_rate,
        "same_education": jnp.trace(shares),
        "same_education_excess": jnp.trace(shares) - shares.sum(0) @ shares.sum(1),
        "age_correlation": correlation(types.husband.age, types.wife.age),
        "log_wage_correlation": correlation(jnp.log(types.husband.wage), jnp.log(types.wife.wage)),
        "wife_hours": mean(types.hours),
        "public_spending": mean(public_spending(types, model.public_good_weight)),
        "husband_private_share": mean(solution.husband_private_share),
    }
    views = (
        ("men", market, solution.surplus, solution.meeting_rates, solution.searchers_women),
        (
            "women",
            market.flipped(),
            solution.surplus.transpose(3, 4, 5, 0, 1, 2),
            solution.meeting_rates.T,
            solution.searchers_men,
        ),
    )
    for sex, view, surplus, rates, others in views:
        entrants = view.own.entrants[0] / view.own.entrants.sum()
        meeting = (
            marrying(view, surplus[0]).value.reshape(*entrants.shape, -1)
            @ meeting_chances(rates, others)[0]
        )
        single = (entrants * solution[f"value_single_{sex}"][0]).sum()
        found[f"value_single_{sex}"] = single
        found[f"welfare_{sex}"] = single + view.own.surplus_share * (entrants * meeting).sum()
    incomes, masses = (
        jnp.concatenate([x.ravel() for x in part]) for part in zip(*units, strict=True)
    )
    found["household_income_gini"] = gini(incomes, masses)
    return spoil(OrderedDict(found), solution.converged, model)


def counterfactual(
    model: SearchMatching, changes: Mapping[str, Any] | None = None, /, **more: Any
) -> "pd.DataFrame":
    """The rows of `compare` before and after one change, which is named as for `replace`.

    Returns:
        The columns `baseline`, `counterfactual` and `change`.
    """
    table = compare(model, {"counterfactual": model.replace(changes, **more)})
    return table.assign(change=table["counterfactual"] - table["baseline"])


def compare(baseline: SearchMatching, scenarios: Mapping[str, SearchMatching]) -> "pd.DataFrame":
    """Solve each economy, and tabulate its `outcomes` beside the baseline's.

    Two rows are added. `consumption_equivalent_men` and `consumption_equivalent_women` are the
    proportional rise in baseline private consumption, at every age and with behaviour held fixed,
    that gives an entrant the scenario's welfare.
    """
    import pandas as pd

    if "baseline" in scenarios:
        raise InputError("A scenario is named 'baseline', as the first column is. Rename it.")
    columns = {}
    for name, model in {"baseline": baseline, **scenarios}.items():
        if not isinstance(model, SearchMatching):
            raise InputError(
                f"Scenario {name!r} is a {type(model).__name__}, not a SearchMatching. "
                "Build it with baseline.replace(...)."
            )
        columns[name] = pd.Series({key: float(x) for key, x in outcomes(model.solve()).items()})
    table = pd.DataFrame(columns).rename_axis(index="outcome")
    for sex in SEXES:
        survival = np.asarray(getattr(baseline, sex).survival)
        discounted_periods = 1 + np.cumprod(float(baseline.discount_factor) * survival).sum()
        welfare = table.loc[f"welfare_{sex}"].to_numpy()
        table.loc[f"consumption_equivalent_{sex}"] = np.expm1(
            (welfare - welfare[0]) / discounted_periods
        )
    return table
