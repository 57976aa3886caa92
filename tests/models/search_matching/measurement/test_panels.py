import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import jaxmarriage as jm

sm = jm.search_matching
LOW, HIGH = "no_college", "college"
PEOPLE = {  # sex, education, first age, and the partner in each wave
    1: ("men", LOW, 24, [2, 2, None]),
    2: ("women", HIGH, 24, [1, 1, None]),
    3: ("men", HIGH, 24, [None, 91, 92]),
    4: ("women", LOW, 22, [93, 93, 93]),
    5: ("men", LOW, 24, [6, None, None]),
    6: ("women", LOW, 24, [5]),
}


@pytest.fixture
def tiny():
    """A divorce seen twice, a direct change of partner, an entrant's wedding and an exit."""
    rows = [
        {
            "person_id": person,
            "wave": wave,
            "sex": sex,
            "age": age + 2 * wave,
            "education": education,
            "wage": 2.0,
            "partner_id": partner,
            "partner_age": partner and age + 2 * wave,
            "partner_education": partner and PEOPLE.get(partner, (0, LOW))[1],
        }
        for person, (sex, education, age, partners) in PEOPLE.items()
        for wave, partner in enumerate(partners)
    ]
    return pd.DataFrame(rows)


def test_moments_of_a_panel_counted_by_hand(small, tiny):
    found = sm.panel_moments(small, tiny)
    np.testing.assert_allclose(found["couple_shares"], np.array([[4, 2], [2, 0]]) / 8)
    np.testing.assert_allclose(found["divorce_rate_by_education"], [[0, 1 / 2], [1, np.nan]])
    assert found["divorce_rate"] == pytest.approx(2 / 5)
    assert found["marriage_rate"] == pytest.approx(1 / 16 + 15 / 16 * 2 / 10)


def test_a_widowed_column_tells_deaths_from_attrition(small, tiny):
    left_behind = (tiny["person_id"] == 5) & (tiny["wave"] == 1)
    assert sm.panel_moments(small, tiny.assign(widowed=left_behind))["divorce_rate"] == 2 / 5
    assert sm.panel_moments(small, tiny.assign(widowed=False))["divorce_rate"] == 3 / 6
    with pytest.warns(jm.ModelWarning, match="counted as divorces"):
        sm.panel_moments(small.replace({"men.survival": 0.9}), tiny)


def test_weights_act_as_copies(small, tiny):
    copy = tiny[tiny["person_id"] == 3].assign(person_id=7, partner_id=[None, 94, 95])
    copied = sm.panel_moments(small, pd.concat([tiny, copy], ignore_index=True))
    weighted = sm.panel_moments(small, tiny.assign(weight=1 + (tiny["person_id"] == 3)))
    for name, value in copied.items():
        np.testing.assert_allclose(weighted[name], value, err_msg=name)


@pytest.mark.parametrize(
    ("row", "changes", "message"),
    [
        (8, {"wave": 3}, "gaps.*person 3"),
        (8, {"wave": 1}, "duplicate.*person 3"),
        (8, {"education": "phd"}, "phd.*person 3"),
        (8, {"education": LOW}, "education changes.*person 3"),
        (8, {"age": 24}, "age does not rise.*person 3"),
        (8, {"partner_id": 3}, "own partners.*person 3"),
        (8, {"partner_id": 93}, "same partner at once.*person 3.*person 4"),
        (8, {"partner_id": 2}, "own row names someone else.*person 3"),
        (8, {"partner_education": None}, "partners have no.*person 3"),
        (6, {"partner_age": 24}, "singles have a partner_age.*person 3"),
        (11, {"partner_education": HIGH}, "partner_education differs.*person 4"),
        (15, {"sex": "men"}, "same sex.*person 5.*person 6"),
    ],
)
def test_impossible_histories_name_people_and_rows(small, tiny, row, changes, message):
    tiny.loc[row, list(changes)] = list(changes.values())
    with pytest.raises(jm.DataError, match=message) as error:
        sm.panel_moments(small, tiny)
    assert "row" in str(error.value)


def test_wrong_units_and_thin_cells_are_refused(small, tiny):
    with pytest.raises(jm.DataError, match="one period apart"):
        sm.panel_moments(small, tiny.assign(age=24 + tiny["wave"]))
    with pytest.raises(jm.DataError, match="Give ages in years"):
        sm.panel_moments(small, tiny.assign(age=2 * tiny["wave"]))
    with pytest.raises(jm.DataError, match="fewer than 3 wages of men at age 22 no_college"):
        sm.fit_populations(small, tiny)
    with pytest.warns(jm.ModelWarning, match="Too few observations for single_share_men"):
        sm.panel_targets(small, tiny, draws=20)


