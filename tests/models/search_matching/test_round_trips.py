import numpy as np
import pytest

import jaxmarriage as jm

pytestmark = pytest.mark.slow

sm = jm.search_matching
DISTANT = {
    "meeting_rate": 0.5,
    "marriage_cost": 0.0,
    "marriage_shock_scale": 2.5,
    "public_good_weight": 1.0,
    "education_gain": 0.0,
    "age_gain": 0.0,
}


def truth(model, names):
    cells = {
        cell: value
        for found in model.parameters().values()
        for cell, value in zip(found.layout.cells(), np.ravel(found.value), strict=True)
    }
    return {name: float(cells[name]) for name in names}


def test_exact_moments_give_back_all_fourteen_parameters(small):
    targets = jm.Targets(small.moments())
    fit = jm.estimate(small.replace(DISTANT), targets, small.default_free(), weights="relative")
    assert len(fit.estimates) == 14
    for name, value in truth(small, fit.estimates.keys()).items():
        assert fit.estimates[name] == pytest.approx(value, abs=1e-5), name


def test_wald_test_of_the_truth_on_simulated_panels(small):
    p_values = []
    for seed in range(5):
        targets = sm.panel_targets(small, small.simulate(seed, 200_000))
        fit = jm.estimate(small.replace(DISTANT), targets, small.default_free(), weights="optimal")
        p_values.append(fit.wald_test(truth(small, fit.estimates.keys())).p_value)
    print("p-values:", p_values)
    assert sum(p > 0.01 for p in p_values) >= 4
