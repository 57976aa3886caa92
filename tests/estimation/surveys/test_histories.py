import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import jaxmarriage as jm
from tests.estimation.surveys.sample import survey

DATA = survey()


@pytest.mark.parametrize(("clock", "unit", "before"), [("years", 1, [0]), ("months", 12, [1, 0])])
def test_weighted_survival_matches_statsmodels(clock, unit, before):
    curve = {"s": jm.Survival(0, "time", "ended", duration=[1, 2])}
    ours = jm.Targets.from_histories(DATA, curve, clock=clock, weight="weight")
    peer = SurvfuncRight(DATA.time, DATA.ended, freq_weights=DATA.weight)
    at = np.searchsorted(peer.surv_times, unit * np.array([[1], [2]]) - before, side="right") - 1
    assert_allclose(ours.values, peer.surv_prob[at].mean(axis=1), rtol=1e-12)


def test_splitting_spells_changes_nothing():
    whole = pd.DataFrame(
        {"id": range(6), "entry": 0, "end": [1, 2, 3, 6, 7, 8], "event": [1, 1, 0, 1, 0, 0]}
    )
    early = whole.assign(end=whole.end.clip(upper=2), event=whole.event * (whole.end <= 2))
    split = pd.concat([early, whole[whole.end > 2].assign(entry=2)], ignore_index=True)
    spell = {"start": 0, "end": "end", "event": "event", "entry": "entry"}
    moments = {"s": jm.Survival(**spell, duration=[2.5, 6.5]), "r": jm.Rates(**spell)}
    one, two = (jm.Targets.from_histories(x, moments, cluster="id") for x in (whole, split))
    assert_allclose(two.values, [4 / 6, 4 / 9, 3 / 27])
    assert_allclose(two.covariance, one.covariance)


def test_rates_by_hand():
    spells = pd.DataFrame(
        {"born": 1970, "wed": [1994, 1994, 1998.5], "end": [1996, 2002, 1999.5], "split": [1, 0, 1]}
    )
    rates = {"divorce": jm.Rates("wed", "end", "split", birth="born", age=[20, 25, 30])}
    found = jm.Targets.from_histories(spells, rates).to_frame().value
    assert found.to_dict() == {"divorce[age=20-24]": 0, "divorce[age=25-29]": pytest.approx(2 / 7)}


@pytest.mark.parametrize("clock", ["years", "months"])
def test_the_joint_covariance_is_that_of_small_changes_in_each_clusters_weight(clock):
    unit = 12 if clock == "months" else 1
    moments = {
        "survival": jm.Survival(
            0, "time", "ended", duration=(5 / unit, 20 / unit), entry=DATA.year // 4
        ),
        "rate": jm.Rates(
            1990 * unit,
            1990 * unit + DATA.time,
            "ended",
            duration=(0, 1.5, 30),
            year=(1990, 2005, 2030),
        ),
    }

    def targets(weights):
        given = {"clock": clock, "by": "group", "weight": "weight", "cluster": "state"}
        return jm.Targets.from_histories(DATA.assign(weight=weights), moments, **given)

    nudged = [
        [targets(DATA.weight * (1 + x * (DATA.state == g))).values for x in (1e-5, -1e-5)]
        for g in range(20)
    ]
    slopes = np.diff(nudged, axis=1)[:, 0] / 2e-5
    assert_allclose(targets(DATA.weight).covariance, slopes.T @ slopes * 20 / 19, atol=1e-10)


@pytest.mark.parametrize(
    ("spell", "words"),
    [
        (jm.Rates("time", "year", "ended"), "ends before it starts"),
        (jm.Rates(0, DATA.time.where(DATA.ended), "ended"), "has no end"),
        (jm.Rates(0, "time", "state"), "neither true nor false"),
        (jm.Rates(0, "time", "ended", age=[20, 30]), "give birth="),
        (jm.Survival(0, "time", "ended", duration=[5], entry=3), "observed from its start"),
        (jm.Survival(0, "time", "ended", duration=[5, 1]), "rising numbers"),
    ],
)
def test_a_wrong_spell_is_explained(spell, words):
    with pytest.raises(jm.InputError, match=words):
        jm.Targets.from_histories(DATA, {"x": spell})


@pytest.mark.filterwarnings("ignore:.*neither a stratum")
def test_the_national_survey_of_family_growths_rates(shared_data):
    women, table = (
        pd.read_csv(shared_data / f"targets/nsfg_{x}.csv")
        for x in ("marriage_histories", "transition_rates")
    )
    cells = {
        "birth": "birth_cm",
        "age": range(15, 50, 5),
        "year": range(1955, 2020, 5),
        "least_exposure": 200,
    }
    wed, again, seen, divorced = (
        women.marriage_cm,
        women.second_marriage_cm,
        women.interview_cm,
        women.outcome == "D",
    )
    free = women.end_cm.where(divorced & ((women.times_married < 2) | again.notna()))
    moments = {
        "first_marriage": jm.Rates("birth_cm", wed.fillna(seen), wed.notna(), **cells),
        "divorce": jm.Rates(
            wed, women.end_cm.where(women.outcome.isin(["D", "W"]), seen), divorced, **cells
        ),
        "remarriage": jm.Rates(free, again.fillna(seen), again.notna(), **cells),
    }
    design = {"weight": "weight", "strata": ["survey", "stratum"], "cluster": "psu"}
    ours = jm.Targets.from_histories(women, moments, clock="century months", **design).to_frame()
    table = table[table.education == "all"]
    names = [
        f"{x.transition}[age={x.age_min}-{x.age_max},year={x.year_min}-{x.year_max}]"
        for x in table.itertuples()
    ]
    assert sorted(names) == sorted(ours.index)
    assert_allclose(ours.loc[names], table[["rate", "se"]], atol=7e-5)
