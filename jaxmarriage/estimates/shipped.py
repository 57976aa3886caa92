"""The fit behind `StateEconomy`'s defaults, restored without a solve."""

import functools
from importlib import resources

import numpy as np

from jaxmarriage.estimates.targets import us_targets
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.results.conclusion import restore
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.models.state_economy import StateEconomy

_NOTE = (
    "The errors of the traced series and of marital status are assumed, and the model misses many "
    "targets by more than their errors. Bands cover those errors, and not the model's own."
)


@functools.cache
def us_fit() -> Fit:
    """Our estimate of `StateEconomy`, as a fit with its covariance.

    `us_fit().model` is `StateEconomy()`, and `us_fit().predict(function)` gives a band for any
    function of it. The first call takes some seconds.
    """
    path = resources.files("jaxmarriage.estimates") / "state_economy.npz"
    with path.open("rb") as file, np.load(file) as archive:
        stored = dict(archive)
    free = dict(zip(stored["names"].tolist(), map(tuple, stored["bounds"].T), strict=True))
    targets, weights = us_targets()
    return restore(
        Problem(StateEconomy(), targets, free, weights),
        stored["moments"],
        stored["jacobian"].astype(float),
        _NOTE,
        optimiser=str(stored["optimiser"]),
        evaluations=int(stored["evaluations"]),
        rejected=int(stored["rejected"]),
        history=stored["history"],
    )
