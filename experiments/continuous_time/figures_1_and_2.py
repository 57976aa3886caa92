"""Figures 1 and 2: the steady states of 1950–2020 in continuous and in discrete time."""

import numpy as np

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

years = np.arange(1950, 2021)
continuous = jm.sweep(jm.ContinuousTime.preset("paper"), year=years)
discrete = jm.sweep(jm.DiscreteTime.preset("paper"), year=years)

figures = {
    1: {"married": "Share married", "utility_gap": "v(p, w, 2) − v(p, w, 1)"},
    2: {"prob_divorce": "Annual chance of divorce", "prob_marriage": "Annual chance of marriage"},
}
for number, panels in figures.items():
    figure, axes = report.figure(1, 2, title=f"Figure {number}, by the paper's schemes")
    for panel, (name, title) in zip(axes, panels.items(), strict=True):
        panel.plot(years, continuous[name], label="Continuous time", **report.MODEL)
        panel.plot(years, discrete[name], label="Discrete time", **report.REFERENCE)
        panel.set(title=title, xlabel="Year")
    axes[0].legend(frameon=False)
    save(f"figure_{number}", figure)

print(continuous.to_frame().set_index("year").loc[::10, [*figures[1], *figures[2]]].round(3))
