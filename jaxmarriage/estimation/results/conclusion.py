"""From the point where a search ended to a `Fit`: a cold solve, a verdict and standard errors."""

import dataclasses
from typing import Any

import numpy as np

from jaxmarriage.core import listing
from jaxmarriage.core.model.parameters import members
from jaxmarriage.core.model.status import UNSTABLE
from jaxmarriage.core.transforms.edits import is_own
from jaxmarriage.estimation.criteria import inference, noise
from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.inference import Geometry
from jaxmarriage.estimation.criteria.likelihood import Likelihood
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.small_samples import SmallSample, is_crowded
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search import false_ends, stationarity
from jaxmarriage.estimation.search.optimiser import Outcome
from jaxmarriage.estimation.search.search import Search


def conclude(
    search: Search,
    outcome: Outcome,
    optimiser: str,
    smooth: bool,
    first_stage: Any,
    polished: bool = False,
) -> Fit:
    """Judge and describe the end of a search. `smooth` says that derivatives can be trusted."""
    problem, x, notes = search.problem, outcome.x, []
    warm, jacobian = search.known("value", x), search.known("jacobian", x)
    warm, failure = search.solve(x) if warm is None else warm, outcome.failure
    outputs = search.solve(x, cold=True) if search.guess is not None else warm
    if not np.allclose(outputs, warm, rtol=1e-3, atol=max(1e-6, search.leeway)):
        jacobian = None
        failure = failure or (
            "a cold solve at the estimate fails or finds another equilibrium than the search "
            "followed; see fit.check()"
        )
    if isinstance(problem, Problem):
        weight_root, halves, steps = problem.loss.weight_root, None, np.zeros(len(x))
        if not smooth:
            jacobian, halves, steps = noise.secant_jacobian(
                problem.outputs, problem.free, x, weight_root
            )
            notes.append("The moments are not smooth, so their Jacobian is from wide differences.")
        elif jacobian is None:
            jacobian = search.differentiate(x)
        if not np.isfinite(jacobian).all():
            notes.append(
                "The Jacobian at the estimate is not finite, so there are no standard errors."
            )
            jacobian = np.zeros_like(jacobian)
            if outcome.tolerance:
                failure = failure or "the Jacobian is not finite where it stopped"
        local = x, problem.loss.residuals(outputs), weight_root @ jacobian
        if not (failure or smooth) and false_ends.is_on_a_plateau(search, *local, steps):
            failure = "it stopped on a plateau of the moments, with better points beyond it"
        if (
            not failure
            and smooth
            and outcome.tolerance < 1e-6
            and false_ends.dwarfed(problem, *local).any()
        ):
            if not polished:
                outcome = dataclasses.replace(outcome, x=false_ends.polish(search, problem, *local))
                return conclude(search, outcome, optimiser, smooth, first_stage, polished=True)
            hidden = listing(np.array(problem.names)[false_ends.dwarfed(problem, *local)])
            failure = f'moments on a larger scale hide the fit of {hidden}; use weights="relative"'
        parts = _by_moments(problem, x, outputs, jacobian, halves, first_stage, notes)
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
    objective = float(problem.loss(outputs))
    if np.isfinite(objective) and not (outcome.failure or late):
        lost = false_ends.runaways(
            search, x, objective, parts["information_root"], parts["geometry"]
        )
        if lost.any():
            ends = listing(f"{problem.names[i]} to {x[i]:.3g}" for i in np.flatnonzero(lost))
            failure = (
                f"it ran away, with {ends}, and the fit is no worse further on. Fix or bound what "
                "ran, or add a moment that holds it"
            )
    fit = Fit(
        problem=problem,
        x=x,
        objective=objective,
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


def restore(problem: Problem, moments: Vector, jacobian: Matrix, note: str, **search: Any) -> Fit:
    """The fit of a search that ended at `problem.start`, from what it found there."""
    x, notes = problem.start, [note]
    parts = _by_moments(problem, x, moments, jacobian, None, None, notes)
    del parts["stationary"]
    verdict = {"converged": True, "message": "", "smooth": True}
    fit = Fit(
        problem=problem, x=x, objective=float(problem.loss(moments)), **verdict | parts | search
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
    problem: Problem,
    x: Vector,
    moments: Vector,
    jacobian: Matrix,
    halves: Matrix | None,
    first_stage: Any,
    notes: list[str],
) -> dict[str, Any]:
    weight_root, residuals = (
        problem.loss.weight_root,
        np.nan_to_num(problem.loss.residuals(moments)),
    )
    factor, smooth = weight_root @ jacobian, halves is None
    limits = {"level": float(np.linalg.norm(weight_root @ np.nan_to_num(moments)))}
    if halves is not None:
        limits["tolerance"] = _secant_noise(factor, weight_root @ halves)
        notes.append(
            f"Their noise hides any direction weaker than {limits['tolerance']:.2g} of a "
            "parameter's own effect; more simulated lives would lower that."
        )
    parts = _geometry(
        problem.free, x, factor, residuals @ factor, 1e-5 * residuals @ residuals, **limits
    )
    covariance, stage, remarks = noise.moment_covariance(problem, x, first_stage, smooth)
    response = parts["geometry"].response(weight_root, jacobian)
    notes += remarks + _target_notes(problem)
    variance = None if covariance is None else response @ covariance @ response.T
    geometry = parts["geometry"]
    small = SmallSample.of(problem.targets, weight_root, problem.weights, geometry.seen.shape[1])
    if small is not None and covariance is not None and variance is not None:
        gaps = np.nan_to_num(moments) - problem.targets.values
        test = inference.overidentification(gaps, jacobian, covariance, geometry, weight_root)
        usable = small.testable or not small.inverted
        variance = (
            variance * small.inflation(problem.weights, test.statistic if test else 0.0)
            if usable
            else None
        )
        notes += _small_sample_notes(problem, small)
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
    parts = _geometry(problem.free, x, problem.information_root(scores), slope, 1e-4)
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
    free: Free, x: Vector, factor: Matrix, slope: Vector, negligible: float, **limits: float
) -> dict[str, Any]:
    curvature = np.sum(factor**2, axis=0)
    held, scale = inference.at_bounds(free, x, slope, curvature), free.scale(x)
    geometry = Geometry.of(factor, scale, held, **limits)
    stationary = inference.is_stationary(free, x, slope, curvature, negligible)
    stationary = stationary and inference.has_no_valley(geometry, factor, slope, scale, negligible)
    return {"information_root": factor, "geometry": geometry, "stationary": stationary}


