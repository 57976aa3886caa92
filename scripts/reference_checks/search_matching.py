"""Reference files of `SearchMatching`: whole economies, with types flattened to one axis."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

_PARAMETERS = {
    "beta": "discount_factor",
    "sigma": "divorce_shock_scale",
    "sigma0": "marriage_shock_scale",
    "sigma_l": "hours_shock_scale",
    "kappa": "marriage_cost",
    "theta": "wife_share",
    "lambda0": "meeting_rate",
    "lambda1": "age_gap_decay",
    "gamma1": "public_good_weight",
    "gamma0_educ": "education_gain",
    "gamma0_age": "age_gain",
    **{name: name for name in ("wage_bins", "hours", "home_gain", "leisure_taste")},
}
_RENAMED = {
    "divorce_rate_by_educ": "divorce_rate_by_education",
    "gross_marriage_rate": "marriage_rate",
    "gross_divorce_rate": "divorce_rate",
}
_BY_COUPLE = {
    "inclusive_surplus": "surplus",
    "couple_stock": "couples",
    "marriage_flow": "marriages",
    "divorce_flow": "divorces",
    "husband_private_share": "husband_private_share",
    "hours_probability": "hours_probability",
}
_SEX = {"_m": "_men", "_f": "_women"}


def matches(reference: Reference) -> bool:
    return any("lambda0" in entry.get("inputs", {}) for entry in reference.get("economies", ()))


def cases(reference: Reference, data: Path | None) -> Iterator[Case]:
    for number, entry in enumerate(reference["economies"]):
        yield Case(entry.get("name", f"economy {number}"), partial(compare, entry))


def build(inputs: dict[str, Any]) -> Any:
    """The model that a case's inputs describe."""
    values = {ours: inputs[theirs] for theirs, ours in _PARAMETERS.items() if theirs in inputs}
    return jm.SearchMatching(
        men=population(inputs["men"]), women=population(inputs["women"]), **values
    )


def population(inputs: dict[str, Any]) -> Any:
    periods, levels = np.shape(inputs["log_wage_mean"])
    searching = inputs.get("search_ages", periods)
    return jm.search_matching.Population(
        periods=periods,
        search_periods=searching if searching < periods else None,
        entrants=inputs["entrants"],
        survival=inputs["survival"][:-1],
        log_wage_mean=inputs["log_wage_mean"],
        log_wage_sd=inputs["log_wage_sd"],
        wage_correlation=np.reshape(inputs["copula_rho"], (periods - 1, levels)),
        **({} if levels == 2 else {"education": range(levels)}),
    )


def output(solution: Any, name: str) -> Any:
    """One of the file's outputs, in its layout."""
    if name == "household_income_gini":
        return jm.search_matching.outcomes(solution)[name]
    if name == "couples":
        return np.sum(solution.couples)
    if name == "first_wage_transition_m":
        return np.divide(solution.transition_men[0, 0], solution.model.men.survival[0])
    if name in _BY_COUPLE:
        values = np.asarray(solution[_BY_COUPLE[name]])
        return values.reshape(*values.shape[:-6], solution.wage_men.size, -1)
    if name[-2:] in _SEX:
        return np.ravel(solution[name[:-2] + _SEX[name[-2:]]])
    return solution[_RENAMED.get(name, name)]


def compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    solution = build(entry["inputs"]).solve()
    tolerance = entry.get("tolerance", {"atol": 1e-9, "rtol": 1e-7})
    for name, expected in entry["outputs"].items():
        actual = output(solution, name)
        yield Comparison(
            name, actual, expected, absolute=tolerance["atol"], relative=tolerance["rtol"]
        )
