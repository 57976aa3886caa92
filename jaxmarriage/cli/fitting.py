"""The `estimate` and `diagnose` commands."""

import argparse
import dataclasses
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jaxmarriage as jm
from jaxmarriage.cli import settings
from jaxmarriage.cli.output import CHECKPOINT, Job
from jaxmarriage.cli.parser import Exit
from jaxmarriage.cli.subjects import Subject
from jaxmarriage.core import InputError, Model, atomic_write, listing, suggest


def estimate(subject: Subject, options: argparse.Namespace) -> Job:
    """Read the data and check the options of an estimation."""
    if (options.targets is None) == (options.panel is None):
        raise InputError(
            "Give the data: --targets FILE for moments, or --panel FILE for a likelihood."
        )
    if options.panel:
        if options.covariance:
            raise InputError("--covariance goes with --targets, and not with --panel.")
        model, data = subject.model, _read_panel(subject.model, options)
    else:
        model, data = subject.model, _read_targets(options)
    free = _free(model, options)
    if not free:
        raise InputError(
            f"Name the parameters to estimate with --free: {listing(model.parameters(), 20)}."
        )
    more = _keywords(
        jm.estimate,
        options.option,
        taken=("optimiser", "checkpoint", "time_budget", "progress", "devices"),
    )
    optimiser = _optimiser(options.optimiser, options.seed)

    def job(folder: Path) -> Exit:
        fit = jm.estimate(
            model,
            data,
            free,
            options.weights,
            optimiser=optimiser,
            checkpoint=folder / CHECKPOINT,
            time_budget=options.time_budget,
            progress=options.progress,
            **more,
        )
        if fit.out_of_time:
            # The time is up, so the diagnosis and the report wait for the resumed run.
            _write_estimates(fit, folder)
            print(f"To go on, repeat the command with --output {folder} --resume.")
            return Exit.OUT_OF_TIME
        write_fit(fit, folder)
        return Exit.DONE if fit.converged else Exit.NOT_CONVERGED

    return job


def diagnose(subject: Subject, options: argparse.Namespace) -> Job:
    """Choose what to diagnose: a saved fit as it is, or a model at its current values."""
    changed = options.targets or options.covariance or options.free or options.weights
    arguments: list[Any] = [subject.result]
    if changed or not isinstance(subject.result, jm.Fit):
        fit = subject.result if isinstance(subject.result, jm.Fit) else None
        if options.covariance and not options.targets:
            raise InputError("--covariance goes with --targets. Give both.")
        targets = _read_targets(options) if options.targets else fit and fit.targets
        model = subject.model
        free = fit.names if fit and not options.free else _free(model, options)
        arguments = [model, targets, free or None, options.weights]
    more = _keywords(jm.diagnose, options.option, taken=("devices",))

    def job(folder: Path) -> Exit:
        diagnosis = jm.diagnose(*arguments, **more)
        diagnosis.save(folder / "diagnosis.npz")
        jm.write_csv(diagnosis.to_frame(), folder / "diagnosis.csv")
        if diagnosis.fit.jacobian is not None:
            jm.write_csv(diagnosis.sensitivity, folder / "sensitivity.csv")
        _print_and_keep(diagnosis.summary(), folder / "diagnosis.txt")
        return Exit.DONE

    return job


def write_fit(fit: "jm.Fit", folder: Path, *, exact: bool = False, **report_options: Any) -> None:
    """Save a fit and its tables, print its summary and diagnosis, and write its report.

    The `exact` Hessian can take longer to compile than the whole estimation did to run.
    """
    _write_estimates(fit, folder)
    diagnosis = jm.diagnose(fit, exact=exact)
    print()
    _print_and_keep(diagnosis.summary(), folder / "diagnosis.txt")
    jm.write_report(fit, folder / "report.html", diagnosis=diagnosis, **report_options)


def _write_estimates(fit: "jm.Fit", folder: Path) -> None:
    fit.to_csv(folder / "estimates.csv")
    fit.to_latex(folder / "estimates.tex")
    if fit.moments is not None:
        jm.write_csv(fit.moment_frame(), folder / "fitted_moments.csv")
    _print_and_keep(fit.summary(), folder / "summary.txt")
    fit.save(folder / "fit.npz")


def _print_and_keep(text: str, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())
    print(text)


def _read_targets(options: argparse.Namespace) -> "jm.Targets":
    reading = settings.nested(options.read)
    return jm.Targets.read(options.targets, covariance=options.covariance, **reading)


def _read_panel(model: Model, options: argparse.Namespace) -> Any:
    if type(model).log_likelihood is Model.log_likelihood:
        raise InputError(
            f"{type(model).__name__} has no likelihood, so it takes no --panel. Compute moments "
            "from the panel, and pass them with --targets."
        )
    reading = settings.nested(options.read)
    own = {name: reading.pop(name) for name in _keyword_names(model.sample) if name in reading}
    if hasattr(model, "panel_schema"):
        return model.sample(jm.read_person_panel(options.panel, model, **reading), **own)
    return model.sample(jm.read_table(options.panel, **reading), **own)


def _free(model: Model, options: argparse.Namespace) -> Any:
    return settings.free(options.free) if options.free else list(model.default_free())


def _optimiser(name: str | None, seed: int) -> Any:
    """Hand the seed to an optimiser that draws random numbers."""
    from jaxmarriage.estimation.estimator import OPTIMISERS

    known: Any = OPTIMISERS.get(name or "")
    return dataclasses.replace(known, seed=seed) if hasattr(known, "seed") else name


def _keyword_names(function: Callable[..., Any]) -> list[str]:
    arguments = inspect.signature(function).parameters.values()
    return [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]


def _keywords(
    function: Callable[..., Any], given: dict[str, Any], taken: Iterable[str] = ()
) -> dict[str, Any]:
    """Check `--option` against the keyword-only arguments that have no flag of their own."""
    known = [name for name in _keyword_names(function) if name not in taken]
    keywords = settings.nested(given)
    for name in keywords.keys() - known:
        raise InputError(f"--option {name} is unknown. {suggest(name, known)}")
    return keywords
