"""How closely a solved economy fits the United States, in a few numbers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.core.model.names import split_name
from jaxmarriage.data.us import shi_figures, us_life_cycle

_HAZARDS = ("divorce_hazard", "first_marriage_hazard", "remarriage_hazard")
_WOMENS_AGES = ("20-24", "25-29", "30-34")
_PERIODS = tuple(f"{year}-{year + 4}" for year in range(1970, 2010, 5))


class Scores(NamedTuple):
    """Distances from the US data, of which less is better, and a count.

    Attributes:
        married_by_age: The root mean squared error (RMSE) over all years and ages.
        divorced_by_age: Likewise.
        divorce_hazard: The mean absolute log ratio to the survey's rate, for women of 20–24, 25–29
            and 30–34, in each five years from 1970 to 2009.
        first_marriage_hazard: Likewise, to the survey's yearly chance, in the cells that it has.
        remarriage_hazard: Likewise.
        series: The geometric mean, over the paper's 17 series, of our RMSE over its model's.
        wives_work: The larger of that ratio's two values for wives' employment.
        responses_inside: How many of the 20 responses to reform lie inside the data's bands.
    """

    married_by_age: float
    divorced_by_age: float
    divorce_hazard: float
    first_marriage_hazard: float
    remarriage_hazard: float
    series: float
    wives_work: float
    responses_inside: int


def is_comparable(solution: Solution) -> bool:
    """Whether it is a transition with the moments by age, on the data's years, ages and bins."""
    labels = solution.model.labels()
    wanted = {"year": us_life_cycle.YEARS, "age": us_life_cycle.AGES, "bin": shi_figures.EVENT_BINS}
    same = all(tuple(labels.get(axis, ())) == tuple(x) for axis, x in wanted.items())
    return same and "divorce_hazard_by_period" in solution.moments()


def _require_comparable(solution: Solution) -> None:
    if not is_comparable(solution):
        raise InputError(
            "The scores need a transition with moment_years = (1968, 2018), ages 20 to 49 and the "
            "paper's event_bins. Solve such an economy."
        )


def us_hazard_ratios(solution: Solution, hazard: str) -> Float[np.ndarray, "period womens_age"]:
    """A yearly chance over the survey's, for women of 20–24, 25–29 and 30–34.

    Rows are each five years from 1970 to 2009, and a cell that the survey lacks is NaN. Divorce is
    set against the survey's rate per year at risk, which is about 2% above its chance.

    Args:
        solution: As for `us_scores`.
        hazard: "divorce_hazard", "first_marriage_hazard" or "remarriage_hazard".
    """
    _require_comparable(solution)
    if hazard not in _HAZARDS:
        raise InputError(f"hazard = {hazard!r} is unknown. {suggest(hazard, _HAZARDS)}")
    labels, ratios = solution.model.labels(), np.full((len(_PERIODS), len(_WOMENS_AGES)), np.nan)
    table = np.asarray(solution[f"{hazard}_by_period"])
    for cell, chance in us_life_cycle.hazards().values.items():
        name, selectors = split_name(cell)
        period, age = (dict(selectors)[axis] for axis in ("period", "womens_age"))
        if name == f"{hazard}_by_period" and period in _PERIODS and age in _WOMENS_AGES:
            ours = table[labels["period"].index(period), labels["womens_age"].index(age)]
            theirs = -np.log1p(-chance) if hazard == "divorce_hazard" else chance
            ratios[_PERIODS.index(period), _WOMENS_AGES.index(age)] = ours / theirs
    return ratios


def us_scores(solution: Solution) -> Scores:
    """Score a transition that has the default years, ages and bins."""
    _require_comparable(solution)
    status, paper = us_life_cycle.marital_status(), shi_figures.national("published")
    ratios = {
        name: np.linalg.norm(np.asarray(solution[name])[years - us_life_cycle.YEARS[0]] - data)
        / np.linalg.norm(paper[name].values - data)
        for name, (years, data) in shi_figures.national().items()
    }
    inside = [
        np.abs(np.asarray(solution[f"event_{name}"]) - data.values) <= data.half_band
        for name, data in shi_figures.event_study().items()
    ]
    stocks = (np.asarray(solution[x]) - status[x] for x in Scores._fields[:2])
    hazards = (np.log(us_hazard_ratios(solution, x)) for x in _HAZARDS)
    distances = (
        *(np.sqrt(np.mean(x**2)) for x in stocks),
        *(np.nanmean(np.abs(x)) for x in hazards),
        np.exp(np.mean(np.log(list(ratios.values())))),
        max(ratios["wives_employed_low"], ratios["wives_employed_high"]),
    )
    return Scores._make([*map(float, distances), int(np.sum(inside))])
