"""A fit as labelled tables, text and LaTeX."""

import statistics
import textwrap
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, atomic_write
from jaxmarriage.core.model.display import align
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, Vector

if TYPE_CHECKING:
    import pandas as pd

    from jaxmarriage.estimation.results.fit import Fit

_MOST_MOMENTS = 24


def series(values: Vector, names: Iterable[Any], name: str) -> "pd.Series":
    import pandas as pd

    return pd.Series(np.array(values), index=pd.Index(list(names), name="parameter"), name=name)


def frame(
    values: Matrix, rows: Iterable[Any], columns: Iterable[Any], index: str = "parameter"
) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(np.array(values), pd.Index(list(rows), name=index), pd.Index(list(columns)))


def critical_value(level: float) -> float:
    """The normal quantile for a two-sided interval."""
    if not 0 < level < 1:
        raise InputError(f"level = {level!r} must lie between 0 and 1, such as 0.95.")
    return statistics.NormalDist().inv_cdf((1 + level) / 2)


def intervals(
    names: Sequence[str], values: Vector, errors: Vector, level: float, index: str
) -> "pd.DataFrame":
    reach = critical_value(level) * errors
    table = np.column_stack([values, errors, values - reach, values + reach])
    return frame(table, names, ("estimate", "standard_error", "lower", "upper"), index)


def moment_frame(targets: Targets, moments: Vector) -> "pd.DataFrame":
    gaps, errors = moments - targets.values, targets.standard_errors
    table = np.column_stack(
        [targets.values, errors, moments, gaps, gaps / np.where(errors > 0, errors, np.nan)]
    )
    return frame(table, targets.names, ("data", "standard_error", "model", "gap", "z"), "moment")


def text(table: "pd.DataFrame") -> str:
    """A table in aligned columns, with a dash for what is missing."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if np.isnan(value) else f"{value:.5g}"

    header = [str(table.index.name), *(str(column).replace("_", " ") for column in table.columns)]
    rows = [[str(name), *map(cell, values)] for name, *values in table.itertuples()]
    numeric = [i + 1 for i, kind in enumerate(table.dtypes) if kind.kind in "fi"]
    return align([header, *rows], right=numeric)


def paragraph(sentence: str) -> str:
    return textwrap.fill(sentence, 100, subsequent_indent="  ", break_on_hyphens=False)


def summary(fit: "Fit") -> str:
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


def remarks(fit: "Fit") -> list[str]:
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


def latex(fit: "Fit", path: str | PathLike[str] | None, **options: Any) -> str:
    from jaxmarriage.data.writing import to_latex

    table = fit.to_frame().iloc[:, :2].set_axis(["Estimate", "Standard error"], axis=1)
    source = to_latex(
        table.rename_axis("Parameter" if fit.converged else "Parameter (not converged)"), **options
    )
    if path is not None:
        with atomic_write(path) as file:
            file.write(source.encode())
    return source


def _moments(fit: "Fit") -> str:
    table = fit.moment_frame()
    if len(table) <= _MOST_MOMENTS:
        return text(table)
    misfit = np.abs(table["z" if fit.targets.has_covariance else "gap"].to_numpy())
    worst = table.iloc[np.argsort(-np.nan_to_num(misfit))[:10]]
    return f"The 10 worst of {len(table)} moments; fit.moment_frame() has all:\n{text(worst)}"
