"""Points at which a search may stop, and which are no minimum although the objective is level."""

import numpy as np

from jaxmarriage.estimation.criteria.inference import Geometry, Mask
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search import stationarity
from jaxmarriage.estimation.search.search import Search

_MOST_STEPS = 30


def runaways(
    search: Search, x: Vector, objective: float, factor: Matrix, geometry: Geometry
) -> Mask:
    """Parameters that have run far towards an open end, and could run on at no cost.

    One may do so alone, as a logit's index does when a share is one. Several may do so together,
    along a valley: then as far again would change the objective by under a hundredth, and
    by under one.
    """
    free = search.problem.free
    move, size = x - free.start, np.where(np.abs(free.start) > 1e-9, np.abs(free.start), 1.0)
    far = np.where(np.isinf(np.where(move > 0, free.upper, free.lower)), np.abs(move) / size, 0.0)
    strength = np.maximum(np.linalg.norm(factor @ geometry.basis, axis=0), 1e-300)
    reach = np.linalg.norm(geometry.basis / strength, axis=1) * np.sqrt(
        min(abs(objective) / 100, 1)
    )
    found = (
        (far > 100)
        & (np.abs(move) > 100)
        & (reach > np.abs(x))
        & isinstance(search.problem, Problem)
    )
    for i in np.flatnonzero((far > 5) & ~found):
        # Only one that hardly matters here is worth two more solves.
        if np.sum((factor[:, i] * move[i]) ** 2) < 1e-2 * max(abs(objective), 1e-6):
            steps = (side * move[i] * np.eye(len(x))[i] for side in (1, -1))
            onward, back = (float(search.problem.loss(search.solve(x + step))) for step in steps)
            slack = 1e-12 * abs(objective)
            found[i] = onward <= objective + slack and back > objective + 1e3 * slack
    return found


def is_on_a_plateau(search: Search, x: Vector, gaps: Vector, factor: Matrix, steps: Vector) -> bool:
    """Whether slopes over wide `steps` lead to a much better point, beyond half those steps."""
    move = stationarity.far_forecast(search.problem.free, x, factor, gaps @ factor)[1]
    return bool(np.any(np.abs(move) > steps / 2)) and stationarity.gains_far_away(
        search, x, move, float(gaps @ gaps) / 2
    )


def dwarfed(problem: Problem, x: Vector, gaps: Vector, factor: Matrix) -> Mask:
    """Parameters that could still gain much on their own moments, which larger ones hide."""
    free, slope, curvature = problem.free, gaps @ factor, np.sum(factor**2, axis=0)
    own = gaps**2 @ (np.abs(factor) > 1e-10 * np.abs(factor).max(axis=0))
    step = np.clip(x - slope / np.maximum(curvature, 1e-300), free.lower, free.upper) - x
    gain = -2 * slope * step - curvature * step**2
    hidden = own < 1e-3 * gaps @ gaps
    return hidden & (gain > 1e-4 * own) & (np.abs(step) > 1e-6 * free.scale(x))


def polish(search: Search, problem: Problem, x: Vector, gaps: Vector, factor: Matrix) -> Vector:
    """Gauss–Newton steps in the dwarfed parameters, judged only by the moments that they move."""
    moving = np.zeros(len(x), bool)
    for _ in range(_MOST_STEPS):
        if (
            not np.isfinite(factor).all()
            or not (unfinished := dwarfed(problem, x, gaps, factor)).any()
        ):
            break
        moving |= unfinished
        own = (np.abs(factor) > 1e-10 * np.abs(factor).max(axis=0))[:, moving].any(axis=1)
        block, move = factor[np.ix_(own, moving)], np.zeros(len(x))
        lengths = np.linalg.norm(block, axis=0)
        move[moving] = -np.linalg.lstsq(block / lengths, gaps[own], rcond=1e-7)[0] / lengths
        for share in 0.5 ** np.arange(20):
            trial = np.clip(x + share * move, *problem.bounds)
            after = problem.loss.residuals(search.solve(trial))
            if np.isfinite(after).all() and after[own] @ after[own] < gaps[own] @ gaps[own]:
                break
        else:
            break
        x, gaps, factor = trial, after, problem.loss.weight_root @ search.differentiate(trial)
    return x
