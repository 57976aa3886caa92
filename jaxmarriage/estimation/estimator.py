"""`jm.estimate`: one entry point for the method of moments and maximum likelihood."""

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

from jaxmarriage.core import EstimationError, InputError, Model, ModelWarning, Sample, suggest
from jaxmarriage.core.devices.choice import Devices, find_mesh
from jaxmarriage.core.transforms.sharding import unasked, using
from jaxmarriage.estimation.criteria import noise
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.likelihood import Likelihood
from jaxmarriage.estimation.criteria.problem import Distance, Problem
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.criteria.weights import weight_root
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.results.conclusion import conclude
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search import checkpoint as checkpoints
from jaxmarriage.estimation.search.derivative_check import check_start, derivative_mismatch
from jaxmarriage.estimation.search.descent import Optax
from jaxmarriage.estimation.search.gauss_newton import GaussNewton
from jaxmarriage.estimation.search.guide import UNFINISHED, Guide, as_guide, guided
from jaxmarriage.estimation.search.levenberg import LevenbergMarquardt
from jaxmarriage.estimation.search.multistart import Multistart, default_optimiser
from jaxmarriage.estimation.search.nelder_mead import NelderMead
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.progress import Progress
from jaxmarriage.estimation.search.quasi_newton import QuasiNewton
from jaxmarriage.estimation.search.search import Diverged, OutOfBudget, OutOfTime, Search, limits
from jaxmarriage.estimation.search.tempering import Tempering

OPTIMISERS: dict[str, Optimiser] = {
    **{kind.name: kind() for kind in (GaussNewton, QuasiNewton, NelderMead, Multistart, Tempering)},
    LevenbergMarquardt.name: LevenbergMarquardt(),
    "lbfgs": Optax("lbfgs", patience=5),
    "adam": Optax("adam", patience=500),
}


def estimate(
    model: Model,
    targets: Any,
    free: Any = None,
    weights: Any = None,
    *,
    group_weights: Mapping[str, float] | None = None,
    first_stage: Any = None,
    errors: str | None = None,
    optimiser: Any = None,
    check_derivatives: bool = True,
    checkpoint: str | PathLike[str] | None = None,
    time_budget: float | None = None,
    max_evaluations: int | None = None,
    memory_budget: float = MEMORY_BUDGET,
    progress: bool | None = None,
    devices: Devices = None,
    guide: bool | Model | Guide | None = None,
) -> Fit:
    """Estimate a model's free parameters, starting from their values in `model`.

    Args:
        model: Any `Model`.
        targets: `Targets` or a dict of moments, for the method of moments. A `Sample` or a panel,
            for maximum likelihood.
        free: Names of parameters, or a dict of names to (lower, upper). A tuple ties names.
        weights: As for `Problem`, or "two-step": diagonal weights first, then the inverse of the
            whole covariance at that estimate, simulation noise and first stage included.
        group_weights: Multiplies the weight of the named moments or cells.
        first_stage: The sampling error of parameters that the model holds fixed: an earlier fit,
            a named covariance, or standard errors by name. It widens the standard errors.
        errors: For a likelihood, "hessian", "sandwich" or "clustered".
        optimiser: "gauss-newton", "levenberg-marquardt", "quasi-newton", "lbfgs", "adam",
            "nelder-mead", "multistart", "tempering", an `Optimiser` with settings, or any optax
            optimiser.
        check_derivatives: Compare one derivative with a finite difference before trusting it.
        checkpoint: A folder that records each step. The same call resumes from it.
        time_budget: Seconds after which to return the best point so far, marked not converged.
        max_evaluations: Likewise, for solves and derivatives. By default 5,000 a parameter.
        memory_budget: Bytes for one chunk of a Jacobian's columns, on each device.
        progress: Show a progress line. By default, only on a terminal.
        devices: Share Jacobian columns, multistart points and chains among these, named as for
            `Model.solve`. A checkpoint resumes on any devices.
        guide: Do most of the search on a cheaper model: True for the model's `coarsened()`, another
            model, or a `Guide`. The standard errors and `max_evaluations` are the model's own.
    """
    allowed, mesh = limits(time_budget, max_evaluations), find_mesh(devices)
    two_step = isinstance(weights, str) and weights == "two-step"

    def posed(model: Model) -> Criterion:
        first_weights = "diagonal" if two_step else weights
        return _problem(model, targets, free, first_weights, group_weights, first_stage, errors)

    problem, guide = posed(model), as_guide(guide)
    mesh = mesh or find_mesh(unasked(model, min(memory_budget, 2 * MEMORY_BUDGET)))
    if weights is None and isinstance(problem, Problem):
        problem = _as_stored(problem, group_weights, checkpoint)
    chosen = choose_optimiser(optimiser, problem)
    smooth, checked, details = chosen.uses_derivatives, not check_derivatives, {}
    if guide is not None:
        with using(mesh):
            limit = {"memory_budget": memory_budget, "deadline": allowed["deadline"]}
            cheap = posed(guide.cheaper(model))
            if not checked:
                # The model itself will start at a minimum, where there is no slope to check.
                check_start(trial := Search(cheap, memory_budget=memory_budget))
                smooth, checked = _is_smooth(trial, chosen), True
            problem, checkpoint, details = guided(
                problem, cheap, guide, chosen, checkpoint, progress, limit
            )
        if isinstance(chosen, Multistart):
            chosen = optimiser = choose_optimiser(chosen.local, problem)
    identity = checkpoints.identity(problem, chosen, two_step, check_derivatives)
    name = (
        optimiser if isinstance(optimiser, str) else getattr(chosen, "name", type(chosen).__name__)
    )
    with (
        using(mesh),
        checkpoints.opened(checkpoint, identity) as stored,
        contextlib.closing(Progress(progress)) as line,
    ):
        allowed.setdefault("max_evaluations", 5000 * (len(problem.names) + 1))
        search = Search(problem, stored, line, memory_budget=memory_budget, **allowed)
        check_start(search)
        out_of_time = False

        def run(start: Vector) -> Outcome:
            outcome = chosen.minimise(search, start)
            if two_step and not outcome.failure:
                assert isinstance(problem, Problem)
                search.turn_to(_reweighted(problem, outcome.x, group_weights, first_stage, smooth))
                outcome = chosen.minimise(search, outcome.x)
            return outcome

        try:
            try:
                smooth, checked = smooth if checked else _is_smooth(search, chosen), True
                outcome = run(search.resumed_start())
            except Diverged:
                search.turn_to(problem)
                start = search.restart()
                smooth = smooth if checked else _is_smooth(search, chosen)
                outcome = run(start)
        except OutOfBudget as stop:
            again = (
                "; the same call, with more if need be, resumes from the checkpoint"
                if stored
                else ""
            )
            outcome = Outcome(search.best, f"{stop}{again}")
            out_of_time = isinstance(stop, OutOfTime)
        outcome = dataclasses.replace(outcome, details=details | outcome.details)
        fit = conclude(search, outcome, name, smooth, first_stage)
    if guide is not None and not guide.finish:
        fit = dataclasses.replace(fit, notes=(UNFINISHED, *fit.notes))
    if not fit.converged:
        warnings.warn(
            f"The estimation did not converge: {fit.message}.", ModelWarning, stacklevel=2
        )
    return dataclasses.replace(fit, out_of_time=out_of_time or fit.out_of_time)


