"""Divorce costs by duration, fitted by maximum likelihood to US women's first marriages.

The data are the 2002 National Survey of Family Growth; the 2011–13 wave is drawn but not fitted.
Output by education and women's single flows are estimated with the costs.

These data cannot identify:
- the husband's share, except by functional form, since no man's choice is seen. It is set to one
  half, and the level of the costs moves with it, as the refits show;
- men's single flows, or output by marriage order, since no later marriage is dated and no
  husband's past is recorded. They are zero and Table 3;
- the effect of the husband's education on divorce, since it is blank after a divorce. It is
  summed over, and inferred only through the model;
- the discount factor, the scale of the match shock, or latent types. Without latent types, any
  selection of stable couples is read as a cost that rises with duration.
"""

# Constructors convert numbers to the arrays that their fields declare.

import numpy as np
import pandas as pd
from _first_marriages import EDUCATION, as_panel, simulated_lives, statistics, survey_lives

import jaxmarriage as jm
from experiments.common import read, save
from jaxmarriage import report

NEEDS = ("nsfg_2002_women.csv", "raw/nsfg_2011_2013_women.csv")

lives, later_lives = (survey_lives(read(name)) for name in NEEDS)
panel, later_wave = as_panel(lives), as_panel(later_lives)
start = jm.DynamicMatching(
    periods=57,
    observed_periods=30,
    divorce_cost=11.0,
    education_output=-0.6,
    share_level=0.0,
    share_slope=0.0,
    men=jm.dynamic_matching.Population(education=EDUCATION),
    women=jm.dynamic_matching.Population(education=EDUCATION, flow_starts=(0, 3, 6, 9, 14, 20)),
)
sample = start.sample(panel, unknown_partners=True)
free = ["divorce_cost", "education_output"]
free += [f"women.single_flow[from_period={first}]" for first in start.women.flow_starts[:-1]]
fit = jm.estimate(start, sample, free=free, errors="sandwich")
print(fit.summary())

assumptions = {
    "husband's share 0.4": {"share_level": np.log(0.4 / 0.6)},
    "husband's share 0.6": {"share_level": np.log(0.6 / 0.4)},
    "discount factor 0.9": {"discount_factor": 0.9},
}
fits = {"estimate": fit} | {
    label: jm.estimate(fit.model.replace(changes), sample, free=free, errors="sandwich")
    for label, changes in assumptions.items()
}
durations = pd.RangeIndex(1, 11, name="duration")
costs = pd.DataFrame({label: each.model.divorce_cost for label, each in fits.items()}, durations)
costs.insert(1, "standard error", fit.standard_errors.filter(like="divorce_cost").to_numpy())
costs["Denmark, Table 4"] = np.append(jm.DynamicMatching().divorce_cost[:9], np.nan)
print(costs.round(2).to_string())
for label, each in fits.items():
    by_woman = np.asarray(each.model.log_likelihood(sample.data))[sample.index]
    print(f"{label}: mean log-likelihood {np.average(by_woman, weights=sample.weights):.4f}")

figure, axes = report.figure(
    2,
    3,
    title="Divorce costs fitted to US women's first marriages",
    note="National Survey of Family Growth, women aged 25–44, weighted. Bars are 95% intervals. "
    "Sorting is among first marriages that are intact at the interview.",
)
cost = axes[0, 0]
cost.errorbar(durations, costs["estimate"], 1.96 * costs["standard error"], **report.MODEL)
cost.plot(costs["Denmark, Table 4"], label="Denmark, Table 4", **report.REFERENCE)
for label in list(assumptions)[:2]:
    cost.plot(costs[label], ":", color=report.COLOURS["grey"], label="Share 0.4 or 0.6")
cost.set(title="Divorce cost", xlabel="Duration")

titles = {
    "marriage": ("Hazard of first marriage", "Age"),
    "divorce": ("Hazard of divorce", "Duration"),
    "divorce_by_education": ("Hazard of divorce", "Wife's education"),
    "graduate_husband": ("Husband has a degree", "Wife's education"),
    "same_education": ("Husband has her education", "Wife's education"),
}
data, held_out = statistics(panel), statistics(later_wave)
model = statistics(as_panel(simulated_lives(fit.model, lives, 100_000)))
for axis, (name, (title, label)) in zip(axes.flat[1:], titles.items(), strict=True):
    seen = data[name].loc[:40]
    axis.plot(model[name]["share"].loc[:40], label="Model", **report.MODEL)
    axis.errorbar(seen.index, seen["share"], 1.96 * seen["error"], label="2002", **report.DATA)
    other = held_out[name]["share"].loc[:40]
    axis.plot(other, "x", color=report.COLOURS["green"], label="2011–13, not fitted")
    axis.set(title=title, xlabel=label, ylim=(0, None))
    if "education" in label:
        axis.set_xticks(range(4), ["< High school", "High school", "Some college", "Degree"])
report.shared_legend(figure)
save("divorce_costs", figure)
save("divorce_costs", costs)