def _secant_noise(factor: Matrix, other: Matrix) -> float:
    """The smallest singular value that differences can tell from zero, judged at a second step."""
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
    sizes = np.abs(targets.values[targets.values != 0])
    if problem.weights == "identity" and sizes.size and sizes.max() > 1e3 * max(sizes.min(), 1):
        notes.append(
            f"The moments' scales run from {sizes.min():.3g} to {sizes.max():.3g}, so the largest "
            'decide the fit. Give standard errors, or use weights="relative".'
        )
    if rank < len(targets):
        unused = (
            np.abs(problem.loss.weight_root).max(axis=0)
            < 1e-12 * np.abs(problem.loss.weight_root).max()
        )
        ignored = f" No weight falls on {listing(names[unused])}." if unused.any() else ""
        notes.append(f"The weights are singular: {len(targets)} moments count as {rank}.{ignored}")
    return notes


def _small_sample_notes(problem: Problem, small: SmallSample) -> list[str]:
    count, least = len(problem.targets), 1 / small.noise.max()
    if least >= 200 and not is_crowded(problem.targets):
        return []
    note = (
        f"The covariance of the {count} moments comes from few clusters or rows, and has as few as "
        f"{least:.0f} degrees of freedom. Intervals and tests allow for that."
    )
    if problem.weights.startswith("diagonal") and is_crowded(problem.targets):
        note += " It is too noisy to invert for the default weights, so these are diagonal."
    if not small.testable:
        note += " They are too few for its inverse, so there is no J test."
        note += ' Nor are there standard errors; use weights="diagonal".' * small.inverted
    return [note]


def _cautions(fit: Fit) -> list[str]:
    notes = []
    # Built-in models do not report stability, so they are spared a further solve.
    own = [
        x for _, x in members(fit.problem.model) if is_own(type(x)) and "_solve" in vars(type(x))
    ]
    if own and np.any(fit.model._attempt().status.unstable):
        notes.append(UNSTABLE)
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
