import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.models.search_matching.counterfactual import gini

sm = jm.search_matching


def assert_counts_match(rows, columns, expected):
    """Each person is in a cell at most once, so counts are close to Poisson or tighter."""
    codes = [
        rows[name].cat.codes if "education" in name
        else (rows[name] - 22) // 2 if "age" in name.split("_")
        else rows[name]
        for name in columns
    ]  # fmt: skip
    counts = np.zeros(expected.shape)
    np.add.at(counts, tuple(np.asarray(code, int) for code in codes), 1)
    assert not counts[expected == 0].any()
    z = (counts - expected)[expected > 0] / np.sqrt(expected[expected > 0])
    assert np.abs(z).max() < 4.5
    assert np.sqrt(np.mean(z**2)) < 1.4


@pytest.mark.parametrize("sex", ["men", "women"])
def test_lives_match_the_stocks(rich, solved, lives, sex):
    rows = lives[lives["sex"] == sex]
    scale = rows["person_id"].nunique() / float(getattr(rich, sex).entrants.sum())
    own = ["age", "education", "wage_bin"]
    partner = [f"partner_{name}" for name in own]
    assert_counts_match(rows[~rows["married"]], own, scale * np.asarray(solved[f"singles_{sex}"]))
    columns = own + partner if sex == "men" else partner + own
    assert_counts_match(rows[rows["married"]], columns, scale * np.asarray(solved.couples))


@pytest.mark.parametrize("sex", ["men", "women"])
def test_realised_utility_matches_the_bellman_values(rich, solved, lives, sex):
    rows = lives[lives["sex"] == sex]
    flows = rows["utility"] * float(rich.discount_factor) ** rows["wave"]
    lifetime = flows.groupby(rows["person_id"]).sum()
    single = rows.groupby("person_id")["married"].first().eq(False)
    assert abs(lifetime.mean() - sm.outcomes(solved)[f"welfare_{sex}"]) < 3.5 * lifetime.sem()
    first = rows[rows["wave"] == 0].set_index("person_id")[single]
    values = np.asarray(solved[f"value_single_{sex}"])[0]
    surprise = lifetime[single] - values[first["education"].cat.codes, first["wage_bin"]]
    assert abs(surprise.mean()) < 3.5 * surprise.sem()


def test_outcomes_match_simulated_couples(rich, solved, lives):
    found, rows = sm.outcomes(solved), lives[lives["married"] & (lives["sex"] == "men")]
    income = rows["wage"] + rows["wife_hours"] * rows["partner_wage"]
    educations = rows["education"].cat.codes, rows["partner_education"].cat.codes
    weight = np.asarray(rich.public_good_weight)[educations]
    expected = {
        "same_education": np.mean(educations[0] == educations[1]),
        "age_correlation": rows["age"].corr(rows["partner_age"]),
        "log_wage_correlation": np.log(rows["wage"]).corr(np.log(rows["partner_wage"])),
        "wife_hours": rows["wife_hours"].mean(),
        "public_spending": np.mean(weight / (1 + weight) * income),
    }
    for name, value in expected.items():
        assert float(found[name]) == pytest.approx(value, abs=0.015), name


def test_gini_is_half_the_relative_mean_difference():
    income, mass = np.random.default_rng(0).integers(1, 6, (2, 30)).astype(float)
    share = mass / mass.sum()
    expected = share @ np.abs(income[:, None] - income) @ share / (2 * share @ income)
    assert float(gini(income, mass)) == pytest.approx(expected)


def test_compare(small):
    lonely = small.replace(marriage_cost=30.0)
    richer = lonely.replace({"men.log_wage_mean": small.men.log_wage_mean + np.log(1.1)})
    table = sm.compare(lonely, {"richer": richer})
    assert table.loc["consumption_equivalent_men", "richer"] == pytest.approx(0.1, abs=1e-8)
    assert table.loc["consumption_equivalent_women", "richer"] == pytest.approx(0.0, abs=1e-8)
    change = sm.counterfactual(small, wife_share=0.7)["change"]
    assert change["welfare_women"] > 0 > max(change["welfare_men"], change["husband_private_share"])
    with pytest.raises(jm.InputError, match="not a SearchMatching"):
        sm.compare(small, {"wives": {"wife_share": 0.7}})
