"""The options of this folder's scripts. Importing it makes any CPU devices, before any model."""

import argparse
import sys
import warnings
from pathlib import Path

import jax
import pandas as pd
from matplotlib.figure import Figure

import jaxmarriage as jm
from jaxmarriage import report

parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
chosen = parser.add_argument_group(
    "the economy, which the scripts about the estimate set themselves"
)
chosen.add_argument("--full", action="store_true", help="20 asset nodes, as in the paper, not 10")
chosen.add_argument("--preset", default="estimate", help="the parameters (default: estimate)")
chosen.add_argument("--states", nargs="+", metavar="CODE", help="a quicker nation of these alone")
parser.add_argument("--cores", type=int, metavar="N", help="make N CPU devices, and use them")
parser.add_argument("--draws", type=int, default=100, help="for bands.py (default: 100)")
parser.add_argument("--profiles", nargs="*", metavar="NAME", help="for identification.py")
parser.add_argument(
    "--regressions", type=float, default=1.0, help="multiplies the event study's weight"
)
parser.add_argument("--output", type=Path, default=Path("output/experiments/state_economy"))
options = parser.parse_args()

if options.cores:
    jm.use_cpu_devices(options.cores)
devices = jax.device_count() if jax.device_count() > 1 else None
options.output.mkdir(parents=True, exist_ok=True)
warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"


def save(name: str, result: Figure | pd.DataFrame) -> None:
    """Write a figure, or write and print a table."""
    if isinstance(result, pd.DataFrame):
        print(result.round(4).to_string(max_rows=80, max_cols=12))
        print("Wrote", report.save_table(result, options.output / name))
    else:
        print("Wrote", report.save_figure(result, options.output / name))
