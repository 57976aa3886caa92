"""Beyond the paper: the foreseen path for 1950–2020, beside the separate steady states."""

import numpy as np

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

model, years = jm.ContinuousTime(), np.arange(1950, 2021)
steady = jm.sweep(model, year=years)
path = jm.continuous_time.Transition(economy=model).solve()

titles = {"married": "Share married", "prob_divorce": "Chance of divorce", "threshold": "Threshold"}
figure, axes = report.figure(1, 3, title="Perfect foresight against steady states")
for panel, (name, title) in zip(axes, titles.items(), strict=True):
    panel.plot(years, path[name], label="Transition", **report.MODEL)
    panel.plot(years, steady[name], label="Steady states", **report.REFERENCE)
    panel.set(title=title, xlabel="Year")
axes[0].legend(frameon=False)

print(path.to_frame("married").assign(steady_state=steady["married"]).iloc[::10].round(4))
save("transition", figure)
