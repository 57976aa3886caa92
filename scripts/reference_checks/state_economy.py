"""Steady states and transitions of the 50-state economy against a global search over savings."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

NAMES = {
    "beta": "discount_factor",
    "psi_h": "work_cost",
    "psi_n": "child_work_cost",
    "phi_s0": "single_terminal_power",
    "phi_s1": "single_terminal_divisor",
    "phi_m0": "married_terminal_power",
    "phi_m1": "married_terminal_divisor",
    "phi_2": "married_terminal_level",
    "zeta": "divorce_cost",
    "zeta_e": "college_divorce_cost",
    "rho_theta": "quality_shock_probability",
    "sd_theta": "quality_sd",
    "sd_d": "divorce_taste_sd",
    "sd_h": "work_taste_sd",
    "mu_kappa_m": "college_cost_mean[sex=men]",
    "mu_kappa_f": "college_cost_mean[sex=women]",
    "sd_kappa_m": "college_cost_sd[sex=men]",
    "sd_kappa_f": "college_cost_sd[sex=women]",
    "phi_ee": "homogamy",
    "alpha_0": "meeting_intercept",
    "alpha_1": "meeting_slope",
    "step_ratio": "quality_step_ratio",
    "mean_one": "wage_mean_correction",
} | {
    f"{symbol}_{end}": f"{force}.{part}"
    for symbol, force in (
        ("mu", "quality_mean"),
        ("var", "wage_variance"),
        ("gap", "gender_ratio"),
        ("prem", "skill_premium"),
    )
    for end, part in (("old", "old"), ("new", "new"), ("a", "shape_a"), ("b", "shape_b"))
}

_FAMILY_GRIDS = {
    "asset_nodes": 32,
    "meeting_nodes": 12,
    "wage_nodes": 6,
    "cohort_stride": 1,
    "reform_stride": 1,
}
_SEXES, _EDUCATIONS = ("men", "women"), ("low", "high")
_MOMENTS = {
    "college": [f"college_{sex}" for sex in _SEXES],
    "never": [[f"never_married_{sex}_{level}" for level in _EDUCATIONS] for sex in _SEXES],
    "divorced": [[f"divorced_{sex}_{level}" for level in _EDUCATIONS] for sex in _SEXES],
    "wives_work": [f"wives_employed_{level}" for level in _EDUCATIONS],
    "assets": ["assets_singles", "assets_couples"],
    "premium": "skill_premium",
    "college_gain": [f"college_gain_{sex}" for sex in _SEXES],
}


def matches(reference: Reference) -> bool:
    """Whether the cases are steady states and transitions in this model's parameters."""
    first = (reference.get("cases") or [{}])[0]
    return isinstance(first, dict) and "phi_ee" in first.get("inputs", {}).get("params", {})


def cases(reference: Reference, data: Path | None) -> Iterable[Case]:
    """One case for each steady state and transition, on fine grids, in each of the two models."""
    for entry in reference["cases"]:
        name = entry.get("id", entry["kind"])
        yield Case(name, partial(compare, entry))
        yield Case(f"{name}, as a family", partial(compare, entry, careers=True))


def compare(
    entry: Mapping[str, Any], preset: str = "fine", careers: bool = False
) -> Iterable[Comparison]:
    """Solve one case on the grids of `preset`, with the paper's asset ceiling."""
    inputs = entry["inputs"]
    changes = {NAMES[symbol]: value for symbol, value in inputs["params"].items()}
    kind = jm.CareerEconomy if careers else jm.StateEconomy
    grids = _FAMILY_GRIDS if careers else kind.presets()[preset].changes
    economy = kind.preset("start", **grids).replace(changes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.ModelWarning)
        if entry["kind"] == "steady_state":
            solution = economy.steady_state(inputs["era"], inputs["unilateral"], inputs["lambda_E"])
            read = solution.__getitem__
        else:
            read = partial(_in_years, _transition(economy, inputs), inputs["years"])
    for name, expected in entry["expected"].items():
        names = np.array(_MOMENTS[name])
        actual = np.stack([read(str(moment)) for moment in names.ravel()], axis=-1)
        actual = actual.reshape(actual.shape[:-1] + names.shape)
        yield Comparison(name, actual, expected, absolute=entry["abs_tol"][name])


def _transition(economy: Any, inputs: Mapping[str, Any]) -> Any:
    reforms, years = inputs["reform_years"], inputs["years"]
    last = max(*years, *(year for year in reforms if year is not None), economy.surprise_year)
    window = (min(years), max(years))
    return economy.replace(
        regions=[f"region {number}" for number in range(len(reforms))],
        reform_year=reforms,
        population=1.0,
        last_year=last,
        **dict.fromkeys(("moment_years", "event_years", "asset_years"), window),
    ).solve()


def _in_years(solution: Any, years: list[int], moment: str) -> np.ndarray:
    return np.asarray(solution[f"{moment}_by_state"])[:, np.array(years) - min(years)]
