"""The main job: estimate the continuous-time model on US figures, and write its report."""

from pathlib import Path

import jaxmarriage as jm
from jaxmarriage.cli.fitting import for_targets, write_fit
from jaxmarriage.data import us_marriage
from jaxmarriage.estimation.tables import paragraph

FREE = ("quality_mean", "quality_variance", "mean_reversion", "meeting_rate")

NOTES = (
    *us_marriage.NOTES,
    "The free parameters are the paper's three and the meeting rate. The rest keep the values of "
    "its Table 1. The distribution of new matches is among them, because these figures cannot "
    "tell many poor meetings from a few good ones.",
)


def run_demo(output: Path, *, progress: bool = True) -> None:
    """Estimate, print the estimates and the diagnosis, and write the results to `output`."""
    targets = jm.Targets(us_marriage.moments(), covariance=us_marriage.covariance())
    model = for_targets(jm.ContinuousTime(), targets.names)
    print(f"Estimating {len(FREE)} parameters of the continuous-time model on US figures.\n")
    print(*map(paragraph, NOTES), sep="\n\n")
    print("\nCompiling and searching; a first run spends most of its time compiling.\n", flush=True)
    fit = jm.estimate(model, targets, FREE, "optimal", progress=progress)
    write_fit(fit, output, title="Marriage and divorce in the United States", notes=NOTES)
    if not fit.converged:
        raise jm.EstimationError(f"The search did not converge: {fit.message}.")
