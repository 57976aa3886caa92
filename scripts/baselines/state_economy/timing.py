"""The time that the paper's method needs for all 51 jurisdictions, from a sample of the work."""

import json

import numpy as np

from baselines.state_economy.cohort import solve_cohort
from baselines.state_economy.economy import AGES, REFERENCE, load_economy
from baselines.state_economy.equilibrium import calendar, plans, steady_life
from benchmarks import Work

SAMPLED_COHORTS = (1975, 2005)


def timed_transition() -> Work:
    """Set up the benchmark: 20 asset nodes, 300 draws, state by state, moments for 1968–2018.

    The whole job takes over an hour. Two cohorts are therefore solved, each from the solution of
    the cohort before, and the time is scaled by the cohort-years in all the states' problems. The
    states' steady states are not counted, and the tolerance is 1e-4, both in this method's favour.
    """
    economy = load_economy(asset_nodes=20, draws=300)
    guess = steady_life(economy, economy.year(1980), unilateral=True).pools()
    neighbours = {
        entry: solve_cohort(economy, calendar(economy, entry - 1), True, guess)[0].pools()
        for entry in SAMPLED_COHORTS
    }

    def run() -> list[int]:
        return [
            solve_cohort(economy, calendar(economy, entry), True, pools)[1]
            for entry, pools in neighbours.items()
        ]

    dates = json.loads(REFERENCE.read_text(encoding="utf-8"))["reform_years"].values()
    reforms = [1967 if date == "pre-1967" else date or np.inf for date in dates]
    total = sum(AGES - age for year in reforms for _, age, _ in plans(year, (1968, 2018)))
    sampled = AGES * len(SAMPLED_COHORTS)
    return Work(
        run,
        scale=total / sampled,
        note=f"paper's method, one core: {sampled} of {total:,} cohort-years timed and scaled",
        check=lambda passes: f"{np.mean(passes):g} passes a cohort",
    )