def _problem(
    model: Model,
    targets: Any,
    free: Any,
    weights: Any,
    groups: Any,
    first_stage: Any,
    errors: str | None,
) -> Criterion:
    if not isinstance(model, Model):
        raise InputError(f"model must be an instance of jm.Model, not {model!r}.")
    columns = list(getattr(targets, "columns", ()))
    named = (
        isinstance(targets, Targets | Mapping)
        or "value" in columns
        or type(targets).__name__ == "Series"
    )
    has_likelihood = type(model).log_likelihood is not Model.log_likelihood
    has_moments = type(model)._observe is not Model._observe
    if isinstance(targets, Sample) or (has_likelihood and not (named and has_moments)):
        if not (weights is None and groups is None and first_stage is None):
            raise InputError(
                "weights, group_weights and first_stage are for moments, not a likelihood."
            )
        return Likelihood(model, targets, free, errors)
    if errors is not None:
        raise InputError(f"errors = {errors!r} is for a likelihood. Moments always get a sandwich.")
    problem = Problem(model, targets, free, weights, group_weights=groups)
    if first_stage is not None:
        noise.first_stage_covariance(problem, first_stage)
    return problem


def _as_stored(problem: Problem, groups: Any, checkpoint: str | PathLike[str] | None) -> Problem:
    """The default weights were once optimal for any covariance. A checkpoint made so goes on so."""
    if checkpoint is None or not problem.weights.startswith("diagonal"):
        return problem
    factor, kind = weight_root("optimal", problem.targets, groups)
    optimal = problem._with(loss=Distance(problem.loss.values, factor), weights=kind)
    return optimal if checkpoints.holds(checkpoint, "weights", (optimal.loss, False)) else problem


def choose_optimiser(choice: Any, problem: Criterion) -> Optimiser:
    """Read an `optimiser=` argument."""
    if choice is None:
        return default_optimiser(problem)
    if isinstance(choice, Optimiser):
        return choice
    if hasattr(choice, "init") and hasattr(choice, "update"):
        return Optax(choice)
    if not isinstance(choice, str) or choice not in OPTIMISERS:
        raise InputError(f"optimiser = {choice!r} is unknown. {suggest(str(choice), OPTIMISERS)}")
    return OPTIMISERS[choice]


def _is_smooth(search: Search, optimiser: Optimiser) -> bool:
    mismatch = derivative_mismatch(search, search.problem.start, not optimiser.uses_derivatives)
    if mismatch and optimiser.uses_derivatives:
        raise EstimationError(
            f"At the start, {mismatch}. Moments that count simulated events, or that cut at a "
            "threshold, have no useful derivative. Use the "
            'derivative-free optimiser="nelder-mead", '
            "or smooth the moments. If the start merely sits on a kink, move it or pass "
            "check_derivatives=False."
        )
    return not mismatch


def _reweighted(
    problem: Problem, x: Vector, groups: Any, first_stage: Any, smooth: bool
) -> Problem:
    covariance = noise.moment_covariance(problem, x, first_stage, smooth)[0]
    whole = problem.targets if covariance is None else problem.targets._with(covariance=covariance)
    factor, _ = weight_root("optimal", whole, groups)
    return problem._with(loss=Distance(problem.loss.values, factor), weights="two-step")
