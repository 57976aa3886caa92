"""The fits behind the US economies' defaults, restored without a solve."""

import functools
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.estimates.targets import us_targets
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.results.conclusion import restore
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.models.state_economy import CareerEconomy, StateEconomy

if TYPE_CHECKING:
    import pandas as pd

_NOTE = (
    "The errors of the traced series and of marital status are assumed, and the model misses many "
    "targets by more than their errors. Bands cover those errors, and not the model's own."
)


@functools.cache
def us_fit(careers: bool = False) -> Fit:
    """Our estimate of `StateEconomy`, as a fit with its covariance.

    `us_fit().model` is `StateEconomy()`, and `us_fit().predict(function)` gives a band for any
    function of it. The first call takes some seconds.

    Args:
        careers: Give that of `CareerEconomy`. Its Jacobian is that of a coarser version.
    """
    name, kind = ("career_economy", CareerEconomy) if careers else ("state_economy", StateEconomy)
    path = resources.files("jaxmarriage.estimates") / f"{name}.npz"
    with path.open("rb") as file, np.load(file) as archive:
        stored = dict(archive)
    free = dict(zip(stored["names"].tolist(), map(tuple, stored["bounds"].T), strict=True))
    targets, weights = us_targets(careers)
    return restore(
        Problem(kind(), targets, free, weights),
        stored["moments"],
        stored["jacobian"].astype(float),
        _NOTE,
        optimiser=str(stored["optimiser"]),
        evaluations=int(stored["evaluations"]),
        rejected=int(stored["rejected"]),
        history=stored["history"],
        converged=bool(stored.get("converged", True)),
        message=str(stored.get("message", "")),
    )


def us_answers() -> "pd.DataFrame":
    """What the estimate of `CareerEconomy` says of wives' work, the law and taxes.

    The rows are by question and year, in percentage points, with an `estimate`, its
    `standard_error` and the `draws` behind that, which are its degrees of freedom. They are
    stored, as `experiments/career_economy/questions.py` wrote them.
    """
    import pandas as pd

    with (resources.files("jaxmarriage.estimates") / "career_answers.csv").open("rb") as file:
        return pd.read_csv(file, index_col=["question", "year"])
