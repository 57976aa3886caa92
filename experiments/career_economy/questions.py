"""Why wives work more, and what the law, renegotiation and individual taxation do; with bands.

Each answer is found on the estimation's guide, at the estimate and a little way towards some draws
from its covariance. That is the delta method, with no derivative of the cleared economy.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _problem import cheap

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about 40 minutes"
REACH = 0.03
"""The share of the way to each draw."""
FIRST, PEAK, REFORM = 1968, 2000, 1970

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=12, help="for the bands (default: 12)")
parser.add_argument(
    "--full", action="store_true", help="all 51 jurisdictions, and the first answers"
)
parser.add_argument("--output", type=Path, default=Path("output/experiments/career_economy"))
options = parser.parse_args()
warnings.simplefilter("ignore", jm.ModelWarning)  # The guide is coarse, and ends in 2018.
guesses = {}


def solve(name: str, economy: jm.CareerEconomy) -> jm.Solution:
    """Each run starts from its own first solution."""
    solution = economy.solve(guesses.get(name))
    guesses.setdefault(name, solution.guess)
    return solution


def held(economy: jm.CareerEconomy, *forces: str) -> dict[str, float]:
    """The changes that keep some forces at their old levels."""
    return {f"{name}.new": getattr(economy, name).old for name in forces}


def wives_work(economy: jm.CareerEconomy) -> dict[str, float]:
    """The rise, and how much of it is lost when one thing is taken away, at given prices."""
    without = {
        "experience": {"return_to_experience": 0.0},
        "fertility": {"birth_change": 0.0},
        "women's wages": held(economy, "gender_ratio"),
        "the premium and wage risk": held(economy, "skill_premium", "wage_variance"),
        "match quality": held(economy, "quality_mean"),
        "the law": {"reform_year": None},
    }
    runs = {x: solve(x, economy.replace(y)) for x, y in ({"baseline": {}} | without).items()}
    rises = {x: y["wives_employed"][PEAK - FIRST] - y["wives_employed"][0] for x, y in runs.items()}
    found = {"Rise in wives' work": rises["baseline"]}
    found |= {f"Due to {name}": rises["baseline"] - rises[name] for name in without}
    found["Wives' work in 1968"] = runs["baseline"]["wives_employed"][0]
    found["The same without experience"] = runs["experience"]["wives_employed"][0]
    by_state = (
        runs["baseline"]["wives_employed_by_state"] - runs["the law"]["wives_employed_by_state"]
    )
    effect = by_state[np.flatnonzero(economy.reform_year == REFORM)[0]]
    return found | {f"The law on wives' work, {x}": effect[x - FIRST] for x in (1975, 1990)}


def renegotiation(economy: jm.CareerEconomy) -> dict[str, float]:
    """The effect of a reform in 1970 on the chance of divorce, over its first ten years."""
    effects = {}
    for commitment in ("fixed", "limited"):
        run = solve(commitment, economy.replace(commitment=commitment))
        early, *_, never = run["divorce_hazard_by_state"][:, REFORM - FIRST :][:, :10].mean(1)
        effects[f"The law on divorce, {commitment}"] = early - never
    fixed, limited = effects.values()
    return effects | {"Share that renegotiation undoes": 1 - limited / fixed}


def taxation(economy: jm.CareerEconomy) -> dict[str, float]:
    """Spouses were always taxed alone. A flat levy keeps revenue, and the labour market clears."""
    joint = solve("baseline", economy)
    kept = {"skill_demand": joint.skill_demand, "revenue_path": joint.tax_revenue}
    alone = solve("alone", economy.replace(kept, joint_filing=0.0))
    found = {x: (alone[x] - joint[x])[PEAK - FIRST] for x in ("wives_employed", "married")}
    found["levy"] = alone.levy[economy.labels()["path_year"].index(PEAK)]
    gains = jm.state_economy.welfare(joint, alone).by_sex[economy.labels()["cohort"].index(1980)]
    found |= {"men's welfare": gains[0], "women's welfare": gains[1]}
    return {f"Individual taxation: {name}": x for name, x in found.items()}


def answers(economy: jm.CareerEconomy) -> pd.Series:
    """Every answer, times 100."""
    return 100 * pd.Series(
        wives_work(economy) | renegotiation(economy) | taxation(economy), dtype=float
    )


fit = jm.us_fit(careers=True)
economy = fit.model.replace(last_year=2018)
if options.full:
    table = 100 * pd.Series(wives_work(economy), dtype=float, name="estimate").to_frame()
else:
    economy, moving = cheap(economy).replace(tolerance=1e-7), fit.standard_errors.dropna().index
    centre, covariance = answers(economy), fit.covariance.loc[moving, moving]
    draws = np.random.default_rng(0).multivariate_normal(
        0 * covariance.iloc[0], covariance, options.draws
    )
    print(centre.round(2).to_string(), flush=True)
    moved = [answers(economy.replace(dict(fit.estimates[moving] + REACH * x))) for x in draws]
    errors = ((pd.DataFrame(moved) - centre) ** 2).mean() ** 0.5 / REACH
    table = pd.DataFrame({"estimate": centre, "standard_error": errors})
print(table.round(2).to_string())
print("Wrote", report.save_table(table, options.output / ("answers" + "_full" * options.full)))
