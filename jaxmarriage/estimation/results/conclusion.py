"""From the point where a search ended to a `Fit`: a cold solve, a verdict and standard errors."""

import dataclasses
from typing import Any

import numpy as np

from jaxmarriage.core import listing
from jaxmarriage.estimation.criteria import inference, noise
from jaxmarriage.estimation.criteria.inference import Geometry
from jaxmarriage.estimation.criteria.likelihood import Likelihood
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search import stationarity
from jaxmarriage.estimation.search.optimiser import Outcome
from jaxmarriage.estimation.search.search import Search


def conclude(
    search: Search, outcome: Outcome, optimiser: str, smooth: bool, first_stage: Any
) -> Fit:
    """Judge and describe the end of a search. `smooth` says that derivatives can be trusted."""
    problem, x, notes = search.problem, outcome.x, []
    warm, jacobian = search.known("value", x), search.known("jacobian", x)
    warm, failure = search.solve(x) if warm is None else warm, outcome.failure
    outputs = search.solve(x, cold=True) if search.guess is not None else warm
    if not np.allclose(outputs, warm, rtol=1e-3, atol=1e-6):
        jacobian = None
        failure = failure or (
            "a cold solve at the estimate fails or finds another equilibrium than the search "
            "followed; see fit.check()"
        )
    if isinstance(problem, Problem):
        if not smooth:
            jacobian = noise.secant_jacobian(problem.outputs, problem.free, x)
            notes.append("The moments are not smooth, so their Jacobian is from differences of 5%.")
        elif jacobian is None:
            jacobian = search.differentiate(x)
        if not np.isfinite(jacobian).all():
            notes.append(
                "The Jacobian at the estimate is not finite, so there are no standard errors."
            )
            jacobian = np.zeros_like(jacobian)
            if outcome.tolerance:
                failure = failure or "the Jacobian is not finite where it stopped"
        parts = _by_moments(search, problem, x, outputs, jacobian, smooth, first_stage, notes)
    else:
        assert isinstance(problem, Likelihood)
        parts = _by_likelihood(search, problem, x, notes)
    doubtful = not parts.pop("stationary") and smooth and not failure
    late = False
    if doubtful and not _has_settled(search, outcome, outputs, parts["information_root"], notes):
        failure, late = "it stalled where the objective still slopes", search.is_out_of_time()
        if late:
            failure = "its time budget ran out before a slope could be told from a kink"
        elif search.rejected:
            failure += f", after {search.rejected} trial points with no valid solution"
    fit = Fit(
        problem=problem,
        x=x,
        objective=float(problem.loss(outputs)),
        converged=not failure,
        message=failure,
        optimiser=optimiser,
        evaluations=search.evaluations,
        rejected=search.rejected,
        history=np.array([value for _, value in search.history]),
        smooth=smooth,
        details=outcome.details,
        out_of_time=late,
        **parts,
    )
    return dataclasses.replace(fit, notes=(*_cautions(fit), *notes))


def _has_settled(
    search: Search, outcome: Outcome, moments: Vector, factor: Matrix, notes: list[str]
) -> bool:
    """Whether a point that still slopes is within the search's tolerance, or lies at a kink."""
    problem, x = search.problem, outcome.x
    if not isinstance(problem, Problem):
        return False
    gaps, share = problem.loss.residuals(moments), stationarity.negligible_share(outcome.tolerance)
    objective = float(gaps @ gaps)
    promise, move = stationarity.far_forecast(problem.free, x, factor, gaps @ factor)
    if promise <= share * objective:
        notes.append(
            "Converged to the search's tolerance: a further step promises "
            f"{promise / objective:.2g} of the objective."
        )
        return True
    if stationarity.gains_far_away(search, x, move, (1 - share) * objective):
        return False
    if not stationarity.is_at_a_kink(search, x, gaps, factor, share * objective):
        return False
    notes.append(
        "The estimate lies at a kink or sharp bend of the objective: the slopes on its sides "
        f"together promise under {share:.2g} of it. Standard errors use one side's slopes."
    )
    return True


