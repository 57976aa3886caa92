"""Which reading of the paper keeps three event-study coefficients outside the data's bands?

Under each alternative, the parameters are estimated again with the coefficients pressed into their
bands. `elastic_starts.json` holds two more starts, where trial searches ended that also freed five
calibrated parameters. The searches are short and local, and run on the guide. Their results are
measured on the whole economy.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _options import devices, options, save
from _problem import FREE, MEMORY_BUDGET, cells, guide, problem, sample_years

import jaxmarriage as jm
from jaxmarriage.report import fit_table

LONG = "about 30 minutes"
READINGS = {
    "As estimated": {},
    "Wage shocks with median one": {"wage_mean_correction": 0.0},
    "Match draws to 3 standard deviations": {"quality_range": 3.0},
    "Wives keep 90% of the assets": {"asset_split": 0.9},
    "The surprise in 1963": {"surprise_year": 1963},
}
ELASTIC = json.loads(Path(__file__).with_name("elastic_starts.json").read_text())
WIDER = FREE | {
    "married_terminal_level": (12, 100),
    "quality_sd": (0.005, 30),
    "homogamy": (0.3, 0.998),
    "quality_mean.old": (-20, 300),
    **{name: (0.03, 100) for name in FREE if ".shape_" in name},
}
EDGE, PRESSURE = 0.9, 30.0
"""A coefficient beyond this share of its half band is drawn back there, with this weight."""
MISSED = ("college_women[bin=1-3]", "never_married[bin=1-3]", "never_married[bin=13+]")

targets, levels = problem(regressions=0.0)
half_bands = np.concatenate([x.half_band for x in jm.shi_figures.event_study().values()])
events = np.arange(len(targets))[-len(half_bands) :]


def distances(values: np.ndarray) -> np.ndarray:
    """Each coefficient's distance from the data's, in half bands."""
    return (values - targets.values)[events] / half_bands


def pressed(economy: jm.StateEconomy, checkpoint: Path) -> jm.StateEconomy:
    """Two steps on the guide, with targets that are shifted by its own error."""
    whole = cells(economy, targets)
    wanted, weights, far = np.array(targets.values), np.diag(levels).copy(), distances(whole)
    wanted[events] += np.clip(far, -EDGE, EDGE) * half_bands
    weights[events] = np.where(np.abs(far) > 0.8 * EDGE, PRESSURE, 1.0) / half_bands**2
    wanted += cells(guide(economy), targets) - whole
    fit = jm.estimate(
        guide(economy),
        jm.Targets(pd.Series(wanted, targets.names)),
        WIDER,
        np.diag(weights),
        optimiser=jm.LevenbergMarquardt(tolerance=2e-3, max_steps=2, damping=3e-3),
        check_derivatives=False,
        checkpoint=checkpoint,
        memory_budget=MEMORY_BUDGET,
        devices=devices,
    )
    return economy.replace(dict(fit.estimates))


def summary(economy: jm.StateEconomy) -> dict[str, Any]:
    """The fit to the series and the coefficients, and two things that are not targeted."""
    solution, values = economy.solve(), cells(economy, targets)
    ratios, named = fit_table(solution).iloc[:, -1], dict(zip(targets.names, values, strict=True))
    ceilings = [solution.age_at_ceiling_singles, solution.age_at_ceiling_couples]
    return {
        "error ratio": np.exp(np.log(ratios).mean()),
        "largest": ratios.max(),
        "inside": np.count_nonzero(np.abs(distances(values)) <= 1),
        **{name: named[f"event_{name}"] for name in MISSED},
        "at the ceiling": np.nanmax(ceilings),
        "correlation of educations": float(solution["education_correlation"].mean()),
    }


rows = {}
for number, (name, changes) in enumerate((ELASTIC | READINGS).items()):
    economy = sample_years(jm.StateEconomy()).replace(changes)
    if name in ELASTIC:
        rows[f"{name}: the start, on the guide"] = summary(guide(economy))
    for turn in range(3 if name in ELASTIC else 1):
        economy = pressed(economy, options.output / "checkpoints" / f"reading_{number}_{turn}")
        rows[name] = summary(economy)
        print(name, *(f"{x:.4g}" for x in rows[name].values()), flush=True)
    economy.save(options.output / f"reading_{number}.npz")
save("readings", pd.DataFrame(rows).T)
