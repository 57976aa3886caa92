"""Figure 25: the value of college, split into a labour-market part and a marriage-market part."""

import numpy as np
import pandas as pd
from _common import NOTE, economy, years
from _options import save

import jaxmarriage as jm
from jaxmarriage import report

motives = jm.state_economy.college_motives(economy.solve())
sexes = economy.labels()["sex"]
panels = {
    "Gain from college, before its cost": motives.total,
    "In standard deviations of the cost": motives.total / economy.college_cost_sd,
    "Labour market: a life with no marriage": motives.labour,
    "Marriage market: the rest": motives.marriage,
}
figure, axes = report.figure(2, 2, title="Motives for college", note=NOTE, panel_size=(4.6, 3.1))
for panel, (title, values) in zip(axes.flat, panels.items(), strict=True):
    panel.plot(years, values, label=[sex.capitalize() for sex in sexes], linewidth=2)
    panel.set_title(title, fontsize=11)
report.shared_legend(figure)
save("figure_25", figure)

paper = jm.shi_figures.published("college_value_gain")
parts = {"total": "total", "labour": "no_marriage", "marriage": "residual"}
rows = [
    {"sex": sex, "part": part, "year": year, "paper": figure_reading}
    | {"ours": np.asarray(getattr(motives, part))[years.index(year), column]}
    for column, sex in enumerate(sexes)
    for part, key in parts.items()
    for year, figure_reading in zip(paper["years"], paper[sex][key], strict=True)
]
save("college_motives", pd.DataFrame(rows).set_index(["sex", "part", "year"]))
