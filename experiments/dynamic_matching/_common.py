"""What the scripts of this folder share: their options, and where results go."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from jaxmarriage import report

parser = argparse.ArgumentParser(description="An experiment on the dynamic matching model.")
parser.add_argument("--data", type=Path, help="the folder of data files")
parser.add_argument("--output", type=Path, default=Path("output/experiments/dynamic_matching"))
options = parser.parse_args()


def read(name: str) -> pd.DataFrame:
    """A data file. Without it the script stops, successfully, and says why."""
    if options.data is None or not (options.data / name).is_file():
        print(f"Skipped: this needs {name}. Pass --data with the folder that holds it.")
        raise SystemExit(0)
    return pd.read_csv(options.data / name)


def save(name: str, result: Figure | pd.DataFrame) -> None:
    """Write a figure or a table."""
    write = report.save_table if isinstance(result, pd.DataFrame) else report.save_figure
    print("Wrote", write(result, options.output / name))  # pyright: ignore[reportArgumentType]