def test_simulated_panel_gives_the_models_moments(rich, solved, lives):
    targets = sm.panel_targets(rich, lives)
    truth = solved.to_frame().loc[list(targets.names), "value"].to_numpy()
    assert len(truth) == 24 + 18 + 4 + 2 + 4 + 2
    z = (targets.values - truth) / targets.standard_errors
    assert np.abs(z).max() < 4
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.4


def test_covariance_is_the_delta_method_by_family(small, tiny):
    """Against finite differences in the weight of each family, some of which hold two people."""
    ids = ("person_id", "partner_id")
    copies = [tiny.assign(**{name: tiny[name] + 100 * i for name in ids}) for i in range(7)]
    panel = pd.concat(copies, ignore_index=True)
    panel["weight"] = np.random.default_rng(0).uniform(0.5, 2, len(panel))
    family = (panel["person_id"] // 100) * 100 + (panel["person_id"] % 100).replace({2: 1, 6: 5})
    names = ["couple_shares", "marriage_rate", "divorce_rate", "single_share_men"]

    def moments(scale):
        found = sm.panel_moments(small, panel.assign(weight=panel["weight"] * scale))
        values = np.concatenate([np.ravel(found[name]) for name in names])
        return values[np.isfinite(values)]

    base = moments(1.0)
    slopes = np.array([moments(1 + 1e-6 * (family == f)) - base for f in family.unique()]) / 1e-6
    with pytest.warns(jm.ModelWarning, match="Too few observations"):
        targets = sm.panel_targets(small, panel, names)
    np.testing.assert_allclose(targets.values, base)
    np.testing.assert_allclose(targets.covariance, slopes.T @ slopes * 28 / 27, atol=1e-7)
    with pytest.raises(jm.DataError, match="no moment rests on 7"):
        sm.panel_targets(small, tiny)


def test_the_bootstrap_agrees_with_the_delta_method(rich, lives):
    some = lives[lives["person_id"] < 10_000]
    exact, resampled = (sm.panel_targets(rich, some, draws=draws) for draws in (None, 400))
    np.testing.assert_allclose(resampled.standard_errors, exact.standard_errors, rtol=0.15)


def test_first_stage_undoes_the_grid(rich, lives):
    wrong = {"entrants": 0.1, "log_wage_mean": 0.0, "log_wage_sd": 1.0, "wage_correlation": 0.0}
    fitted = sm.fit_populations(
        rich.replace({f"men.{name}": value for name, value in wrong.items()}), lives, binned=True
    )
    np.testing.assert_allclose(fitted.men.entrants / 0.2, rich.men.entrants / 0.29, atol=0.01)
    for name in list(wrong)[1:]:
        np.testing.assert_allclose(getattr(fitted.men, name), getattr(rich.men, name), atol=0.02)


@pytest.fixture(scope="module")
def lognormal(small):
    """Singles with continuous wages from the model's process, of which 40% are blank."""
    rng, people, parts = np.random.default_rng(0), 20_000, []
    for offset, sex in enumerate(("men", "women")):
        process = {
            name: np.asarray(x.value) for name, x in getattr(small, sex).parameters().items()
        }
        education, score = rng.integers(0, 2, people), rng.normal(size=people)
        for age in range(4):
            if age:
                rho = process["wage_correlation"][age - 1, education]
                score = rho * score + np.sqrt(1 - rho**2) * rng.normal(size=people)
            mean, sd = (process[name][age, education] for name in ("log_wage_mean", "log_wage_sd"))
            columns = {
                "person_id": np.arange(people) + offset * people,
                "education": np.array([LOW, HIGH])[education],
                "wage": np.where(rng.random(people) < 0.4, np.nan, np.exp(mean + sd * score)),
            }
            parts.append(pd.DataFrame(columns).assign(sex=sex, wave=age, age=22 + 2 * age))
    blank = dict.fromkeys(("partner_id", "partner_age", "partner_education"), np.nan)
    return pd.concat(parts, ignore_index=True).assign(**blank)


@pytest.mark.parametrize("impute", [False, True])
def test_first_stage_recovers_the_process_and_imputation_keeps_it(small, lognormal, impute):
    panel = sm.impute_wages(small, lognormal) if impute else lognormal
    assert panel["wage"].notna().all() == impute
    for name, found in sm.fit_populations(small, panel).parameters().items():
        if "wage_" in name:
            np.testing.assert_allclose(found.value, small.parameters()[name].value, atol=0.03)


def test_spearman_conversion():
    sample = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200_000)
    assert sm.gaussian_correlation(spearmanr(sample).statistic) == pytest.approx(0.6, abs=0.005)