def _by_moments(
    search: Search,
    problem: Problem,
    x: Vector,
    moments: Vector,
    jacobian: Matrix,
    smooth: bool,
    first_stage: Any,
    notes: list[str],
) -> dict[str, Any]:
    weight_root, residuals = (
        problem.loss.weight_root,
        np.nan_to_num(problem.loss.residuals(moments)),
    )
    factor = weight_root @ jacobian
    limits = {"level": float(np.linalg.norm(weight_root @ np.nan_to_num(moments)))}
    if not smooth:
        limits["tolerance"] = _secant_noise(problem, x, factor)
        notes.append(
            f"Their noise hides any direction weaker than {limits['tolerance']:.2g} of a "
            "parameter's own effect; more simulated lives would lower that."
        )
    parts = _geometry(search, x, factor, residuals @ factor, 1e-5 * residuals @ residuals, **limits)
    covariance, stage, remarks = noise.moment_covariance(problem, x, first_stage, smooth)
    response = parts["geometry"].response(weight_root, jacobian)
    notes += remarks + _target_notes(problem)
    variance = None if covariance is None else response @ covariance @ response.T
    return parts | {
        "moments": moments,
        "jacobian": jacobian,
        "moment_covariance": covariance,
        "first_stage": stage,
        "variance": variance,
    }


def _by_likelihood(
    search: Search, problem: Likelihood, x: Vector, notes: list[str]
) -> dict[str, Any]:
    scores = np.nan_to_num(problem.scores(x, search.memory_budget))
    slope = -np.asarray(problem.outputs.counts) @ scores
    parts = _geometry(search, x, problem.information_root(scores), slope, 1e-4)
    hessian = np.asarray(problem.hessian(x, search.memory_budget))
    variance = parts["geometry"].inverse(hessian / 2)
    if variance is None:
        notes.append("The Hessian is not positive definite, so there are no standard errors.")
    elif problem.errors != "hessian":
        variance = variance @ problem.score_covariance(scores) @ variance
    elif np.ptp(problem.weights) > 0:
        notes.append('Hessian errors ignore the sampling weights. Prefer errors="sandwich".')
    return parts | {"variance": variance, "hessian": hessian}


def _geometry(
    search: Search, x: Vector, factor: Matrix, slope: Vector, negligible: float, **limits: float
) -> dict[str, Any]:
    free, curvature = search.problem.free, np.sum(factor**2, axis=0)
    held, scale = inference.at_bounds(free, x, slope, curvature), free.scale(x)
    geometry = Geometry.of(factor, scale, held, **limits)
    stationary = inference.is_stationary(free, x, slope, curvature, negligible)
    stationary = stationary and inference.has_no_valley(geometry, factor, slope, scale, negligible)
    return {"information_root": factor, "geometry": geometry, "stationary": stationary}


def _secant_noise(problem: Problem, x: Vector, factor: Matrix) -> float:
    """The smallest singular value that differences can tell from zero, judged at a second step."""
    other = problem.loss.weight_root @ noise.secant_jacobian(
        problem.outputs, problem.free, x, 0.025
    )
    lengths = np.linalg.norm(factor, axis=0)
    gaps = np.nan_to_num(other - factor) / np.where(lengths > 0, lengths, 1.0)
    return max(inference.RANK_TOLERANCE, 2 * float(np.linalg.norm(gaps, 2)))


def _target_notes(problem: Problem) -> list[str]:
    targets, notes = problem.targets, []
    names, rank = np.array(targets.names), len(problem.loss.weight_root)
    if not targets.has_covariance:
        lacking = np.isnan(targets.standard_errors)
        which = "The targets have" if lacking.all() else f"{listing(names[lacking])} has"
        notes.append(f"{which} no covariance, so there are no standard errors and no J test.")
    if rank < len(targets):
        unused = (
            np.abs(problem.loss.weight_root).max(axis=0)
            < 1e-12 * np.abs(problem.loss.weight_root).max()
        )
        ignored = f" No weight falls on {listing(names[unused])}." if unused.any() else ""
        notes.append(f"The weights are singular: {len(targets)} moments count as {rank}.{ignored}")
    return notes


def _cautions(fit: Fit) -> list[str]:
    notes = []
    if fit.unidentified:
        notes.append(
            f"Not identified: {listing(fit.unidentified)}. Other values "
            "fit as well; see jm.diagnose(fit)."
        )
    if fit.at_bounds:
        notes.append(
            f"At a bound: {listing(fit.at_bounds)}. It has no standard "
            "error, and the others' take it as fixed."
        )
    if "chains" in fit.details and not np.all(fit.chains.r_hat < 1.1):
        notes.append(
            f"The chains disagree (R-hat {np.max(fit.chains.r_hat):.2f}). "
            "Run them longer or hotter."
        )
    return notes
