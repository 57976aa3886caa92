"""Compute first-marriage survival and its bootstrap covariance from the 2002 NSFG.

    python scripts/nsfg_survival.py --data DIR

DIR holds `nsfg_2002_women.csv`, with the columns `weight`, `marriage_cm` (a century month),
`duration_months` and `marriage_outcome`. The output is what `jm.us_marriage` embeds.

A marriage ends at divorce or separation. Widowhood censors it, as exit does in the model, and so
does the interview. Survival is Kaplan and Meier's, with the survey's weights. The bootstrap
resamples women: the file has no strata or clusters, so the errors ignore them.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmarriage as jm

FILE = "nsfg_2002_women.csv"
COLUMNS = ("weight", "marriage_cm", "duration_months", "marriage_outcome")
DURATIONS = (1, 2, 5, 10, 15)


def summarise(women: pd.DataFrame, replications: int = 2000, seed: int = 0) -> dict[str, Any]:
    """Return survival, its covariance, and the mean calendar year of the time at risk."""
    wives = women.dropna(subset="marriage_outcome")
    months = np.asarray(wives["duration_months"], dtype=int)
    ended = np.isin(np.asarray(wives["marriage_outcome"]), ["divorced", "separated"])
    weights = np.asarray(wives["weight"], dtype=float)
    curve = jm.Survival(0, months, ended, duration=DURATIONS)
    targets = jm.Targets.from_histories(
        wives, {"survival": curve}, clock="months", weight="weight", draws=replications, seed=seed
    )
    exposure = np.minimum(months, 12 * max(DURATIONS))
    midpoint = 1900 + (np.asarray(wives["marriage_cm"]) - 0.5 + exposure / 2) / 12
    return {
        "marriages": len(wives),
        "endings": int(ended.sum()),
        "mean_year_at_risk": float(np.average(midpoint, weights=weights * exposure)),
        "durations": list(DURATIONS),
        "survival": targets.values.tolist(),
        "covariance": np.asarray(targets.covariance).tolist(),
    }


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, help=f"the folder that holds {FILE}")
    folder = parser.parse_args(arguments).data
    if folder is None:
        print(f"Skipped: pass --data DIR, the folder that holds {FILE}.")
        return 0
    try:
        women = pd.read_csv(folder / FILE).loc[:, list(COLUMNS)]
    except (OSError, ValueError, KeyError) as error:
        print(f"Cannot read {', '.join(COLUMNS)} from {folder / FILE}: {error}", file=sys.stderr)
        return 2
    print(json.dumps(summarise(women), indent=1))
    return 0


if __name__ == "__main__":
    sys.exit(main())
