import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import jaxmarriage as jm
from jaxmarriage.core import InputError, Panel


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=60) for name in ("x", "y")}
    columns |= {"w": rng.uniform(0.5, 3, 60), "group": rng.choice(list("abcdef"), 60)}
    return pd.DataFrame(columns | {"year": rng.integers(1990, 2000, 60).astype(float)})


def test_clustered_regression_with_effects_and_blanks_matches_statsmodels(frame):
    frame.loc[3, "x"] = frame.loc[7, "group"] = np.nan
    options = {"weights": "w", "effects": "year", "clusters": "group"}
    with pytest.raises(InputError, match=r"2 rows have a blank in 'x', 'group'.*position 3"):
        jm.regress(frame, "y", "x", **options)
    ours = jm.regress(frame, "y", "x", missing="drop", **options)
    complete = frame.dropna()
    peer = smf.wls("y ~ x + C(year)", complete, weights=complete.w).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(complete.group)[0]}
    )
    assert ours.estimates["x"] == pytest.approx(peer.params["x"], rel=1e-10)
    assert ours.standard_errors["x"] == pytest.approx(peer.bse["x"], rel=1e-10)
    assert "2 rows" in ours.summary()


def test_badly_scaled_and_collinear_regressors(frame):
    frame = frame.assign(square=frame.year**2, twice=2 * frame.x, zero=0.0)
    ours = jm.regress(frame, "y", ["square", "year", "x", "twice", "zero"])
    peer = smf.ols("y ~ I((year - 1995)**2) + I(year - 1995) + x", frame).fit(cov_type="HC1")
    assert ours.estimates["square"] == pytest.approx(peer.params.iloc[1], rel=1e-8)
    assert ours.standard_errors["square"] == pytest.approx(peer.bse.iloc[1], rel=1e-8)
    reasons = {name: reason[:5] for name, reason in ours.undefined.items()}
    assert reasons == {"x": "colli", "twice": "colli", "zero": "empty"}
    assert np.isnan(ours.estimates["x"])


def test_first_and_second_derivatives_through_regressors_and_weights():
    x = np.linspace(0.1, 2, 9)

    def columns(p, xp):
        return {"y": xp.sin(p * x), "x": x**p, "mass": xp.exp(-p * x) * (x > 0.2)}

    def ours(p):
        return jm.regress(columns(p, jnp), "y", "x", weights="mass").moments("b_")["b_x"]

    def polyfit(p):
        data = columns(p, np)
        return np.polyfit(data["x"], data["y"], 1, w=np.sqrt(data["mass"]))[0]

    slope, curvature = jax.jit(lambda p: jax.jvp(jax.grad(ours), (p,), (1.0,)))(1.3)
    down, middle, up = (polyfit(1.3 + step) for step in (-1e-4, 0, 1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-6)
    assert curvature == pytest.approx((up - 2 * middle + down) / 1e-8, rel=1e-5)


def test_a_traced_panel_gives_the_same_result_as_its_table():
    rng = np.random.default_rng(1)
    present = rng.uniform(size=(12, 5)) < 0.8
    columns = {"wage": np.where(present, rng.normal(size=(12, 5)), np.nan)}
    columns |= {"college": rng.integers(0, 2, 12), "couple": 1000 + np.arange(12) // 2}
    panel = Panel(columns, np.arange(5), time_name="age", present=present)

    def study(data):
        return jm.regress(data, "wage", ["college", "age"], clusters="couple")

    expected = study(panel.to_frame()).to_frame()
    pd.testing.assert_frame_equal(jax.jit(study)(panel).to_frame(), expected)
    assert np.isfinite(expected.to_numpy()).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regressors": ["x", "x"]}, "each once"),
        ({"regressors": "group"}, "not a number"),
        ({"weights": "x"}, "negative weight"),
        ({"weights": np.ones(60)}, "by name"),
        ({"errors": "clustered"}, "needs clusters"),
        ({"missing": "skip"}, "'raise' or 'drop'"),
    ],
)
def test_bad_input_is_named(frame, arguments, message):
    with pytest.raises(InputError, match=message):
        jm.regress(frame, "y", **arguments)
