"""Results as sentences and tables, which the HTML report and notebooks share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmarriage.core import Model, Solution, listing
from jaxmarriage.core.model.display import parameter_rows
from jaxmarriage.estimation import Diagnosis, Fit
from jaxmarriage.estimation.diagnosis.verdicts import findings
from jaxmarriage.estimation.results.summary import remarks
from jaxmarriage.parallel import Sweep
from jaxmarriage.report.plots.panels import cells_by_moment
from jaxmarriage.report.section import Section, texts

_FEW_ROWS = 30
"""A longer table is summarised, and folded away."""
_MOST_CELLS = 1000
_FEW_ESTIMATES = 6


def opening(
    model: Model, estimated: bool, sections: Sequence[Section], extra: Sequence[Section]
) -> Section:
    """Which model, which data, what was found and what not to trust, from the other sections."""
    about = (vars(type(model)).get("__doc__") or "").strip().partition("\n\n")[0]
    about = "" if about.startswith(f"{type(model).__name__}(") else about.replace("`", "")
    sentences = [
        f"This report is of {type(model).__name__}, "
        f"{'estimated' if estimated else 'solved at the parameters listed at its end'}.",
        " ".join(about.split()),
    ]
    paragraphs = [" ".join(filter(None, sentences))]
    paragraphs += [" ".join(x.finding for x in group if x.finding) for group in (sections, extra)]
    alerts = dict.fromkeys(alert for x in (*sections, *extra) for alert in texts(x.alerts))
    if alerts:
        paragraphs.append(f"What not to trust. {' '.join(alerts)}")
    return Section("Summary", [*filter(None, paragraphs)])


def estimates(fit: Fit) -> Section:
    """The method, anything that undermines the estimates, and their table."""
    result = f"The search took {fit.evaluations} evaluations by {fit.optimiser}"
    if fit.moments is None:
        method = f"Maximum likelihood. {result}; the log-likelihood is {fit.log_likelihood:.10g}."
    else:
        method = (
            f"The method of moments, on {len(fit.moments)} moments with "
            f"{getattr(fit.problem, 'weights', '')} weights. {result}; "
            f"the objective is {fit.objective:.6g}."
        )
    alerts, said = [], remarks(fit)
    if not fit.converged:
        alerts.append(f"The search did not converge: {fit.message}. These are not estimates.")
    if fit.unidentified:
        alerts.append(f"The data do not identify {listing(fit.unidentified)}.")
    if fit.j_test is not None and fit.j_test.p_value < 0.01:
        alerts.append(f"{said.pop(0)} The standard errors assume that the model is right.")
    table = fit.to_frame().rename(columns={"lower": "95% from", "upper": "to"})
    return Section("Estimates", [method, *said], [], [table], alerts, finding=_estimates_found(fit))


def _estimates_found(fit: Fit) -> str:
    if not fit.converged:
        return ""
    if len(fit.x) > _FEW_ESTIMATES:
        return f"{len(fit.x)} parameters are estimated."
    each = [
        f"{name} = {value:.3g}" + (f" (standard error {error:.2g})" if np.isfinite(error) else "")
        for name, value, error in zip(fit.names, fit.x, fit.standard_errors, strict=True)
    ]
    return f"It finds {', '.join(each)}."


def misfit(fit: Fit) -> Section:
    """Each target beside the model's value; many are first summed up by moment."""
    table = fit.moment_frame()
    gaps, groups = np.abs(np.asarray(table["z"])), cells_by_moment(fit.targets.names)
    finding = f"The data are {len(table)} moments: {listing(groups)}."
    if np.isnan(gaps).all():
        text = "The targets have no standard errors, so the gaps cannot be judged against noise."
    else:
        finding += f" The model misses {np.sum(gaps > 2)} by more than two standard errors."
        text = (
            f"{np.sum(gaps > 2)} of {len(table)} moments miss the data by more than two standard "
            f"errors. The largest miss is {table.index[np.nanargmax(gaps)]}, by "
            f"{np.nanmax(gaps):.1f}. The column z is each gap in the data's standard errors."
        )
    if len(table) <= _FEW_ROWS:
        return Section("Fit", text, tables=[table], finding=finding)
    rows = {name: _errors(table.iloc[cells]) for name, cells in groups.items()}
    pooled = [pd.DataFrame.from_dict(rows, "index").rename_axis("moment")]
    return Section(
        "Fit",
        text,
        tables=pooled if len(groups) < len(table) else [],
        details={f"All {len(table)} moments": table},
        finding=finding,
    )


