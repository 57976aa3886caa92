"""Counterfactuals, in which the division of surplus adjusts until markets clear."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmarriage.core import InputError, is_traced
from jaxmarriage.models.dynamic_matching.population import Population

if TYPE_CHECKING:
    import pandas as pd

    from jaxmarriage.models.dynamic_matching.model import DynamicMatching


def with_cohort(
    model: "DynamicMatching",
    *,
    sex_ratio: Float[ArrayLike, ""] | None = None,
    men_education: Float[ArrayLike, " education"] | None = None,
    women_education: Float[ArrayLike, " education"] | None = None,
) -> "DynamicMatching":
    """The model with another cohort. The arguments may be traced.

    Args:
        model: The starting point.
        sex_ratio: Men per woman, reached by scaling the men.
        men_education: Shares of men by education, which sum to one. Each level keeps its
            proportion of previously married entrants.
        women_education: The same for women.
    """
    if sex_ratio is not None and not is_traced(sex_ratio):
        number = np.asarray(sex_ratio)
        if number.ndim or number.dtype.kind not in "iuf" or not 0 < number < np.inf:
            raise InputError(
                f"sex_ratio = {sex_ratio!r} must be a positive number of men per woman."
            )
    men = model.men.cohort_size if sex_ratio is None else model.women.cohort_size * sex_ratio
    return model.replace(
        _entrants("men", model.men, men, men_education)
        | _entrants("women", model.women, model.women.cohort_size, women_education)
    )


def counterfactual(
    model: "DynamicMatching", changes: Mapping[str, Any] | None = None, /, **more: Any
) -> "pd.DataFrame":
    """Every moment before and after a change, with the market clearing in both.

    Args:
        model: The baseline, in mode `clearing`.
        changes: New values, named as for `replace`, and any argument of `with_cohort`.
        **more: The same, as keywords.

    Returns:
        The columns `baseline`, `counterfactual` and `change`, with a row for each moment's cell.
    """
    changes = {**(changes or {}), **more}
    names = "sex_ratio", "men_education", "women_education"
    cohort = {name: changes.pop(name) for name in names if name in changes}
    for mode in model.mode, changes.get("mode", "clearing"):
        if mode != "clearing":
            raise InputError(
                f"A counterfactual needs mode 'clearing', not {mode!r}: with given shares, "
                "bargaining is held fixed and the cohort's make-up affects no choice. "
                "Use model.replace(mode='clearing')."
            )
    changed = model.replace(changes)
    changed = with_cohort(changed, **cohort) if cohort else changed
    before, after = (each.solve().to_frame()["value"] for each in (model, changed))
    table = before.to_frame("baseline").assign(counterfactual=after)
    return table.assign(change=table["counterfactual"] - table["baseline"])


def _entrants(sex: str, population: Population, size: Any, shares: Any) -> dict[str, Any]:
    by_education = population.entrants + population.divorced_entrants
    shares = by_education / by_education.sum() if shares is None else jnp.asarray(shares, float)
    fits = shares.shape == by_education.shape
    if not fits or not (is_traced(shares) or (shares.min() >= 0 and abs(shares.sum() - 1) < 1e-6)):
        raise InputError(
            f"{sex}_education = {shares} must give a share for each of {population.education}, "
            "and sum to one."
        )
    divorced = population.divorced_entrants / jnp.where(by_education > 0, by_education, 1.0)
    return {
        f"{sex}.entrants": size * shares * (1 - divorced),
        f"{sex}.divorced_entrants": size * shares * divorced,
    }
