"""Why wives work more, and what the law, renegotiation and individual taxation do; with bands.

Each answer is found on the estimation's guide, at the estimate and a little way towards some draws
from its covariance. That is the delta method, with no derivative of the cleared economy. Run it
again to resume. `career_answers.csv` is the file that `jm.us_answers()` reads.
"""

import argparse
import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _problem import cheap

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about 20 minutes"
REACH = 0.03
"""The share of the way to each draw."""
FIRST, PEAK, REFORM = 1968, 2000, 1970
Answers = dict[tuple[str, int], Any]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=12, help="for the bands (default: 12)")
parser.add_argument("--full", action="store_true", help="all 51 jurisdictions, with no bands")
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


def wives_work(economy: jm.CareerEconomy, baseline: jm.Solution) -> Answers:
    """The rise, and how much of it is lost when one thing is taken away, at given prices."""
    without = {
        "experience": {"return_to_experience": 0.0},
        "fertility": {"birth_change": 0.0},
        "women's wages": held(economy, "gender_ratio"),
        "the premium and wage risk": held(economy, "skill_premium", "wage_variance"),
        "match quality": held(economy, "quality_mean"),
        "the law": {"reform_year": None},
    }
    runs = {name: solve(name, economy.replace(x)) for name, x in without.items()}

    def rise(run: jm.Solution) -> Any:
        return run["wives_employed"][PEAK - FIRST] - run["wives_employed"][0]

    found = {("Rise in wives' work", PEAK): rise(baseline)}
    found |= {(f"Due to {name}", PEAK): rise(baseline) - rise(x) for name, x in runs.items()}
    found["Wives' work", FIRST] = baseline["wives_employed"][0]
    found["Wives' work without experience", FIRST] = runs["experience"]["wives_employed"][0]
    by_state = baseline["wives_employed_by_state"] - runs["the law"]["wives_employed_by_state"]
    effect = by_state[np.flatnonzero(economy.reform_year == REFORM)[0]]
    return found | {("The law on wives' work", x): effect[x - FIRST] for x in (1975, 1990)}


def renegotiation(economy: jm.CareerEconomy, baseline: jm.Solution) -> Answers:
    """The effect of a reform in 1970 on the chance of divorce, over its first ten years."""
    early, never = (
        np.flatnonzero(x)[0] for x in (economy.reform_year == REFORM, economy.reform_year > 2018)
    )
    runs = baseline, solve("limited", economy.replace(commitment="limited"))
    chances = (x["divorce_hazard_by_state"][:, REFORM - FIRST :][:, :10].mean(1) for x in runs)
    fixed, limited = (x[early] - x[never] for x in chances)
    return {
        ("The law on divorce", REFORM): fixed,
        ("The law on divorce, with renegotiation", REFORM): limited,
        ("Share that renegotiation undoes", REFORM): 1 - limited / fixed,
    }


def taxation(economy: jm.CareerEconomy, joint: jm.Solution) -> Answers:
    """Spouses were always taxed alone. A flat levy keeps revenue, and the labour market clears."""
    same = {"skill_demand": joint.skill_demand, "revenue_path": joint.tax_revenue}
    alone = solve("alone", economy.replace(same, joint_filing=0.0))
    found = {
        (name, year): (alone[name] - joint[name])[year - FIRST]
        for name in ("wives_employed", "married")
        for year in range(1970, 2016, 5)
    }
    found["levy", PEAK] = alone.levy[economy.labels()["path_year"].index(PEAK)]
    gains = jm.state_economy.welfare(joint, alone).by_sex[economy.labels()["cohort"].index(1980)]
    found |= {("men's welfare", 1980): gains[0], ("women's welfare", 1980): gains[1]}
    return {(f"Individual taxation: {name}", year): x for (name, year), x in found.items()}


def answers(name: str, economy: jm.CareerEconomy, questions: list[Any]) -> pd.Series:
    """The answers, times 100. They are kept in a file of this name, for a resumed run."""
    if not (file := kept / f"{name}.csv").exists():
        baseline, found = solve("baseline", economy), {}
        for question in questions:
            found |= question(economy, baseline)
            print(f"{name}: {question.__name__}", flush=True)
        file.parent.mkdir(parents=True, exist_ok=True)
        (100 * pd.Series(found, dtype=float)).rename_axis(["question", "year"]).to_csv(file)
    return pd.read_csv(file, index_col=[0, 1]).iloc[:, 0]


fit, questions = jm.us_fit(careers=True), [wives_work, renegotiation, taxation]
economy = fit.model.replace(last_year=2018)
# Another estimate has another folder, and so never resumes from these answers.
digest = hashlib.sha256(
    np.append(fit.x, REACH).tobytes() + np.ravel(fit.covariance).tobytes()
).hexdigest()
kept = options.output / f"answers_{digest[:12]}"
if options.full:
    table = answers("full", economy, [wives_work]).to_frame("estimate")
else:
    economy, moving = cheap(economy).replace(tolerance=1e-6), fit.standard_errors.dropna().index
    centre, covariance = answers("centre", economy, questions), fit.covariance.loc[moving, moving]
    random = np.random.default_rng(0)
    draws = random.multivariate_normal(np.zeros(len(moving)), covariance, options.draws)
    moved = [
        answers(f"draw {i}", economy.replace(dict(fit.estimates[moving] + REACH * x)), questions)
        for i, x in enumerate(draws)
    ]
    errors = ((pd.DataFrame(moved) - centre) ** 2).mean() ** 0.5 / REACH
    table = pd.DataFrame({"estimate": centre, "standard_error": errors, "draws": options.draws})
print(table.round(2).to_string())
name = "career_answers" + "_full" * options.full
print("Wrote", report.save_table(table.round(3), options.output / name))
