"""Table 2, Figures 36 and 37: estimate the economy, with and without the regression moments.

Run it again to resume. `estimate.json` is the file that gives `StateEconomy` its defaults.
"""

import json
import time

import pandas as pd
from _options import devices, options, save
from _problem import CEILING, TERMINAL, corrected_search, guide, problem, sample_years, search

import jaxmarriage as jm
from jaxmarriage import report
from jaxmarriage.report import event_table, fit_table

LONG = "about 20 minutes"
RESPONSES = {
    "entering_college_men": "College, entering men",
    "entering_college_women": "College, entering women",
    "never_married": "Never married at 30",
    "divorced": "Divorced at 25–39",
}

began, stages = time.monotonic(), options.output / "checkpoints"
economy = sample_years(jm.StateEconomy.preset("start", **CEILING, **TERMINAL))
targets, weights = problem(options.regressions)

far = jm.LevenbergMarquardt(tolerance=1e-3, max_steps=25)
fit = search(guide(economy), targets, weights, far, stages / "guide", devices)
economy = economy.replace(dict(fit.estimates))

fit = corrected_search(economy, stages / "corrected", options.regressions, devices)
fit.save(options.output / "guide_fit.npz")
economy = economy.replace(dict(fit.estimates))

without = corrected_search(economy, stages / "without", 0.0, devices)

near = jm.LevenbergMarquardt(tolerance=5e-3, max_steps=3, damping=1e-3)
fit = search(economy, targets, weights, near, stages / "full", devices)
fit.save(options.output / "fit.npz")
print(fit.summary())
print("The standard errors and J rest on an assumed covariance: see `problem` in _problem.py.")
print(f"The estimation took {(time.monotonic() - began) / 60:.1f} minutes.")

if not fit.converged:
    raise SystemExit(f"The search did not converge, so nothing more is written: {fit.message}.")
values = CEILING | {name: float(f"{value:.6g}") for name, value in fit.estimates.items()}
(options.output / "estimate.json").write_text(json.dumps(values, indent=1) + "\n")
save("table_2", fit.to_frame().assign(without_regressions=without.estimates))
both = {
    "With the regressions": fit.model.solve(),
    "Without, on the guide": economy.replace(dict(without.estimates)).solve(),
}
save("errors", pd.concat({name: fit_table(run) for name, run in both.items()}))
save("event_study", pd.concat({name: event_table(run) for name, run in both.items()}))
figure, axes = report.figure(1, 4, title="The reforms' effects, at given prices")
for (name, run), word in zip(both.items(), ("with", "without"), strict=True):
    save(f"figure_36_{word}", run.plot(kind="fit", label=name))
    never = run.model.replace(reform_year=None).solve()
    for panel, (moment, title) in zip(axes.flat, RESPONSES.items(), strict=True):
        panel.plot(economy.labels()["year"], 100 * (run[moment] - never[moment]), label=name)
        panel.set(title=title, xlabel="Year", ylabel="Percentage points")
report.shared_legend(figure)
save("figure_37", figure)
