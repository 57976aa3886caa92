"""Table 2, Figures 36 and 37: estimate the economy, with and without the regression moments.

Run it again to resume. `estimate.json` is the file that gives `StateEconomy` its defaults, and
`state_economy.npz` the one from which `jm.us_fit` restores their fit.
"""

import json
import time

import numpy as np
import pandas as pd
from _options import devices, options, save
from _problem import NEAR, corrected_search, problem, sample_years, search

import jaxmarriage as jm
from jaxmarriage import report
from jaxmarriage.report import event_table, fit_table

LONG = "about 16 minutes"
COMMON = {
    "married_terminal_level": 30.0,
    "meeting_slope": 0.0,
    "quality_shock_probability": 0.15,
    "quality_step_ratio": 1.0,
    "divorced_search": 0.3,
    "college_meeting_delay": 0.1,
}
STARTS = {
    "dear divorce": {"meeting_intercept": -1.5, "divorce_cost": 12.0, "divorce_taste_sd": 6.0}
    | {"quality_mean.old": 4.0, "quality_mean.new": -1.5},
    "cheap divorce": {"meeting_intercept": -0.5, "divorce_cost": 4.0, "divorce_taste_sd": 2.0}
    | {"quality_mean.old": 1.5, "quality_mean.new": -0.5, "quality_sd": 1.5}
    | {"meeting_age_slope": 0.5, "meeting_age_curvature": -0.4},
    "many meetings": {"meeting_intercept": 1.0, "divorce_cost": 40.0, "divorce_taste_sd": 20.0}
    | {"quality_mean.old": 0.0, "quality_mean.new": -6.0, "quality_sd": 4.5}
    | {"meeting_age_slope": -1.0, "quality_age_slope": 1.0},
}
"""Changes to preset `series`, in which nobody would divorce and the search would find no slope."""
RESPONSES = {
    "entering_college_men": "College, entering men",
    "entering_college_women": "College, entering women",
    "never_married": "Never married at 30",
    "divorced": "Divorced at 25–39",
}

began, stages = time.monotonic(), options.output / "checkpoints"
economy = sample_years(jm.StateEconomy.preset("series", **COMMON))
targets, weights = problem(event=options.regressions)

far = jm.LevenbergMarquardt(tolerance=2e-3, max_steps=10, damping=0.02)
ends = {
    name: search(economy.replace(start).coarsened(), targets, weights, far, stages / name, devices)
    for name, start in STARTS.items()
}
rows = {
    name: {"objective": end.objective, "converged": end.converged, **end.estimates}
    for name, end in ends.items()
}
save("starts", pd.DataFrame(rows))
economy = economy.replace(dict(min(ends.values(), key=lambda end: end.objective).estimates))
fit = search(economy, targets, weights, NEAR, stages / "guided", devices, jm.Guide())
economy = fit.model
fit.save(options.output / "fit.npz")
print(fit.summary(), jm.us_scores(fit.model.solve()), sep="\n")
print(f"The search took {(time.monotonic() - began) / 60:.1f} minutes.")

if not fit.converged:
    raise SystemExit(f"The search did not converge, so nothing more is written: {fit.message}.")
fixed = ("asset_ceiling", "asset_ceiling_slope", "quality_step_ratio")
values = {name: getattr(economy, name).item() for name in fixed}
values |= {name: float(f"{value:.6g}") for name, value in fit.estimates.items()}
(options.output / "estimate.json").write_text(json.dumps(values, indent=1) + "\n")
np.savez_compressed(
    options.output / "state_economy.npz",
    names=fit.names,
    bounds=fit.problem.bounds,
    jacobian=np.asarray(fit.jacobian, np.float32),
    **{x: getattr(fit, x) for x in ("moments", "optimiser", "evaluations", "rejected", "history")},
)

without = corrected_search(economy, stages / "without", devices, event=0.0)
save("table_2", fit.to_frame().assign(without_regressions=without.estimates))
both = {
    "With the regressions": fit.model.solve(),
    "Without, on the guide": economy.replace(dict(without.estimates)).solve(),
}
save("scores", pd.DataFrame({name: jm.us_scores(run)._asdict() for name, run in both.items()}))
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