def _errors(cells: pd.DataFrame) -> dict[str, Any]:
    gaps, z = np.asarray(cells["gap"]), np.asarray(cells["z"])
    judged = np.isfinite(z).any()
    worst = np.nan_to_num(np.abs(z if judged else gaps)).argmax()
    row = {"cells": len(cells), "root mean squared gap": float(np.sqrt(np.mean(gaps**2)))}
    row["worst cell"] = str(cells.index[worst]).partition("[")[2].removesuffix("]")
    return row | ({"its z": z[worst], "beyond 2 errors": np.sum(np.abs(z) > 2)} if judged else {})


def identification(diagnosis: Diagnosis) -> Section:
    """The findings in words, and a verdict on each parameter."""
    opening, closing = findings(diagnosis)
    sound = diagnosis.identified and diagnosis.fit.converged
    return Section(
        "Identification",
        [*opening, *closing] if sound else closing,
        tables=[diagnosis.to_frame()],
        alerts=[] if sound else opening,
        details={"Eigenvalues of the Hessian": diagnosis.eigenvalues},
    )


def moments(solution: Solution) -> Section:
    """How the solve ended, and its moments; many are given by their range."""
    residual, steps = float(solution.residual), int(solution.steps)
    if not solution.converged:
        alert = f"NOT converged: the residual is {residual:.2g} after {steps} steps."
        return Section("Moments", alerts=[f"{alert} The results are NaN."])
    paragraphs = [f"Solved in {steps} steps, to a residual of {residual:.1g}."] if steps else []
    if mode := getattr(type(solution), "price_mode", None) and solution.price_mode:
        paragraphs.append(f"Prices are {mode}.")
    found, tables, details = solution.moments(), [], {}
    cells = sum(x.size for x in found.values())
    if len(found) > _FEW_ROWS:
        details = {f"Its {len(found)} moments": _ranges(found, solution.model, "moment")}
    elif cells > _FEW_ROWS:
        tables = [_ranges(found, solution.model, "moment")]
        details = {"Every cell": solution.to_frame()} if cells <= _MOST_CELLS else {}
    elif found:
        tables = [solution.to_frame()]
    if arrays := {**solution.arrays, **solution.diagnostics}:
        details[f"Its {len(arrays)} arrays"] = _ranges(arrays, solution.model, "array")
    alerts = solution.model.warnings(solution)
    single = [f"{name} = {float(x):.3g}" for name, x in found.items() if x.ndim == 0]
    finding = f"It has {listing(single)}." if single and len(found) <= _FEW_ROWS else ""
    return Section("Moments", paragraphs, [], tables, alerts, details=details, finding=finding)


def _ranges(arrays: dict[str, Any], model: Model, kind: str) -> pd.DataFrame:
    rows, axes = [], model.axes()
    for name, array in arrays.items():
        values = np.asarray(array if hasattr(array, "shape") else np.nan, float)
        names = (*axes.get(name, ()), *[""] * values.ndim)
        shape = " × ".join(f"{a} {n}".strip() for a, n in zip(names, values.shape, strict=False))
        known = values[~np.isnan(values)]
        ends = (known.min(), known.max()) if known.size else (np.nan, np.nan)
        rows.append((name, shape if hasattr(array, "shape") else "a group of arrays", *ends))
    return pd.DataFrame(rows, columns=pd.Index([kind, "axes", "least", "greatest"]))


def points(sweep: Sweep) -> Section:
    """A sweep's table, and how many of its points failed."""
    count, failed = len(sweep.converged), int(np.sum(~np.asarray(sweep.converged)))
    alerts = [f"{failed} of {count} points failed; their moments are NaN."] if failed else []
    return Section("Sweep", tables=[sweep.to_frame()], alerts=alerts)


def parameters(model: Model) -> Section:
    """Each parameter and setting, with its domain and meaning."""
    header, *rows = parameter_rows(model)
    table = pd.DataFrame(rows, columns=pd.Index(header))
    if len(table) > _FEW_ROWS:
        return Section("All parameters", details={f"{len(table)} parameters and settings": table})
    return Section("All parameters", tables=[table])
