"""An estimation that runs unchanged on a laptop, under `jaxmarriage launch`, or under Slurm.

It exits with code 5 if its time ran out. Run it again to resume.
"""

import argparse
from pathlib import Path

import jax

import jaxmarriage as jm
from jaxmarriage.data import us_marriage

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output/cluster"))
parser.add_argument("--devices", default="all", help='"gpu" refuses to run without one')
parser.add_argument("--time-budget", type=float, metavar="SECONDS")
options = parser.parse_args()

jm.join_cluster()  # Before any model or array is made.

fit = jm.estimate(
    jm.ContinuousTime(),
    jm.Targets(us_marriage.moments(), covariance=us_marriage.covariance()),
    free=["quality_mean", "quality_variance", "mean_reversion", "meeting_rate"],
    checkpoint=options.output / "checkpoint",
    time_budget=options.time_budget,
    devices=options.devices,
)
print(fit.summary())
if jax.process_index() == 0:
    fit.save(options.output / "fit.npz")
if not fit.converged:
    raise SystemExit(5 if fit.out_of_time else 3)
