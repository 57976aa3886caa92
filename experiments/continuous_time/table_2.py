"""Table 2: the process for match quality, re-estimated on the six moments of Table B.1.

The paper does not state its weights, so two common choices are tried with each scheme.
"""

import warnings

import pandas as pd

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage.data import us_marriage

targets = jm.Targets({n: x for n, x in us_marriage.moments().items() if "survival" not in n})
free = jm.ContinuousTime().default_free()

rows: dict[str, dict] = {
    label: {name: float(getattr(jm.ContinuousTime.preset(preset), name)) for name in free}
    for label, preset in (("published, naive", "naive"), ("published, estimated", "paper"))
}
warnings.simplefilter("ignore", jm.ModelWarning)  # the table says which searches converged
for scheme in ("paper", "exact"):
    model = jm.Scenarios(jm.ContinuousTime.preset("paper", scheme=scheme), year=[1950, 2000])
    for weights in ("identity", "relative"):
        fit = jm.estimate(model, targets, free, weights)
        rows[f"{scheme} scheme, {weights} weights"] = {**fit.estimates, "converged": fit.converged}

table = pd.DataFrame.from_dict(rows, orient="index")
print(table.round(3).to_string())
save("table_2", table)
