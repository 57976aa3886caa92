"""What a reader should not trust in a solved 50-state economy, judged by the US data."""

from collections.abc import Mapping

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.core.model.names import find_cells
from jaxmarriage.data.us import shi_figures, us_life_cycle
from jaxmarriage.estimates.scores import is_comparable, us_hazard_ratios
from jaxmarriage.estimates.targets import us_targets
from jaxmarriage.report.plots.state_economy import errors, words

_ENOUGH_OF_THE_RISE = 2 / 3
_HAZARD_FACTOR, _UPTURN_FACTOR, _STOCK_GAP, _WORK_GAP = 1.5, 1.5, 0.05, 0.2
_HAZARDS = {
    "first_marriage_hazard": "first marriage",
    "remarriage_hazard": "remarriage",
    "divorce_hazard": "divorce",
}


def assumed_errors(data: Mapping[str, float]) -> list[str]:
    """Say so if an estimate's targets include ours, whose errors are partly assumed."""
    if not data:
        return []
    ours = us_targets()[0]
    if data.items().isdisjoint(zip(ours.names, ours.values, strict=True)):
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
        gaps = np.abs(np.log(us_hazard_ratios(solution, name)))
        if count := np.sum(gaps > np.log(_HAZARD_FACTOR)):
            far.append(f"{count} of {np.isfinite(gaps).sum()} for {event}")
    if not far:
        return []
    return [
        f"In some of the survey's cells of women aged 20–34, a hazard is off by over a factor of "
        f"{_HAZARD_FACTOR}: {', '.join(far)}."
    ]


def ages(solution: Solution) -> list[str]:
    """Say where marriage, divorce or wives' work has the wrong shape by age."""
    if not is_comparable(solution):
        return []
    found, known = [], layouts(solution.moments(), solution.model)
    ours, data = solution["married_by_age"], us_life_cycle.marital_status()["married_by_age"]
    year, age = worst = np.unravel_index(np.abs(ours - data).argmax(), data.shape)
    if abs(ours[worst] - data[worst]) > _STOCK_GAP:
        found.append(
            f"At its worst, the model has {ours[worst]:.0%} married at {us_life_cycle.AGES[age]} "
            f"in {us_life_cycle.YEARS[year]}, against {data[worst]:.0%}."
        )
    late = np.asarray(solution["divorce_hazard_by_age"])[:, -10:]
    if np.any(late[:, -1] > _UPTURN_FACTOR * late.min(1)):
        found.append("In some years divorce turns up before 50, where the model's life ends.")
    gaps = []
    for cell, share in us_life_cycle.wives_work().values.items():
        layout, places = find_cells(cell, known, "moment")
        gaps.append(abs(np.ravel(solution[layout.name])[places[0]] - share))
    if max(gaps) > _WORK_GAP:
        found.append(
            "Do not use this economy for wives' work by age: it misses the survey by up to "
            f"{100 * max(gaps):.0f} points."
        )
    return found
