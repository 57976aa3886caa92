"""Beyond the paper: what if Texas had never adopted unilateral divorce?

Other states respond only through the college premium.
"""

import numpy as np
import pandas as pd
from _common import NOTE, economy, years
from _options import save

import jaxmarriage as jm
from jaxmarriage import report

baseline = economy.solve()
never = economy.counterfactual(reform_year={"Texas": None}, baseline=baseline)
texas = economy.states.index("TX")

moments = {
    "divorced": "Divorced at 25–39",
    "never_married": "Never married at 30",
    "entering_college_women": "College, entering women",
}
figure, axes = report.figure(2, 3, title="Had Texas never reformed", note=NOTE)
table = {}
for (name, title), (level, change) in zip(moments.items(), axes.T, strict=True):
    before, after = (np.asarray(run[f"{name}_by_state"]) for run in (baseline, never))
    level.plot(years, before[texas], label="Texas, reform in 1970", **report.MODEL)
    level.plot(years, after[texas], label="Texas, no reform", **report.REFERENCE)
    level.set_title(title)
    points = 100 * (after - before)
    elsewhere = np.average(
        np.delete(points, texas, 0), axis=0, weights=np.delete(economy.population, texas)
    )
    change.plot(years, points[texas], label="Change in Texas", color=report.COLOURS["green"])
    change.plot(years, elsewhere, label="Elsewhere, by prices", color=report.COLOURS["grey"])
    change.set_ylabel("Percentage points")
    table |= {f"{name}, Texas": points[texas], f"{name}, elsewhere": elsewhere}
report.shared_legend(figure)
save("texas", figure)
changes = pd.DataFrame(table, index=pd.Index(years, name="year"))
save("texas_percentage_points", changes.loc[[1969, 1975, 1990, 2018]])

gains = jm.state_economy.welfare(baseline, never).to_frame("by_state")
save("texas_welfare_percent", 100 * gains.loc["TX"].loc[[1950, 1970, 1990, 2010]])
