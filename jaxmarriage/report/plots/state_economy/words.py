"""The 50-state economy's moments in words, with their units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.models.state_economy import StateEconomy
from jaxmarriage.models.state_economy.results import life_cycle
from jaxmarriage.report.plots.panels import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MONEY = "$10,000 of 1968"

_WORDS = {
    "entering_college": "College, entrants",
    "college_premium": "College wage premium",
    "college_gain": "Gain from college",
    "female_male_wage_ratio": "Women's wages over men's",
    "male_log_wage_variance": "Variance of men's log wages",
    "never_married": "Never married",
    "wives_employed": "Wives at work",
    "college": "College",
    "divorced": "Divorced",
    "assets": "Assets",
}
_QUALIFIERS = {"low": "no college", "high": "college"}


def title(name: str) -> str:
    """A moment's name in words."""
    stem = next((stem for stem in _WORDS if name.startswith(stem)), None)
    if stem is None:
        return name.replace("_", " ").capitalize()
    details = ", ".join(_QUALIFIERS.get(word, word) for word in name[len(stem) :].split("_")[1:])
    return _WORDS[stem] + (f": {details}" if details else "")


def units(model: Any) -> dict[str, str]:
    """What each moment is measured in."""
    economy = getattr(model, "economy", model)
    by_stem = {
        "event_": "Change in the share",
        "entering_college": f"Share at age {economy.first_age}",
        "college_premium": "Ratio of wages",
        "college_gain": "Utility",
        "college_men": f"Share at age {economy.college_age}",
        "college_women": f"Share at age {economy.college_age}",
        "never_married": f"Share at age {economy.never_married_age}",
        "divorced": "Share at ages {}–{}".format(*economy.divorced_ages),
        "wives_employed": "Share at ages {}–{}".format(*economy.working_ages),
        "female_male_wage_ratio": "Ratio of wages",
        "male_log_wage_variance": "Variance of logs",
        "assets": MONEY,
        "married": "Share of adults",
        "marriage_rate": "Per adult, a year",
        "divorce_rate": "Per adult, a year",
        "divorce_hazard": "Per couple, a year",
        "education_correlation": "Correlation of spouses",
    }
    by_stem |= {
        f"{stem}_by_{axis}": "Chance a year" if stem in life_cycle.HAZARDS else "Share"
        for stem in life_cycle.NAMES
        for axis in ("age", "period")
    }
    return {"bin": "years since the reform"} | {
        name: unit
        for name in economy.axes()
        for stem, unit in by_stem.items()
        if name.startswith(stem)
    }


def is_share(model: Any, name: str) -> bool:
    """Whether a moment's changes are told in percentage points."""
    return units(model).get(name, "").startswith("Share")


def label_series(axes: Axes, model: Any, name: str) -> None:
    """Name the panel of a yearly moment."""
    label(axes, title(name), "Year", units(model).get(name, ""))


def yearly(model: Any, names: str | Sequence[str]) -> list[str]:
    """The names, if each is of a yearly moment."""
    known = [name for name, axes in model.axes().items() if axes == ("year",)]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError(f"names is empty. Name a yearly moment, such as {known[0]!r}.")
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is not a yearly moment. {suggest(name, known)}")
    return names


def at_preset_start(model: StateEconomy) -> bool:
    """Whether the nation's parameters are those of the preset `start`, which is no estimate."""
    start, ours = StateEconomy.preset("start"), model.parameters()
    return all(
        name in ours and np.array_equal(found.value, ours[name].value)
        for name, found in start.parameters().items()
        if "state" not in found.spec.axes
    )


def legend_name(solution: Solution, given: str | None) -> str:
    """What to call a solution in a legend."""
    return given or ("Starting values" if at_preset_start(solution.model) else "Model")
