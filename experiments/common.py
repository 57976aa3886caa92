"""What the experiments share: their options, their data files, and where results go.

A script may set two constants, which `scripts/replicate` reads without running it: `NEEDS`, the
files that it reads from `--data`, and `LONG`, words for how long it takes if that is many minutes.
"""

import argparse
import functools
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from jaxmarriage import report


@functools.cache
def options() -> argparse.Namespace:
    """The running script's `output` and `data` folders."""
    output = Path("output/experiments", Path(sys.argv[0]).resolve().parent.name)
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of outside data")
    parser.add_argument(
        "--output", type=Path, metavar="DIR", default=output, help=f"by default {output}"
    )
    return parser.parse_args()


def read(name: str) -> pd.DataFrame:
    """A data file. Without it the script stops, successfully, and says why."""
    folder = options().data
    if folder is None or not (folder / name).is_file():
        print(f"Skipped: this needs {name}. Pass --data with the folder that holds it.")
        raise SystemExit(0)
    return pd.read_csv(folder / name)


def save(name: str, result: Figure | pd.DataFrame) -> None:
    """Write a figure as PNG, or a table as CSV."""
    path = options().output / name
    if isinstance(result, pd.DataFrame):
        print("Wrote", report.save_table(result, path))
    else:
        print("Wrote", report.save_figure(result, path))


options()  # so that --help, or a wrong option, is answered before any model is solved
