"""US data and model results as drawn in Shi's figures.

The source is Zejin Shi, *Understanding the Evolution of Labor and Marriage Markets from 1968 to
2018* (21 January 2026), whose data come from the Current Population Survey (CPS). None of this is
CPS micro data. Annual series were traced from raster figures: allow 1% of the axis range, and up
to 0.02 where two curves overlap. Everything else is a model-labelled reading of a figure: allow 2%
of the axis range. Money is in $10,000 of 1968.

`source="data"` selects the US figures that the paper targets, and `source="published"` the
paper's own model.
"""

import json
from importlib import resources
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import InputError, suggest

CREDIT = (
    "Shi (2026), Understanding the Evolution of Labor and Marriage Markets from 1968 to 2018. "
    "Traced from the paper's figures to about 1–2% of each axis's range; not CPS micro data."
)
EVENT_BINS = ("1-3", "4-6", "7-9", "10-12", "13+")
AGE_BINS = ("20-24", "25-29", "30-34", "35-39", "40-44", "45-49")

Source = Literal["data", "published"]


class Series(NamedTuple):
    """An annual series."""

    years: Int[np.ndarray, " year"]
    values: Float[np.ndarray, " year"]


class Coefficients(NamedTuple):
    """Event-study coefficients over `EVENT_BINS`.

    Attributes:
        values: The coefficients.
        half_band: Half the width of the plotted band; NaN for the paper's model, which has none.
    """

    values: Float[np.ndarray, " bin"]
    half_band: Float[np.ndarray, " bin"]

    @property
    def standard_errors(self) -> Float[np.ndarray, " bin"]:
        """Errors implied by taking the band, whose level the paper does not state, as 95%."""
        return self.half_band / NormalDist().inv_cdf(0.975)


def _figures() -> dict[str, Any]:
    path = resources.files("jaxmarriage.data.us") / "shi_figures.json"
    return json.loads(path.read_text(encoding="utf-8"))


def _section(source: Source) -> dict[str, Any]:
    if source not in ("data", "published"):
        raise InputError(f"source = {source!r} is unknown. Use 'data' or 'published'.")
    return _figures()[source]


def _series(first_year: int, values: list[float]) -> Series:
    return Series(first_year + np.arange(len(values)), np.array(values))


def national(source: Source = "data") -> dict[str, Series]:
    """The 17 national series, for 1968–2018; the two of assets begin in 1976."""
    return {name: _series(**entry) for name, entry in _section(source)["national"].items()}


def assets_by_age(source: Source = "data") -> dict[str, Float[np.ndarray, " age"]]:
    """Mean assets of "singles" and "couples" over `AGE_BINS`."""
    entry = _section(source)["assets_by_age"]
    return {name: np.array(entry[name]) for name in ("singles", "couples")}


def event_study(source: Source = "data") -> dict[str, Coefficients]:
    """Responses to unilateral divorce of college by sex, never married and divorced."""
    entries = _section(source)["event_study"]
    if source == "published":
        no_band = np.full(len(EVENT_BINS), np.nan)
        return {name: Coefficients(np.array(row), no_band) for name, row in entries.items()}
    return {
        name: Coefficients(np.array(entry["beta"]), np.array(entry["half_band"]))
        for name, entry in entries.items()
        if isinstance(entry, dict)
    }


def driving_forces() -> dict[str, Series]:
    """The paper's estimated paths for 1963–2062: mu_theta, lambda_E, lambda_G and lambda_omega."""
    paths = _figures()["driving_forces"]
    first_year = paths.pop("first_year")
    return {name: _series(first_year, values) for name, values in paths.items()}


def published(result: str) -> Any:
    """One of the paper's model results, as nested dicts and lists under its own symbols.

    Args:
        result: For instance "initial_steady_state", "decomposition_2018",
            "college_2018_partial_lambda_E", "college_2018_lambda_E_plus" or "college_value_gain".
    """
    results = _section("published")
    if result not in results:
        raise InputError(f"result = {result!r} is unknown. {suggest(result, list(results))}")
    return results[result]
