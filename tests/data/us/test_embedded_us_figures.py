import json
from pathlib import Path

import numpy as np
import pytest

from jaxmarriage.core import InputError
from jaxmarriage.data.us import shi_figures, us_states

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/state-olg.json").read_text())


def test_populations_add_up_to_the_census_totals():
    totals = {1960: 179_323_175, 1990: 248_709_873, 2010: 308_745_538, 2020: 331_449_281}
    assert {year: us_states.populations(year=year).sum() for year in totals} == totals


def test_reform_groups_hold_the_reference_population_shares():
    years, people = us_states.reform_years(), us_states.populations()
    groups = REFERENCE["reform_groups_population_share_1990"]
    assert len(set(years)) == len(groups)
    for year, share in groups.items():
        members = years == (np.inf if year == "never" else int(year))
        assert people[members].sum() / people.sum() == pytest.approx(share, abs=6e-6)


@pytest.mark.parametrize("spelling", ["CA", " ca", "CALIFORNIA", 6, 6.0, "06", np.int64(6)])
def test_a_state_is_found_by_any_spelling(spelling):
    assert us_states.find(spelling) == ("CA", "California", 6, 1970)


def test_unknown_states_and_years_are_refused():
    with pytest.raises(InputError, match=r"Texsa.*Texas"):
        us_states.find("Texsa")
    with pytest.raises(InputError, match="1995"):
        us_states.populations(year=1995)
    assert [us_states.lookup(value) for value in (True, 3, 6.5, np.nan, None)] == [None] * 5


@pytest.mark.parametrize(("source", "key"), [("data", "targets"), ("published", "published")])
def test_national_series_match_the_reference(source, key):
    series = shi_figures.national(source)
    assert len(series) == 17
    for name, entry in REFERENCE[key]["national"].items():
        assert series[name].values.tolist() == entry["values"]
        assert series[name].years[[0, -1]].tolist() == [entry["first_year"], 2018]


def test_readings_of_the_other_figures():
    divorced = shi_figures.event_study()["divorced"]
    assert divorced.values[2] == 0.0135
    assert divorced.standard_errors[0] == pytest.approx(0.0049 / 1.96, rel=1e-4)
    assert shi_figures.event_study("published").keys() == shi_figures.event_study().keys()
    assert shi_figures.assets_by_age()["couples"][-1] == 2.41
    assert shi_figures.driving_forces()["lambda_E"].years[-1] == 2062
    with pytest.raises(InputError, match="decomposition_2018"):
        shi_figures.published("decomposition")
