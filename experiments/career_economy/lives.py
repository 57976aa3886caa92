"""What is not targeted: spells of work, how long marriages last, and how soon people remarry."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about 5 minutes"
COHORT = 1982
"""Women who were born in 1964, and so are 18 in that year."""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output/experiments/career_economy"))
output = parser.parse_args().output

# Two states stand for those that had reformed when this cohort entered, and for the rest.
window = dict.fromkeys(("moment_years", "event_years", "asset_years"), (1968, COHORT))
economy = jm.CareerEconomy(states=("CA", "NY"), population=(58, 42), last_year=COHORT, **window)
lives = economy.replace(cohort_stride=1, reform_stride=1).simulate(0, 40_000, cohorts=[COHORT])
women = np.asarray(lives["sex"]) == 1
married, employed = (np.asarray(lives[name])[women] for name in ("married", "employed"))


def survival(begins: np.ndarray, lasts: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The share of spells that go on for each further year, among those who can be seen."""
    shares = []
    for _ in range(15):
        begins = begins[:, :-1] & seen[:, -begins.shape[1] + 1 :]
        going = begins & lasts[:, -begins.shape[1] :]
        shares, begins = [*shares, going.sum() / begins.sum()], going
    return np.cumprod(shares)


def starts(state: np.ndarray) -> np.ndarray:
    """The years in which a spell begins."""
    return state & ~np.pad(state, ((0, 0), (1, 0)))[:, :-1]


everyone, weddings = np.ones_like(married), starts(married).cumsum(1)
spells = {
    "A wife's spell at work": (starts(employed) & married & ~starts(married), employed, married),
    "A wife's spell at home": (starts(~employed), ~employed, married),
    "A first marriage": (starts(married) & (weddings == 1), married, everyone),
    "Single after a first divorce": (starts(~married) & (weddings == 1), ~married, everyone),
}
table = pd.DataFrame({name: survival(*x) for name, x in spells.items()}, index=range(1, 16))
print(table.round(2).to_string())
wives = married[:, 10:17].all(1)
years = np.bincount(employed[wives, 10:17].sum(1), minlength=8) / wives.sum()
print("Wives by years worked of seven, from model age 30:", years.round(2))
print("Wrote", report.save_table(table.rename_axis("years"), output / "lives"))
