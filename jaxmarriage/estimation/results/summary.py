"""An estimate in words."""

from typing import Any

import numpy as np

from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.results.estimate import Estimate
from jaxmarriage.estimation.results.tables import paragraph, text

_MOST_MOMENTS = 24


def summary(fit: Estimate) -> str:
    problem: Any = fit.problem
    model = problem.model
    while hasattr(model, "model"):
        model = model.model
    if isinstance(problem, Problem):
        count = f"{len(problem.targets)} moment{'s' * (len(problem.targets) > 1)}"
        method = f"the method of moments: {count}, {problem.weights} weights"
        result = f"Objective {fit.objective:.6g}"
    else:
        method = f"maximum likelihood: {len(problem.index)} observations, {problem.errors} errors"
        result = f"Log-likelihood {fit.log_likelihood:.10g}"
    verdict = "Converged" if fit.converged else f"NOT CONVERGED: {fit.message}. Stopped"
    rejected = f", {fit.rejected} of them rejected" if fit.rejected else ""
    blocks = [
        f"{type(model).__name__} by {method}\n"
        + paragraph(
            f"{verdict} after {fit.evaluations} evaluations by {fit.optimiser}{rejected}. {result}."
        ),
        text(fit.to_frame().rename(columns={"lower": "95% from", "upper": "to"})),
    ]
    if isinstance(problem, Problem):
        blocks.append(_moments(fit))
    return "\n\n".join([*blocks, "\n".join(map(paragraph, remarks(fit)))]).rstrip()


def remarks(fit: Estimate) -> list[str]:
    """The J test in words, then the fit's notes."""
    test = fit.j_test
    if test is None:
        return list(fit.notes)
    verdict = " The data reject the model at 1%." if test.p_value < 0.01 else ""
    figures = (
        f"{test.statistic:.5g} on {test.degrees_of_freedom} degrees "
        f"of freedom, p = {test.p_value:.3g}"
    )
    return [f"J test: {figures}.{verdict}", *fit.notes]


def _moments(fit: Estimate) -> str:
    table = fit.moment_frame()
    if len(table) <= _MOST_MOMENTS:
        return text(table)
    misfit = np.abs(table["z" if fit.targets.has_covariance else "gap"].to_numpy())
    worst = table.iloc[np.argsort(-np.nan_to_num(misfit))[:10]]
    return f"The 10 worst of {len(table)} moments; fit.moment_frame() has all:\n{text(worst)}"
