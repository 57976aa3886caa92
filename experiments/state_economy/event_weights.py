"""Beyond the paper: what the yearly series give up when the event study weighs more.

The search starts at the estimate, and `--regressions` multiplies the event study's weight.
"""

from _options import devices, options, save
from _problem import corrected_search, sample_years

import jaxmarriage as jm
from jaxmarriage.report.plots.state_economy import event_table, fit_table

LONG = "about ten minutes"

economy, name = sample_years(jm.StateEconomy()), f"regressions_times_{options.regressions:g}"
fit = corrected_search(economy, options.output / "checkpoints" / name, options.regressions, devices)
print(fit.summary())
solution = economy.replace(dict(fit.estimates)).solve()
save(f"{name}_errors", fit_table(solution))
save(f"{name}_event_study", event_table(solution))
