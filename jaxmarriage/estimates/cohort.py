"""One cohort's path through the embedded US figures, under the names of `MarriageCohort`."""

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.core.model.names import split_name
from jaxmarriage.data.us import us_life_cycle
from jaxmarriage.estimation.criteria.targets import Targets

_COHORTS = range(1950, 1975, 5)
_NAMES = {
    "first_marriage_hazard": "marriage_hazard{}[woman.divorced=0,",
    "remarriage_hazard": "marriage_hazard{}[woman.divorced=1,",
    "divorce_hazard": "divorce_hazard{}[woman.divorced=0,",
    "wives_employed": "wives_work[",
}


def _of_cohort(found: us_life_cycle.Measured, born: int) -> Targets:
    """The cells on one diagonal. A pooled one is kept only if the survey does not split it."""
    cells: dict[tuple[str, int], dict[str, int]] = {}
    for place, cell in enumerate(found.values):
        name, selectors = split_name(cell)
        kind, axes = name.partition("_by_")[0], dict(selectors)
        age, year = (int(axes[axis].partition("-")[0]) for axis in ("womens_age", "period"))
        if year - age == born and "child" not in axes:
            cells.setdefault((kind, age), {})[axes.get("education", "")] = place
    places = {}
    for (kind, age), groups in sorted(cells.items()):
        for level, place in groups.items():
            if level:
                college = f"woman.college={int(level == 'high')}"
                places[f"{_NAMES[kind].format('_by_college')}ages={age},{college}]"] = place
            elif len(groups) == 1:
                places[f"{_NAMES[kind].format('')}ages={age}]"] = place
    kept, values = list(places.values()), list(found.values.values())
    covariance = found.covariance[np.ix_(kept, kept)]
    return Targets({name: values[place] for name, place in places.items()}, covariance=covariance)


def us_cohort_targets(born: int = 1965) -> Targets:
    """US women's yearly chances of marriage and divorce, and wives' work, for `MarriageCohort`.

    The cells are five years of age in five calendar years, so they hold women who were born up to
    five years either side of `born`. The covariance follows the surveys' strata and clusters.
    The surveys before 1983 lack some of those, so errors are too small for cohorts before 1965.
    Set the model's `college_share` for the cohort. `jm.us_life_cycle` names the sources.
    """
    if born not in _COHORTS:
        raise InputError(f"born = {born!r} is not a cohort of the data. Use one of {[*_COHORTS]}.")
    hazards, work = us_life_cycle.hazards(), us_life_cycle.wives_work()
    return _of_cohort(hazards, born).join(_of_cohort(work, born))
