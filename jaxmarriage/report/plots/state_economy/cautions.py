"""What a reader should not trust in a solved 50-state economy, judged by the US data."""

from collections.abc import Mapping

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.data.us import shi_figures
from jaxmarriage.estimates.scores import hazard_ratios, is_comparable
from jaxmarriage.estimates.targets import us_targets
from jaxmarriage.report.plots.state_economy import errors, words

_ENOUGH_OF_THE_RISE = 2 / 3
_HAZARD_FACTOR = 1.5
_HAZARDS = {
    "first_marriage_hazard": "first marriage",
    "remarriage_hazard": "remarriage",
    "divorce_hazard": "divorce",
}


def assumed_errors(data: Mapping[str, float]) -> list[str]:
    """Say so if an estimate's targets include ours, whose errors are partly assumed."""
    ours = us_targets()[0] if data else None
    if ours is None or not data.items() & set(zip(ours.names, ours.values, strict=True)):
        return []
    return [
        "The traced series and marital status have no sampling errors, and the surveys cover other "
        "people than the model does. The standard errors rest on assumed ones."
    ]


def wives_work(solution: Solution) -> list[str]:
    """Say so if the model misses much of the rise in college wives' work."""
    years, data = shi_figures.national()["wives_employed_high"]
    labels = solution.model.labels()["year"]
    if not {years[0], years[-1]} <= set(labels):
        return []
    first, last = (float(solution["wives_employed_high"][labels.index(years[i])]) for i in (0, -1))
    if last - first >= _ENOUGH_OF_THE_RISE * (data[-1] - data[0]):
        return []
    return [
        f"The model misses much of the rise in wives' work: with college it goes from {first:.0%} "
        f"to {last:.0%}, and the data from {data[0]:.0%} to {data[-1]:.0%}."
    ]


def responses(solution: Solution) -> list[str]:
    """Name the outcomes whose response to a reform lies outside the data's bands."""
    table = errors.event_table(solution).dropna()
    missed = dict.fromkeys(name for (name, _), x in table["Ours inside"].to_dict().items() if not x)
    if not missed:
        return []
    outcomes = " and ".join(f"“{words.title(name)}”" for name in missed)
    return [
        f"Do not use this economy for a reform's effect on {outcomes}: it leaves the data's bands "
        "there."
    ]


def hazards(solution: Solution) -> list[str]:
    """Count the survey's cells in which a hazard is far off."""
    far = []
    for name, event in _HAZARDS.items() if is_comparable(solution) else ():
        gaps = np.abs(np.log(hazard_ratios(solution, name)))
        if count := np.sum(gaps > np.log(_HAZARD_FACTOR)):
            far.append(f"{count} of {np.isfinite(gaps).sum()} for {event}")
    if not far:
        return []
    return [
        f"In some of the survey's cells of women aged 20–34, a hazard is off by over a factor of "
        f"{_HAZARD_FACTOR}: {', '.join(far)}."
    ]
