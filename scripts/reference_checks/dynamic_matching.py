"""Reference files of `DynamicMatching`: whole economies, some with panels."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmarriage as jm
from reference_checks import Case, Comparison, Reference

_SEX = {"m": "men", "f": "women"}
_BY_SEX = {"married_share": "married", "weddings": "weddings", "divorces": "divorces"}
_RENAMED = {"marry_prob": "marriage_probability", "total_share_by_educ": "total_share_by_education"}


def matches(reference: Reference) -> bool:
    return any("zeta_educ" in entry.get("inputs", {}) for entry in reference.get("economies", ()))


def cases(reference: Reference, data: Path | None) -> Iterator[Case]:
    for number, entry in enumerate(reference["economies"]):
        yield Case(entry.get("name", f"economy {number}"), partial(compare, entry))


def build(inputs: dict[str, Any]) -> Any:
    """The model that a case's inputs describe."""
    men, women = population(inputs["men"]), population(inputs["women"])
    shape = len(men.education), 2, len(women.education), 2
    coefficients = {"rho": "level", "kappa": "slope", "lambda": "curvature"}
    shares = {
        f"share_{ours}": np.reshape(inputs[f"share_{theirs}"], shape)
        for theirs, ours in coefficients.items()
        if f"share_{theirs}" in inputs
    }
    return jm.DynamicMatching(
        mode=inputs["mode"],
        periods=len(inputs["men"]["mu"]),
        durations=len(inputs["divorce_cost"]),
        quality_nodes=inputs.get("quadrature_nodes", 21),
        discount_factor=inputs["discount"],
        quality_sd=inputs["sigma_theta"],
        divorce_cost=inputs["divorce_cost"],
        education_output=inputs["zeta_educ"],
        order_output=inputs["zeta_order"],
        men=men,
        women=women,
        **shares,
    )


def population(inputs: dict[str, Any]) -> Any:
    flow, latent, entrants = (np.array(inputs[key]) for key in ("mu", "eta", "initial"))
    return jm.dynamic_matching.Population(
        education=range(flow.shape[1]),
        flow_starts=range(len(flow)),
        latent_types=len(latent),
        entrants=entrants[:, 0],
        divorced_entrants=entrants[:, 1],
        single_flow=flow + latent[0],
        latent_flow=latent[1:] - latent[0],
        latent_share=inputs["latent_shares"][1:],
    )


def panel_frame(sex: str, lives: dict[str, Any]) -> pd.DataFrame:
    """The long table of paths coded 0 if single, -1 if censored, and else 1 + the spouse's type."""
    path = np.array(lives["path"])
    person, period = np.nonzero(path >= 0)
    spouse = np.where(path > 0, path - 1, np.nan)[person, period]
    columns = {
        "person_id": person,
        "period": period,
        "sex": sex,
        "education": np.array(lives["educ"])[person],
        "previously_married": np.array(lives["prev_married"])[person],
        "married": spouse >= 0,
        "partner_education": spouse // 2,
        "partner_previously_married": spouse % 2,
    }
    return pd.DataFrame(columns)


def compare(entry: dict[str, Any]) -> Iterator[Comparison]:
    solution = build(entry["inputs"]).solve()
    tolerance = entry["tolerance"]
    for name, expected in entry["outputs"].items():
        actual = _output(name, solution, entry["inputs"])
        yield Comparison(name, actual, expected, tolerance["atol"], tolerance["rtol"])


def _output(name: str, solution: Any, inputs: dict[str, Any]) -> Any:
    stem, _, suffix = name.rpartition("_")
    if stem == "log_likelihood":
        sample = solution.model.sample(panel_frame(suffix, inputs["panel"][suffix]))
        return np.asarray(solution.model.log_likelihood(sample.data))[sample.index]
    if stem in _BY_SEX:
        return np.asarray(solution[_BY_SEX[stem]])[list(_SEX).index(suffix)]
    if suffix in _SEX:
        return solution[f"{_RENAMED.get(stem, stem)}_{_SEX[suffix]}"]
    if name == "divorce_prob":
        return np.moveaxis(solution.divorce_probability, 1, -1)
    if name == "marriages":
        return np.asarray(solution.wedding_flows)[:, 0]
    return solution[_RENAMED.get(name, name)]
