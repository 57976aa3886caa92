"""Estimate the economy with careers, from the estimate of `StateEconomy`.

Run it again to resume. It ends at a slightly worse fit than the defaults; the model's page compares
the two. `CareerEconomy` takes its defaults from a file like `estimate.json`, and
`jm.us_fit(careers=True)` restores their fit from one like `career_economy.npz`.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from _problem import FREE, cheap, sample_years

import jaxmarriage as jm

LONG = "about an hour and a half"
START = {
    "return_to_experience": (0.04, 0.07),
    "experience_depreciation": 0.1,
    "return_to_work_cost": 0.6,
    "work_cost": 0.0,
    "college_work_cost": 0.1,
    "child_work_cost": 0.5,
    "older_child_work_cost": 0.3,
    "work_taste_sd": 0.15,
    "gender_ratio.old": 0.45,
    "gender_ratio.new": 0.65,
    "child_divorce_cost": 0.0,
    "divorce_cost_age_slope": 0.0,
    "marriage_delay.new": 0.5,
    "marriage_delay.shape_a": 6.0,
    "marriage_delay.shape_b": 1.0,
    "delay_years": 10.0,
}
"""What is added, and what means something else once wages rust. The rest start at its estimate."""
STAGES = ((7, 0.02), (5, 2e-3), (5, 2e-3), (5, 2e-3), (12, 5e-4))
"""The most steps, and their first damping. Later stages allow for the guide's error."""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output/experiments/career_economy"))
output, began = parser.parse_args().output, time.monotonic()
output.mkdir(parents=True, exist_ok=True)

earlier = jm.StateEconomy().parameters()
economy = sample_years(
    jm.CareerEconomy().replace({x: earlier[x].value for x in FREE if x in earlier} | START)
)
targets, weights = jm.us_targets(careers=True)


def moments(model: jm.CareerEconomy) -> np.ndarray:
    """A model's value of each target."""
    problem = jm.Problem(model, targets, FREE, weights)
    return np.asarray(problem.moments(problem.start))


def search(stage: int, start: jm.CareerEconomy) -> jm.Fit:
    """Estimate the guide. Its error is kept, since a resumed run needs the same bits."""
    file, values = output / f"error_{stage}.npy", targets.values
    if stage and not file.exists():
        np.save(file, moments(cheap(start)) - moments(start))
    values = values + np.load(file) if stage else values
    steps, damping = STAGES[stage]
    return jm.estimate(
        cheap(start),
        jm.Targets(dict(zip(targets.names, values, strict=True)), covariance=targets.covariance),
        FREE,
        weights,
        optimiser=jm.LevenbergMarquardt(tolerance=5e-3, max_steps=steps, damping=damping),
        check_derivatives=False,
        checkpoint=output / "checkpoints" / str(stage),
        memory_budget=1e11,
        progress=True,
    )


for stage in range(len(STAGES)):
    if not (file := output / f"stage_{stage}.npz").exists():
        search(stage, economy).save(file)
    fit = jm.load(file)
    economy = economy.replace({name: float(f"{x:.6g}") for name, x in fit.estimates.items()})
    print(
        f"Stage {stage}: objective {fit.objective:.3f}, {fit.evaluations} evaluations", flush=True
    )

fit = jm.load(output / f"stage_{len(STAGES) - 1}.npz")
if not fit.converged:
    print(f"The search did not converge, and the stored fit says so: {fit.message}.")
fixed = ("asset_ceiling", "asset_ceiling_slope", "quality_step_ratio", "marriage_delay.old")
values = {name: economy.parameters()[name].value.item() for name in fixed}
values |= {name: float(f"{value:.6g}") for name, value in fit.estimates.items()}
(output / "estimate.json").write_text(json.dumps(values, indent=1) + "\n")
np.savez_compressed(
    output / "career_economy.npz",
    names=fit.names,
    bounds=fit.problem.bounds,
    moments=(final := moments(economy)),
    jacobian=np.asarray(fit.jacobian, np.float32),
    **{
        x: getattr(fit, x)
        for x in ("optimiser", "evaluations", "rejected", "history", "converged", "message")
    },
)
print(fit.to_frame().round(3).to_string())
print(f"On all 51 jurisdictions it is {(gaps := final - targets.values) @ weights @ gaps:.3f}.")
print(f"This run took {(time.monotonic() - began) / 60:.1f} minutes.")
