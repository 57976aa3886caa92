"""The embedded figures by age, against their script and against tables made by other code."""

import json
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import us_life_cycle as script
from numpy.testing import assert_allclose

from jaxmarriage import us_life_cycle


def cells(table, name, **more):
    """Name each row of a table as the embedded figures do."""
    split = "".join(f"_by_{axis}" for axis in more)
    return [
        f"{name}_by_period{split}["
        + "".join(f"{axis}={labels[index]}," for axis, labels in more.items())
        + f"period={row.year_min // 5 * 5}-{row.year_max},womens_age={row.age_min}-{row.age_max}]"
        for index, row in table.iterrows()
    ]


def in_one_order(name):
    stem, selectors = name[:-1].split("[")
    return stem, *sorted(selectors.split(","))


def assert_embedded(survey, expected):
    """Every embedded cell is in the table, with its value and its standard error."""
    expected = {in_one_order(name): x for name, x in expected.items()}
    errors = survey.standard_errors
    for name, value in survey.values.items():
        assert_allclose((value, errors[name]), expected[in_one_order(name)], atol=2e-4)


def test_hazards_are_the_tabulated_rates_as_chances(shared_data):
    table, expected = pd.read_csv(shared_data / "targets/nsfg_transition_rates.csv"), {}
    for (event, level), rows in table.groupby(["transition", "education"]):
        split = {} if level == "all" else {"education": rows.education}
        lasting = np.exp(-rows.rate)
        pairs = zip(1 - lasting, lasting * rows.se, strict=True)
        expected.update(zip(cells(rows, f"{event}_hazard", **split), pairs, strict=True))
    assert_embedded(us_life_cycle.hazards(), expected)


def test_wives_work_by_education_is_the_tabulated_share(shared_data):
    table = pd.read_csv(shared_data / "targets/gss_moments.csv")
    rows = table.query("moment == 'wives_employed' and children == 'all'")
    names = cells(rows, "wives_employed", education=rows.education)
    survey = us_life_cycle.wives_work()
    kept = np.array(["education" in name for name in survey.values])
    values = {name: x for name, x in survey.values.items() if "education" in name}
    assert len(values) > 50
    assert_embedded(
        us_life_cycle.Measured(values, survey.covariance[np.ix_(kept, kept)]),
        dict(zip(names, zip(rows.estimate, rows.se, strict=True), strict=True)),
    )


@pytest.mark.slow
def test_the_script_makes_the_embedded_file(shared_data):
    path = resources.files("jaxmarriage.data.us") / "us_life_cycle.json"
    assert script.summarise(shared_data / "targets") == json.loads(path.read_text("utf-8"))


def test_a_share_by_age_is_the_mean_of_a_man_and_a_younger_woman(shared_data):
    table = pd.read_csv(shared_data / "targets/marital_status_by_age_ssa.csv")
    table = table.set_index(["year", "sex", "age"]).share_married
    expected = (table[1980, "male", 25] + table[1980, "female", 23]) / 2
    assert_allclose(us_life_cycle.marital_status()["married_by_age"][12, 5], expected, atol=1e-4)


def test_only_the_widowed_are_missing_from_marital_status():
    everyone = sum(us_life_cycle.marital_status().values())
    assert everyone.shape == (51, 30)
    assert np.all((everyone > 0.95) & (everyone < 1.001))
