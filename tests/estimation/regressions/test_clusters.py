"""Coefficients that rest on few clusters, and tests by resampling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import jaxmarriage as jm


def panel(reformers, states=20):
    data = pd.DataFrame(
        [(s, y) for s in range(states) for y in range(1, 11)], columns=["state", "year"]
    )
    data["reform_year"] = np.where(data.state < reformers, 6, np.nan)
    data["post"] = (data.year >= data.reform_year) * 1.0
    return data.assign(y=np.random.default_rng(0).normal(size=len(data)))


@pytest.mark.parametrize("reformers", [1, 2, 18, 19])
def test_one_or_two_clusters_give_no_ordinary_error(reformers):
    data = panel(reformers)
    with pytest.warns(jm.ModelWarning, match="One or two clusters.*randomisation"):
        assert np.isnan(jm.event_study(data, "y", bins=(1,)).standard_errors["1+"])
    with pytest.warns(jm.ModelWarning, match="One or two clusters.*wild"):
        found = jm.regress(data, "y", "post", effects=["state", "year"], clusters="state")
    assert np.isnan(found.standard_errors["post"])
    assert np.isfinite(found.estimates["post"])


def test_a_few_clusters_get_an_error_and_a_note():
    found = jm.event_study(panel(4), "y", bins=(1,))
    assert np.isfinite(found.standard_errors["1+"])
    assert "as few as" in found.summary()


def test_randomisation_gives_one_reformers_rank():
    data = panel(1)
    changes = np.diff(data.y.to_numpy().reshape(20, 2, 5).mean(axis=2)).ravel()
    sizes = np.abs(changes - changes.mean())
    found = jm.event_study(data, "y", bins=(1,), test="randomisation", draws=9999).to_frame()
    assert found.p_value["1+"] == pytest.approx(np.mean(sizes >= sizes[0]), abs=0.015)


def test_the_wild_bootstrap_equals_refitting_each_draw():
    data, formula = panel(8), "y ~ post + C(state) + C(year)"

    def ratio(y):
        fit = smf.ols(formula, data.assign(y=y)).fit(
            cov_type="cluster", cov_kwds={"groups": data.state}
        )
        return abs(fit.tvalues["post"])

    null = smf.ols("y ~ C(state) + C(year)", data).fit()
    webb = np.sqrt([0.5, 1.0, 1.5] * 2) * np.repeat([1, -1], 3)
    signs = np.random.default_rng(0).choice(webb, (20, 50))[data.state, 1:]
    beyond = sum(ratio(null.fittedvalues + null.resid * x) >= ratio(data.y) for x in signs.T)
    options = {"test": "wild", "draws": 49}
    study = jm.event_study(data, "y", bins=(1,), **options)
    plain = jm.regress(data, "y", "post", effects=["state", "year"], clusters="state", **options)
    assert study.to_frame().p_value.item() == plain.to_frame().p_value.item() == (1 + beyond) / 50


def test_a_code_for_never_is_questioned():
    data = panel(8).fillna(0)
    with pytest.warns(jm.ModelWarning, match="never=0"):
        jm.event_study(data, "y", bins=(1,))


def test_coefficients_become_targets_with_their_degrees_of_freedom():
    targets = jm.event_study(panel(10), "y", bins=(1,)).targets("effect_")
    assert targets.names == ("effect_1+",)
    assert targets.degrees_of_freedom == pytest.approx(19)
