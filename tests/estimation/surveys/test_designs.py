"""Designs against R's `survey` 4.5 and `fixest` 0.14.2, run on the rows of `sample.py`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm
from tests.estimation.surveys.sample import survey

DATA = survey()
STRATA = {"weight": "weight", "strata": "stratum", "cluster": "psu"}
SDR = {"replicates": "rep", "replicate_method": "sdr"}
EFFECTS = {"effects": ["state", "year"]}


def mean(frame, weights):
    return {"y": np.average(frame.y, weights=weights)}


def test_means_by_group_within_strata():
    targets = jm.Targets.from_means(DATA, ["y"], by="group", **STRATA)
    expected = [0.05726769014, 0.04589886394, 0.04589886394, 0.08663609011]
    assert_allclose(targets.covariance.ravel(), expected, rtol=1e-8)
    assert targets.degrees_of_freedom.max() <= 15
    assert targets.observations == 240


def test_replicate_weights():
    for targets in (
        jm.Targets.from_means(DATA, "y", weight="weight", **SDR),
        jm.Targets.from_data(DATA, mean, weight="weight", **SDR),
    ):
        assert_allclose(targets.standard_errors, 0.1919135863, rtol=1e-8)


def test_a_stratum_with_one_cluster():
    part = DATA[DATA.state < 17]
    with pytest.raises(jm.DataError, match=r'stratum = 4.*lonely="centre"'):
        jm.Targets.from_means(part, "y", **STRATA)
    found = jm.Targets.from_means(part, "y", lonely="centre", **STRATA)
    assert_allclose(found.standard_errors, 0.2686730337, rtol=1e-8)


@pytest.mark.parametrize("design", [STRATA, {"cluster": ["state", "year"]}])
def test_the_bootstrap_follows_the_design(design):
    drawn = jm.Targets.from_data(DATA, mean, draws=2000, **design)
    exact = jm.Targets.from_means(DATA, "y", **design)
    assert_allclose(drawn.standard_errors, exact.standard_errors, rtol=0.08)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"weights": "weight", "strata": "stratum", "clusters": "psu"},
            [0.1115945861, 0.2578195791],
        ),
        ({"weights": "weight", **SDR}, [0.1167066724, 0.1785688746]),
        ({"clusters": "state", **EFFECTS}, [0.08534269699]),
        ({"clusters": ["state", "year"], **EFFECTS}, [0.3473379499]),
        ({"clusters": ["state", "year"], "weights": "weight"}, [0.4094819845, 0.2124180767]),
    ],
)
def test_regressions(options, expected):
    assert_allclose(jm.regress(DATA, "y", "x", **options).fit.standard_errors, expected, rtol=1e-8)


def test_singletons_are_left_out():
    found = jm.regress(
        DATA[(DATA.state > 2) | (DATA.year == 0)], "y", "x", clusters="state", **EFFECTS
    )
    assert_allclose(found.fit.standard_errors, 0.08689514885, rtol=1e-8)
    assert "3 rows that are alone" in found.summary()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0.4862197818),
        ({"trend": 1}, 0.7678921075),
        ({"clusters": ["year", "state"]}, 0.4138206903),
    ],
)
def test_event_studies(options, expected):
    found = jm.event_study(DATA, "y", bins=(1,), **options)
    assert_allclose(found.fit.standard_errors, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": ["state", "year"], "strata": "stratum"}, "too many columns"),
        ({"weight": "weight", "replicates": "rep"}, "replicate_method = None"),
        ({"weight": "weight", "replicates": "wt", "replicate_method": "sdr"}, "finds 0 columns"),
        ({"cluster": "state", "weight": "weight", **SDR}, "takes the place"),
    ],
)
def test_a_wrong_design_is_explained(options, words):
    with pytest.raises(jm.InputError, match=words):
        jm.Targets.from_means(DATA, "y", **options)


def test_dates_count_as_years_or_are_refused():
    frame = pd.DataFrame({"wed": pd.to_datetime(["1970", "1980", None])})
    assert jm.Targets.from_means(frame, "wed").values == 1975
    with pytest.raises(jm.DataError, match="holds dates"):
        jm.Targets.from_means(frame + pd.Timedelta(days=3), "wed")


def test_more_targets_than_memory_holds_are_refused():
    with pytest.raises(jm.InputError, match="GiB for their covariance"):
        jm.Targets({"y": np.zeros(3_000_000)}, 0.1)


def test_the_general_social_surveys_moments(shared_data):
    people, table = (
        pd.read_csv(shared_data / f"targets/gss_{x}.csv") for x in ("persons", "moments")
    )
    married = people.status.eq("M").where(people.status.notna())
    people = people.assign(
        married=married, period=(people.year // 5 * 5).clip(1972), ages=people.age // 5 * 5
    )
    design = {
        "weight": "weight",
        "strata": ["year", "stratum"],
        "cluster": "psu",
        "lonely": "centre",
    }
    with pytest.warns(jm.DataWarning, match="2,706 rows have neither"):
        ours = jm.Targets.from_means(people, "married", by=["period", "sex", "ages"], **design)
    table = table.query("moment == 'married' and education == 'all' and age_max == age_min + 4")
    names = [
        f"married[period={x.year_min},sex={x.sex[0]},ages={x.age_min}]" for x in table.itertuples()
    ]
    # The table has four decimals, and the file's weights three.
    assert_allclose(ours.to_frame().loc[names], table[["estimate", "se"]], atol=7e-5)
