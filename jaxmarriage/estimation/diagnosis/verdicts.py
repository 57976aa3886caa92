"""A diagnosis in plain words."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import listing
from jaxmarriage.core.model.names import split_name
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.diagnosis.identification import Identification
from jaxmarriage.estimation.results import tables
from jaxmarriage.estimation.results.estimate import moment_parts

if TYPE_CHECKING:
    import pandas as pd

_MOST_CELLS = 30
"""With more targets than this, influence is summed over the cells of each moment."""


def by_parameter(diagnosis: Identification) -> "pd.DataFrame":
    fit = diagnosis.fit
    weak = {n for d in diagnosis.weak_directions() for n, x in d.loadings.items() if abs(x) >= 0.3}
    unidentified = diagnosis.unidentified

    def verdict(name: str, value: float, error: float) -> str:
        if name in unidentified:
            return "not identified"
        if name in fit.at_bounds:
            return "at a bound"
        if name in weak:
            return "weakly identified"
        if np.isnan(error):
            return "identified"
        return "imprecise" if error > abs(value) else "pinned down"

    table = fit.to_frame().iloc[:, :2]
    table["verdict"] = [verdict(*row) for row in table.itertuples()]
    if isinstance(fit.problem, Problem):
        table["mostly_by"] = _leading_moments(diagnosis)
    return table


def summary(diagnosis: Identification) -> str:
    opening, closing = ("\n".join(map(tables.paragraph, part)) for part in findings(diagnosis))
    values = diagnosis.eigenvalues
    ends = values if len(values) <= 8 else values.iloc[[*range(5), -1]]
    return "\n\n".join([opening, tables.text(by_parameter(diagnosis)), tables.text(ends), closing])


def findings(diagnosis: Identification) -> tuple[list[str], list[str]]:
    """The sentences that go before the tables, and those that go after them."""
    fit, count = diagnosis.fit, len(diagnosis.names)
    source = "Jacobian has" if isinstance(fit.problem, Problem) else "scores have"
    lost = count - diagnosis.rank
    finding = "Some are NOT identified." if lost else "All are locally identified."
    opening = [f"The {source} rank {diagnosis.rank} of {count} in the free parameters. {finding}"]
    if not fit.converged:
        opening.append(f"This point is not an estimate: {fit.message}.")
    table, values = by_parameter(diagnosis), diagnosis.eigenvalues
    directions = diagnosis.weak_directions()
    closing = [f"{'Flat' if d.flat else 'Weak'} direction: {d}" for d in directions[:12]]
    if len(directions) > 12:
        closing.append(f"weak_directions() has {len(directions) - 12} more.")
    if not directions:
        closing.append(
            "No direction is weak: every scale-free eigenvalue is over 1e-3 of the largest."
        )
    if "exact_scale_free" in values and fit.converged and not fit.at_bounds:
        exact = values["exact_scale_free"].to_numpy()
        if exact[0] < -1e-4 * exact[-1]:
            closing.append(
                "The exact Hessian has a negative eigenvalue, so this "
                "may be a saddle. Try other starts."
            )
    groups = table.groupby("verdict", sort=False).groups
    for word in sorted(groups, key=lambda word: word in ("pinned down", "identified")):
        names = groups[word]
        sound = word in ("pinned down", "identified") and len(names) > 8
        counted = f"{'all' if len(names) == count else 'the other'} {len(names)}"
        closing.append(f"{str(word).capitalize()}: {counted if sound else listing(names, 40)}.")
    if lost:
        closing.append("Fix one parameter of each flat direction, or add a moment that it moves.")
    return opening, closing


def _leading_moments(diagnosis: Identification) -> list[str]:
    """The moments whose typical error moves each estimate most, with their shares."""
    fit = diagnosis.fit
    problem = moment_parts(fit)[0]
    names = list(problem.targets.names)
    if fit.moment_covariance is not None:
        variance = np.diag(fit.moment_covariance)
    else:
        weight = np.sum(problem.loss.weight_root**2, axis=0)
        variance = 1 / np.where(weight > 0, weight, np.inf)
    influence: Any = (fit.sensitivity**2 * variance).T
    if len(names) > _MOST_CELLS:
        influence = influence.groupby(np.array([split_name(name)[0] for name in names])).sum()
    shares = influence / influence.sum()
    return [
        ", ".join(
            f"{name} ({share:.0%})" for name, share in column.nlargest(2).items() if share > 0.1
        )
        for _, column in shares.items()
    ]
