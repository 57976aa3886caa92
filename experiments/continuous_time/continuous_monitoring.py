"""How much of the paper's "continuous monitoring" effect is numerical error.

The effect is the change from discrete to continuous time at the naive parameters. The paper's
schemes give one size for it, and exact solutions of the same two models give another.
"""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

YEARS, MOMENTS = [1950, 2000], ["married", "prob_divorce"]


def moments(model: jm.Model) -> pd.Series:
    return pd.Series(jm.sweep(model, year=YEARS).to_frame().set_index("year")[MOMENTS].unstack())


table = pd.DataFrame(
    {
        f"{name}, {scheme}": moments(model(scheme=scheme))
        for scheme in ("paper", "exact")
        for name, model in (("discrete", jm.DiscreteTime), ("continuous", jm.ContinuousTime))
    }
)
for scheme in ("paper", "exact"):
    table[f"effect, {scheme}"] = table[f"continuous, {scheme}"] - table[f"discrete, {scheme}"]
table["share that is error"] = 1 - table["effect, exact"] / table["effect, paper"]
print(table.T.round(4).to_string())
save("continuous_monitoring", table)

steps = [1000.0, 10.0, 1.0, 0.1, 0.01]
by_step = [
    moments(jm.ContinuousTime(scheme="paper", nodes=20_001, pseudo_time_step=s)) for s in steps
]
figure, axes = report.figure(
    1,
    2,
    title="The paper's pseudo-time step changes the answer",
    note="Naive parameters, year 2000. The paper's scheme has 20,001 nodes here.",
    panel_size=(5.2, 3.2),
)
for panel, name, title in zip(axes, MOMENTS, ("Share married", "Chance of divorce"), strict=True):
    cell, values = (name, 2000), table.T
    panel.semilogx(steps, [x[cell] for x in by_step], "o-", label="Paper's scheme", **report.MODEL)
    panel.axhline(values[cell]["continuous, exact"], label="Continuous, exact", color="black")
    panel.axhline(values[cell]["discrete, exact"], label="Discrete, exact", **report.REFERENCE)
    panel.set(title=title, xlabel="Pseudo-time step Δ")
report.shared_legend(figure)
save("continuous_monitoring", figure)
