"""The estimate's scores and yearly shares, with no strides and on finer grids."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about ten minutes"
SHARES = ("married", "divorced", "never_married", "wives_employed", "college_women")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output/experiments/career_economy"))
output = parser.parse_args().output
warnings.simplefilter("ignore", jm.ModelWarning)  # The coarse grids' errors are what it measures.

economies = {
    "default": jm.CareerEconomy(),
    "no strides": jm.CareerEconomy(cohort_stride=1, reform_stride=1),
    "fine": jm.CareerEconomy.preset("fine"),
}
first, columns = {}, {}
for name, economy in economies.items():
    solution = economy.replace(last_year=2018).solve()
    first = first or solution.moments()
    gaps = {f"largest change in {x}": float(abs(solution[x] - first[x]).max()) for x in SHARES}
    columns[name] = jm.us_scores(solution)._asdict() | gaps
    table = pd.DataFrame(columns)
    print(table.round(4), "\nWrote", report.save_table(table, output / "accuracy"), flush=True)
