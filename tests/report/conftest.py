import numpy as np
import pytest

import jaxmarriage as jm
from tests.report.subjects import MARKUP, Hazards, Wide


@pytest.fixture(scope="session")
def fit():
    data = {MARKUP: 0.7, "survival": [0.8, 0.75, 0.7]}
    targets = jm.Targets(data, standard_errors=[0.01] * 4)
    return jm.estimate(Hazards(), targets, ["marriage_rate", "divorce_rate"], "optimal")


def estimate_wide():
    truth = Wide().solve().to_frame()["value"]
    noise = np.random.default_rng(1).normal(0, 0.01, len(truth))
    targets = jm.Targets(truth + noise, standard_errors=0.01)
    return jm.estimate(Wide(), targets, ["effect"], "diagonal")


@pytest.fixture(scope="session")
def wide_fit():
    return estimate_wide()
