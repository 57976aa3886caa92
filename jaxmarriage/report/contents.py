"""What the HTML report says about a fit or a solution, whichever the model."""

import importlib
import inspect
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmarriage.core import InputError, JaxMarriageError, Model, Solution, listing, registry
from jaxmarriage.core.solving import raise_failure
from jaxmarriage.estimation import Diagnosis, Fit, diagnose
from jaxmarriage.estimation.tables import remarks
from jaxmarriage.parallel import Scenarios
from jaxmarriage.report.plots.diagnosis import plot_diagnosis
from jaxmarriage.report.plots.fit import plot_fit
from jaxmarriage.report.section import Section


def describe(
    subject: Fit | Solution | Model,
    diagnosis: Diagnosis | None,
    notes: Sequence[str],
    extra: Sequence[Section],
) -> tuple[str, list[Section]]:
    """Return a title and the sections of a report."""
    about = [Section("Data and assumptions", notes)] if notes else []
    if isinstance(subject, Fit):
        model, kind = subject.model, "estimates"
        diagnosis = diagnose(subject, exact=False) if diagnosis is None else diagnosis
        opening = [_estimates(subject), *_fit(subject), *about, _identification(diagnosis)]
        data = {}
        if subject.moments is not None:
            data = dict(zip(subject.targets.names, subject.targets.values, strict=True))
        own = _model_sections(model, None, data)
    elif isinstance(subject, Solution | Model):
        solution = subject.solve() if isinstance(subject, Model) else subject
        if solution.model is None or np.ndim(solution.converged):
            raise InputError("A report needs one solution, from model.solve(), and not a batch.")
        if not solution.converged:
            raise_failure(solution)
        model, kind = solution.model, "solution"
        opening = [_moments(solution), *about]
        opening += [] if diagnosis is None else [_identification(diagnosis)]
        own = _model_sections(model, solution, {})
    else:
        raise InputError(f"A report is of a fit, a solution or a model, not {subject!r}.")
    closing = Section("All parameters", listing=repr(model))
    return f"{type(_plain(model)).__name__}: {kind}", [*opening, *own, *extra, closing]


def _estimates(fit: Fit) -> Section:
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
    return Section("Estimates", [method, *said], tables=[table], alerts=alerts)


def _fit(fit: Fit) -> list[Section]:
    if fit.moments is None:
        return []
    table = fit.moment_frame()
    gaps = np.abs(np.asarray(table["z"]))
    if np.isnan(gaps).all():
        text = "The targets have no standard errors, so the gaps cannot be judged against noise."
    else:
        text = (
            f"{np.sum(gaps > 2)} of {len(table)} moments miss the data by more than two standard "
            f"errors. The largest miss is {table.index[np.nanargmax(gaps)]}, by "
            f"{np.nanmax(gaps):.1f}. The column z is each gap in the data's standard errors."
        )
    return [Section("Fit", text, [plot_fit(fit)], [table])]


def _identification(diagnosis: Diagnosis) -> Section:
    return Section(
        "Identification", figures=[plot_diagnosis(diagnosis)], listing=diagnosis.summary()
    )


def _moments(solution: Solution) -> Section:
    residual, steps = float(solution.residual), int(solution.steps)
    return Section(
        "Moments",
        [f"Solved in {steps} steps, to a residual of {residual:.1g}."] if steps else [],
        tables=[solution.to_frame()] if solution.moments() else [],
        alerts=solution.model.warnings(solution),
    )


def _plain(model: Model) -> Model:
    """Unwrap scenarios, taking the last, and simulated statistics."""
    while True:
        if isinstance(model, Scenarios):
            model = model.scenario(model.names[-1])
        elif registry.room(type(model)) == "estimation":
            model = getattr(model, "model")  # noqa: B009
        else:
            return model


def _model_sections(
    model: Model, solution: Solution | None, data: Mapping[str, float]
) -> list[Section]:
    """Ask the model's plots module for `report_sections`, or else for its standard figure."""
    plain = _plain(model)
    plot = registry.plotter(type(plain), "plot_solution")
    sections = getattr(importlib.import_module(plot.__module__), "report_sections", None)
    try:
        solution = solution if plain is model and solution is not None else plain.solve()
        if sections is None and not solution.moments():
            found = []
        elif sections is None:
            found = [Section("The solution", figures=[plot(solution)])]
        elif "data" in inspect.signature(sections).parameters:
            found = sections(solution, data=data)
        else:
            found = sections(solution)
    except JaxMarriageError as error:
        return [Section("The solution", alerts=[f"Its figures could not be drawn. {error}"])]
    if isinstance(model, Scenarios) and list(model.varied) != [model.axis]:
        values = {name: np.asarray(x) for name, x in model.varied.items()}
        table = pd.DataFrame(
            {name: x for name, x in values.items() if x.ndim == 1}, pd.Index(model.names)
        )
        text = f"The figures below use the parameters of {model.axis}={model.names[-1]}."
        found = [Section("Scenarios", text, tables=[table]), *found]
    return found
