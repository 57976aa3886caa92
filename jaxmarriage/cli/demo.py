"""The main job: estimate a small model on US figures, show a 50-state economy, and report."""

from collections.abc import Iterator
from pathlib import Path

import jax

import jaxmarriage as jm
from jaxmarriage.cli.fitting import write_fit
from jaxmarriage.data.us import us_life_cycle, us_marriage
from jaxmarriage.estimation.results.tables import paragraph
from jaxmarriage.report import Section

FREE = ("quality_mean", "quality_variance", "mean_reversion", "meeting_rate")

NOTES = (
    *us_marriage.NOTES,
    "The free parameters are the paper's three and the meeting rate. The rest keep the values of "
    "its Table 1. The distribution of new matches is among them, because these figures cannot "
    "tell many poor meetings from a few good ones.",
)


COHORT_NOTES = (
    "The targets follow US women who were born in 1960–69. Their yearly chances of first marriage, "
    "of its ending in divorce and of remarriage are from the National Survey of Family Growth. "
    "Wives' work is from the General Social Survey. The errors follow each survey's strata and "
    "clusters, and the weights are optimal.",
    "The mean, spread and persistence of love are assumed, as are wages, patience, the share with "
    "college and the scale of the taste for work. These figures cannot tell many poor meetings "
    "from a few good ones. Divorces from second marriages are not targeted, and are too rare.",
)


def run_demo(output: Path, *, progress: bool = True, continuous_time: bool = False) -> None:
    """Estimate, print the estimates and the diagnosis, and write the results to `output`."""
    if continuous_time:
        model, free, notes, economy = jm.ContinuousTime(), FREE, NOTES, _without_reforms
        targets = jm.Targets(us_marriage.moments(), covariance=us_marriage.covariance())
    else:
        model, notes, economy = jm.MarriageCohort(), COHORT_NOTES, _with_careers
        free, targets = model.default_free(), jm.us_cohort_targets()
    print(f"Estimating {type(model).__name__} on {len(targets)} US figures.\n")
    print(*map(paragraph, notes), sep="\n\n")
    print("\nCompiling and searching; a first run spends most of its time compiling.\n", flush=True)
    fit = jm.estimate(model, targets, free, "optimal", progress=progress)
    title = "Marriage and divorce in the United States"
    write_fit(fit, output, title=title, notes=notes, sections=economy(output))
    if not fit.converged:
        raise jm.EstimationError(f"The search did not converge: {fit.message}.")


def _solve(economy: jm.StateEconomy, output: Path) -> jm.Solution:
    """This runs when the report asks for its sections, after the estimates are out."""
    from jaxmarriage.report.plots.state_economy.errors import fit_table, mean_ratio

    print(f"\nCompiling and solving the estimated {type(economy).__name__}.", flush=True)
    solution = economy.solve()
    errors = fit_table(solution)
    jm.write_csv(errors, output / "economy_fit.csv")
    print(
        f"Solved to a residual of {float(solution.residual):.1g}. Over {len(errors)} US series, "
        f"its errors average {mean_ratio(errors):.2f} of the paper's."
    )
    return solution


def _with_careers(output: Path) -> Iterator[Section]:
    from jaxmarriage.report.plots.state_economy import report_sections
    from jaxmarriage.report.plots.state_economy.taxation import taxation_section

    # At given prices, later years change nothing that is shown.
    solution = _solve(jm.CareerEconomy(last_year=us_life_cycle.YEARS[-1]), output)
    fit, reforms, life_cycle = report_sections(solution, label="Our estimate")
    policy = taxation_section(jm.us_answers())
    print(paragraph(policy.finding))
    yield from (fit, life_cycle, reforms, policy)


def _without_reforms(output: Path) -> Iterator[Section]:
    from jaxmarriage.report.plots.state_economy import report_sections

    jax.clear_caches()  # The estimation's programs are no longer needed, and hold much memory.
    solution = _solve(economy := jm.StateEconomy(), output)
    print("Clearing the labour market as if no state had adopted unilateral divorce.", flush=True)
    never = economy.counterfactual(reform_year=None, baseline=solution)
    fit, reforms, counterfactual, life_cycle = report_sections(solution, never, "Our estimate")
    yield from (fit, life_cycle, reforms, counterfactual)
