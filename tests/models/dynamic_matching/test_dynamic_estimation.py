"""Round trips through the shared estimator, from distant starts."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
DISTANT = {
    "divorce_cost": 2.0,
    "education_output": 0.3,
    "women.single_flow[from_period=0]": -0.3,
    "women.single_flow[from_period=2]": -0.3,
    "men.single_flow[from_period=0,education=high]": 0.8,
    "men.single_flow[from_period=2,education=high]": 0.8,
    "order_output[husband_order=later]": 0.0,
    "order_output[husband_order=first,wife_order=later]": 0.0,
}
DISTANT_SHARES = {"share_level": -0.5}
DISTANT_LATENT = {"men.latent_flow": 0.3, "men.latent_share": 0.6}


def economy(kind):
    """The truth, and the distant values of the parameters to free."""
    if kind == "latent":
        latent = {"men.latent_types": 2, "men.latent_flow": [1.2], "men.latent_share": [0.35]}
        return jm.DynamicMatching.preset("small", **latent), DISTANT | DISTANT_LATENT
    distant = DISTANT if kind == "clearing" else DISTANT | DISTANT_SHARES
    return jm.DynamicMatching.preset("small", mode=kind), distant


def true_values(truth, names):
    cells = {
        cell: value
        for found in truth.parameters().values()
        for cell, value in zip(found.layout.cells(), np.ravel(found.value), strict=True)
    }
    return {name: cells[name] for name in names}


def test_exact_moments_recover_the_parameters_of_a_cleared_market():
    truth, distant = economy("clearing")
    observable = ("married_men", "married_women", "divorce_hazard", "divorce_hazard_by_order")
    observable += ("sorting", "sorting_by_order", "divorce_hazard_by_education")
    targets = jm.Targets({name: truth.moments()[name] for name in observable})
    fit = jm.estimate(truth.replace(distant), targets, free=list(distant), weights="identity")
    assert fit.converged
    assert np.abs(fit.estimates - pd.Series(true_values(truth, fit.names))).max() < 1e-5


@pytest.mark.parametrize("kind", ["shares", "clearing", "latent"])
def test_the_truth_passes_a_joint_wald_test_on_simulated_panels(kind):
    truth, distant = economy(kind)
    # A positive flow orders the two latent types; its mirror image has the same likelihood.
    free = {name: (0, None) if "latent_flow" in name else None for name in distant}
    p_values = []
    for seed in range(5):
        fit = jm.estimate(truth.replace(distant), truth.simulate(seed, 50_000), free)
        assert fit.converged
        assert not fit.unidentified
        p_values.append(fit.wald_test(true_values(truth, fit.names)).p_value)
    print(kind, len(fit.names), "parameters; p-values", np.round(p_values, 3))
    assert sum(p > 0.01 for p in p_values) >= 4


@pytest.mark.parametrize("script", ["choo_siow_surplus", "divorce_costs"])
def test_experiments_on_real_data_run(script, shared_data, tmp_path):
    path = ROOT / "experiments" / "dynamic_matching" / f"{script}.py"
    command = [sys.executable, path, "--data", shared_data, "--output", tmp_path]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    table = pd.read_csv(tmp_path / f"{script}.csv", index_col=0)
    if script == "choo_siow_surplus":
        assert table.isna().to_numpy().sum() == 1046
        assert table.iloc[0, 0] == pytest.approx(np.log(22704**2 / (1010132 * 790793)))
    else:
        assert table["standard error"].between(0, 1).all()
