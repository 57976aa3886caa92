import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmarriage as jm
from jaxmarriage.core import DataError, InputError, ModelWarning
from jaxmarriage.estimation.regressions.event_study import bin_labels, event_study_arrays
from reference_checks import load_cases

YEARS = np.arange(1970, 1984)
REFORMS = np.array([np.inf, 1973, 1975, 1975, 1979, 1960, np.inf, 1981])
BINS = (-1, 1, 3, 6)
RANDOM = np.random.default_rng(0)
OUTCOME = RANDOM.normal(size=(8, 14))
WEIGHTS = RANDOM.uniform(1, 50, size=(8, 14))


@pytest.fixture
def frame():
    state, year = np.indices(OUTCOME.shape).reshape(2, -1)
    reform = np.where(np.isinf(REFORMS), np.nan, REFORMS)[state]
    columns = {"state": np.array(list("abcdefgh"))[state], "year": YEARS[year]}
    columns |= {"reform_year": reform, "y": OUTCOME.ravel(), "people": WEIGHTS.ravel()}
    return pd.DataFrame(columns | {"region": state // 2})


def statsmodels_fit(frame, trend=0, **options):
    since = pd.cut(frame.year - frame.reform_year + 1, [*BINS, np.inf], right=False)
    states = pd.get_dummies(frame.state, drop_first=True).to_numpy(float)
    trends = [states * (frame[["year"]].to_numpy() - 1975) ** d for d in range(trend + 1)]
    design = np.hstack([pd.get_dummies(since), pd.get_dummies(frame.year), *trends])
    return sm.WLS(frame.y.to_numpy(), design, frame.people.to_numpy()).fit(use_t=True, **options)


@pytest.mark.parametrize(("trend", "errors"), [(0, "clustered"), (2, "robust"), (1, "classical")])
def test_an_unbalanced_shuffled_panel_matches_statsmodels(frame, trend, errors):
    frame = frame.sample(frac=0.9, random_state=1)
    frame.loc[frame.index[:5], "y"] = np.nan
    complete = frame.dropna(subset="y")
    options = {
        "clustered": {"cov_type": "cluster", "cov_kwds": {"groups": complete.region}},
        "robust": {"cov_type": "HC1"},
        "classical": {},
    }
    peer = statsmodels_fit(complete, trend, **options[errors])
    ours = jm.event_study(
        frame,
        "y",
        weights="people",
        bins=BINS,
        trend=trend,
        errors=errors,
        clusters="region",
        count_nested=True,
    )
    expected = np.column_stack([peer.params, peer.bse, peer.pvalues, peer.conf_int()])[:4]
    np.testing.assert_allclose(ours.to_frame(), expected, rtol=1e-8)
    np.testing.assert_allclose(ours.covariance, peer.cov_params()[:4, :4], rtol=1e-8)
    assert ours.fit.adjusted_r_squared == pytest.approx(peer.rsquared_adj)
    assert "5 rows with a blank outcome" in ours.summary()


@pytest.mark.parametrize("column", [0, *(pytest.param(c, marks=pytest.mark.slow) for c in (1, 2))])
def test_wolfers_table_2(column, shared_data, reference_folder):
    outcome = load_cases(reference_folder / "wolfers.json", shared_data)[column].check()
    assert outcome.passed, str(outcome)


def test_padding_and_an_empty_bin_leave_values_and_gradients_alone(frame):
    def first_bin(outcome, weights, reforms):
        fit = event_study_arrays(
            outcome, reforms, YEARS, weights=weights, bins=(*BINS, 99), count_nested=True
        )
        return fit.coefficients[1, 0], fit

    stacked = np.stack([OUTCOME, 2 * OUTCOME, OUTCOME], axis=-1)
    stacked[0, 0, 2] = np.nan
    padded = np.concatenate([stacked, np.full((1, 14, 3), np.nan)])
    weights = np.vstack([WEIGHTS, np.zeros(14)])
    gradient = jax.jit(jax.grad(first_bin, (0, 1), has_aux=True))
    (by_outcome, by_weight), fit = jax.device_get(gradient(padded, weights, np.r_[REFORMS, np.nan]))

    peer = statsmodels_fit(frame, cov_type="cluster", cov_kwds={"groups": frame.state})
    np.testing.assert_allclose(fit.coefficients[:4, :2], np.outer(peer.params[:4], [1, 2]))
    np.testing.assert_allclose(fit.covariance[:4, 0, :4, 1], 2 * peer.cov_params()[:4, :4])
    assert np.isnan(fit.coefficients[4]).all()
    assert fit.empty.tolist() == [False] * 4 + [True]
    assert np.isnan(fit.coefficients[:, 2]).all(), "a NaN outcome is not a missing cell"

    direction = RANDOM.normal(size=OUTCOME.size)
    for name, slope in (("y", by_outcome[:8, :, 0]), ("people", by_weight[:8])):
        up, down = (
            statsmodels_fit(frame.assign(**{name: frame[name] + step * direction})).params[1]
            for step in (1e-4, -1e-4)
        )
        assert slope.ravel() @ direction == pytest.approx((up - down) / 2e-4, rel=1e-6)
    assert not by_outcome[8].any()
    assert not by_outcome[..., 1:].any()
    assert np.isfinite(by_weight).all()


def test_collinear_bins_are_nan_with_the_reason(frame):
    # Only the state that reformed in 1960 reaches the last bin, and it never leaves it.
    reforms = dict.fromkeys("abcdefgh") | {"b": 1981, "f": 1960}
    with pytest.warns(ModelWarning, match=r"3-5|6\+ is collinear"):
        study = jm.event_study(frame, "y", reform_year=reforms, bins=BINS)
    assert list(study.undefined) == ["6+"]
    assert np.isnan(study.fit.coefficients).tolist() == [False, False, False, True]
    with pytest.warns(ModelWarning):
        together = jm.event_study(frame.assign(reform_year=1976), "y", bins=BINS)
    assert np.isnan(together.fit.coefficients).all()


def test_codes_for_never_are_declared_or_flagged(frame):
    expected = jm.event_study(frame, "y", bins=BINS).fit.coefficients
    coded = frame.fillna({"reform_year": 0})
    with pytest.raises(DataError, match=r"a \(0\).*never="):
        jm.event_study(coded, "y", bins=BINS)
    declared = jm.event_study(coded, "y", bins=BINS, never=0)
    np.testing.assert_array_equal(declared.fit.coefficients, expected)
    with pytest.warns(ModelWarning, match="1984"):
        jm.event_study(frame.fillna({"reform_year": 1984}), "y", bins=BINS)


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("year", 1971, {}, "'a' has 2 rows for 1971"),
        ("year", np.nan, {}, "year = nan at position 0 is blank"),
        ("reform_year", 1975, {}, "varies within 'a'"),
        ("y", "n/a", {}, "y = 'n/a' at position 0 is not a number"),
        ("y", np.inf, {}, "infinite"),
        ("people", -1, {"weights": "people"}, "negative weight"),
        ("people", np.nan, {"weights": "people"}, "is blank"),
        ("y", 0, {"weights": "peeple"}, "Did you mean 'people'"),
        ("y", 0, {"reform_year": {"a": 1970}}, "lacks b, c"),
        ("y", 0, {"bins": (4, 1)}, "increasing"),
        ("y", 0, {"trend": -1}, "trend = -1"),
        ("y", 0, {"errors": "cluster"}, "Did you mean 'clustered'"),
    ],
)
def test_bad_input_is_named(frame, column, value, options, message):
    frame[column] = [value, *frame[column][1:]]
    with pytest.raises(InputError, match=message):
        jm.event_study(frame, "y", **options)


def test_labels_and_shapes():
    assert bin_labels() == ("1-3", "4-6", "7-9", "10-12", "13+")
    assert bin_labels((-3, 0, 1)) == ("-3 to -1", "0", "1+")
    with pytest.raises(InputError, match="states along its first axis"):
        event_study_arrays(OUTCOME.T, REFORMS, YEARS)


def test_the_gradient_lowers_for_cuda():
    def total(outcome, weights):
        return event_study_arrays(outcome, REFORMS, YEARS, weights=weights).coefficients.sum()

    exported = jax.export.export(jax.jit(jax.grad(total, (0, 1))), platforms=["cuda"])
    assert "callback" not in exported(OUTCOME, WEIGHTS).mlir_module()
