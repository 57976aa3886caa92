"""The main job: estimate the continuous-time model, question the 50-state economy, and report."""

from collections.abc import Iterator
from pathlib import Path

import jax

import jaxmarriage as jm
from jaxmarriage.cli.fitting import write_fit
from jaxmarriage.data.us import us_marriage
from jaxmarriage.estimation.results.tables import paragraph
from jaxmarriage.report import Section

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
    print(f"Estimating {len(FREE)} parameters of the continuous-time model on US figures.\n")
    print(*map(paragraph, NOTES), sep="\n\n")
    print("\nCompiling and searching; a first run spends most of its time compiling.\n", flush=True)
    fit = jm.estimate(jm.ContinuousTime(), targets, FREE, "optimal", progress=progress)
    title = "Marriage and divorce in the United States"
    write_fit(fit, output, title=title, notes=NOTES, sections=_economy_sections(output))
    if not fit.converged:
        raise jm.EstimationError(f"The search did not converge: {fit.message}.")


def _economy_sections(output: Path) -> Iterator[Section]:
    """Solve the economy when the report asks for it, which is after the estimates are out."""
    from jaxmarriage.report.plots.state_economy import fit_table, report_sections
    from jaxmarriage.report.plots.state_economy.errors import mean_ratio

    print("\nCompiling and solving the estimated 50-state economy.", flush=True)
    jax.clear_caches()  # The estimation's programs are no longer needed, and hold much memory.
    economy = jm.StateEconomy()
    solution = economy.solve()
    errors = fit_table(solution)
    jm.write_csv(errors, output / "economy_fit.csv")
    print(
        f"Solved to a residual of {float(solution.residual):.1g}. Over {len(errors)} US series, "
        f"its errors average {mean_ratio(errors):.2f} of the paper's."
    )
    print("Clearing the labour market as if no state had adopted unilateral divorce.", flush=True)
    never = economy.counterfactual(reform_year=None, baseline=solution)
    fit, reforms, counterfactual, life_cycle = report_sections(solution, never, "Our estimate")
    yield from (fit, life_cycle, reforms, counterfactual)
