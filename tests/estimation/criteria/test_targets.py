import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmarriage as jm
from tests.toys import Couple


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(0)
    state = random.integers(60, size=1500)
    married = random.normal(size=60)[state] + random.normal(size=1500) > 0
    columns = {"year": random.choice([1980, 1990], 1500), "weight": random.uniform(1, 3, 1500)}
    return pd.DataFrame({"state": state, "married": married, **columns})


def test_clustered_means_match_statsmodels_and_the_bootstrap(people):
    design = {"weight": "weight", "cluster": "state"}
    targets = jm.Targets.from_means(people, ["married"], by="year", **design)
    peer = sm.WLS(people.married * 1.0, pd.get_dummies(people.year) * 1.0, people.weight).fit(
        cov_type="cluster", cov_kwds={"groups": people.state, "use_correction": False}
    )
    assert targets.names == ("married[year=1980]", "married[year=1990]")
    np.testing.assert_allclose(targets.values, peer.params)
    np.testing.assert_allclose(targets.covariance, peer.cov_params() * 60 / 59)
    married, late = people.married.to_numpy(), people.year.to_numpy() == 1990

    def shares(frame, weights):
        return {"married": [np.average(married[k], weights=weights[k]) for k in (~late, late)]}

    resampled = jm.Targets.from_data(people, shares, draws=2000, **design)
    np.testing.assert_allclose(resampled.values, peer.params)
    np.testing.assert_allclose(resampled.covariance, targets.covariance, rtol=0.1)


def test_a_statistic_that_ignores_its_weights_is_refused(people):
    with pytest.raises(jm.InputError, match="same in every resample"):
        jm.Targets.from_data(people, lambda frame, _: {"m": frame.married.mean()}, draws=5)


def test_names_series_and_missing_cells_reach_the_same_cells():
    table = np.array([[0.9, np.nan, 0.7], [0.6, 0.5, np.nan]])
    index = pd.MultiIndex.from_product([[1, 2, 3], ["men", "women"]], names=["duration", "sex"])
    for value in (table, pd.Series(table.T.ravel(), index)):
        targets = jm.Targets({"value": value}, {"value": 0.1}, missing="drop")
        frame = jm.Problem(Couple(), targets, ["wife.patience"]).targets.to_frame().sort_index()
        assert frame.value.tolist() == [0.9, 0.7, 0.6, 0.5]
        assert frame.index[1] == "value[sex=men,duration=3]"
        np.testing.assert_allclose(frame.standard_error, 0.1)
    with pytest.raises(jm.InputError, match=r"shape \(3, 2\)"):
        jm.Problem(Couple(), {"value": np.ones((3, 2))}, ["wife.patience"])


def test_a_covariance_is_matched_by_name_and_survives_selection():
    named = pd.DataFrame([[4.0, 1], [1, 9]], index=["b[x=1]", "a"], columns=["b[x=1.0]", "a"])
    targets = jm.Targets({"a": 1, "b[x=1]": 2}, covariance=named)
    np.testing.assert_array_equal(targets.covariance, [[9, 1], [1, 4]])
    assert targets.drop("a").standard_errors.tolist() == [2]
    joined = targets.join(jm.Targets({"c": 3}, [0.5]))
    np.testing.assert_array_equal(joined.select("b", "c").covariance, [[4, 0], [0, 0.25]])
    assert not targets.join(jm.Targets({"c": 3})).has_covariance


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semi-definite.*eigenvalue -1"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": [[1, 0], [0, -1]]}, "diagonal at b is -1"),
        ({"covariance": [[1, np.nan], [np.nan, 1]]}, "of a and b is nan"),
        ({"covariance": [[1]]}, "2×2"),
        ({"standard_errors": [1, -1]}, "standard error of b is -1"),
        ({"standard_errors": [1, 1, 1]}, "3 standard errors for 2"),
        ({"standard_errors": {"aa": 1}}, "Did you mean 'a'"),
        ({"standard_errors": 1, "covariance": np.eye(2)}, "not both"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.Targets({"a": 1.0, "b": 2.0}, **options)


def test_too_few_resamples_for_optimal_weights_are_questioned(people):
    with pytest.warns(jm.ModelWarning, match="draws = 9 is few for 2 moments"):
        jm.Targets.from_data(people, lambda _, weights: {"m": weights[:2]}, draws=9)
