"""What the HTML report says about a fit or a solution, whichever the model."""

import importlib
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmarriage.core import InputError, JaxMarriageError, Model, Solution, registry
from jaxmarriage.estimation import Diagnosis, Fit, diagnose
from jaxmarriage.parallel import Scenarios
from jaxmarriage.report import summaries
from jaxmarriage.report.plots.diagnosis import plot_diagnosis
from jaxmarriage.report.plots.fit import plot_fit
from jaxmarriage.report.plots.panels import require_solved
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
        sections = [*_fit(subject), *about, _identification(diagnosis)]
        data = {}
        if subject.moments is not None:
            data = dict(zip(subject.targets.names, subject.targets.values, strict=True))
        sections += _model_sections(model, None, data)
    elif isinstance(subject, Solution | Model):
        solution = subject.solve() if isinstance(subject, Model) else subject
        require_solved(solution)
        model, kind = solution.model, "solution"
        sections = [*_model_sections(model, solution, {}), summaries.moments(solution), *about]
        sections += [] if diagnosis is None else [_identification(diagnosis)]
    else:
        raise InputError(f"A report is of a fit, a solution or a model, not {subject!r}.")
    opening = summaries.opening(_plain(model), kind == "estimates", sections, extra)
    title = f"{type(_plain(model)).__name__}: {kind}"
    return title, [opening, *sections, *extra, summaries.parameters(model)]


def _fit(fit: Fit) -> list[Section]:
    if fit.moments is None:
        return [replace(summaries.estimates(fit), figures=[plot_fit(fit)])]
    return [replace(summaries.misfit(fit), figures=[plot_fit(fit)]), summaries.estimates(fit)]


def _identification(diagnosis: Diagnosis) -> Section:
    return replace(summaries.identification(diagnosis), figures=[plot_diagnosis(diagnosis)])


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
