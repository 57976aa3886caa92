"""Beyond the paper: the model's divorces after a reform, beside Wolfers's untargeted estimates.

His are from Table 2 of *Did Unilateral Divorce Laws Raise Divorce Rates? A Reconciliation and New
Results*, in divorces per 1,000 residents. The model's rate is per adult aged 20 to 49. It keeps
Shi's calendar, which dates the earliest reforms to 1967 and differs from his in some other states.
"""

import numpy as np
import pandas as pd
from _common import NOTE, economy
from _options import devices, save

import jaxmarriage as jm
from jaxmarriage import report

ADULTS = 0.4
"""The share of residents who are 20 to 49: an assumption, which scales the model's numbers."""
BINS = (1, 3, 5, 7, 9, 11, 13, 15)
SAMPLE = range(1956, 1989)
PUBLISHED = {
    "State and year effects": (
        (0.27, 0.21, 0.16, 0.16, -0.12, -0.32, -0.46, -0.51),
        (0.08, 0.09, 0.08, 0.08, 0.08, 0.08, 0.08, 0.08),
    ),
    "With linear state trends": (
        (0.34, 0.32, 0.30, 0.32, 0.08, -0.10, -0.20, -0.21),
        (0.06, 0.07, 0.08, 0.08, 0.09, 0.10, 0.11, 0.12),
    ),
    "With quadratic state trends": (
        (0.30, 0.29, 0.29, 0.35, 0.16, 0.05, 0.03, 0.25),
        (0.05, 0.06, 0.08, 0.10, 0.12, 0.14, 0.17, 0.20),
    ),
}

first = economy.steady_year
solution = economy.replace(moment_years=(first, SAMPLE[-1])).solve(devices=devices)
rates = 1000 * ADULTS * np.asarray(solution.divorce_rate_by_state)
panel = pd.DataFrame(
    {"state": state, "year": year, "reform_year": reform, "population": people}
    | {"rate": by_year[max(year - first, 0)]}  # earlier years are in the old steady state
    for state, reform, people, by_year in zip(
        economy.states,
        economy.reform_year.tolist(),
        economy.population.tolist(),
        rates,
        strict=True,
    )
    for year in SAMPLE
)
print(f"The mean rate is {np.average(panel['rate'], weights=panel['population']):.2f} per 1,000.")

figure, axes = report.figure(1, 3, title="Divorces after a reform", note=NOTE, sharey=True)
table = {}
for trend, (axis, (title, (theirs, errors))) in enumerate(
    zip(axes, PUBLISHED.items(), strict=True)
):
    study = jm.event_study(panel, "rate", weights="population", bins=BINS, trend=trend)
    ours = study.to_frame().iloc[:, 0]
    axis.axhline(0, color=report.COLOURS["grey"], linewidth=0.8)
    axis.errorbar(
        ours.index, theirs, 1.96 * np.array(errors), fmt="o", color="black", label="Wolfers, 95%"
    )
    axis.plot(ours.index, ours, label="Model", **report.MODEL)
    axis.set(title=title, xlabel="Years since the reform")
    axis.tick_params(axis="x", labelsize=8)
    table |= {(title, "model"): ours, (title, "Wolfers"): pd.Series(theirs, ours.index)}
axes[0].set_ylabel("Divorces per 1,000 residents")
report.shared_legend(figure)
save("wolfers", figure)
save("wolfers", pd.DataFrame(table).T)
