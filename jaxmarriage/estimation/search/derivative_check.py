"""Checking, before a search, that the model has a value and a true derivative at its start."""

import numpy as np

from jaxmarriage.core import EstimationError, listing
from jaxmarriage.core.model.parameters import assign, members
from jaxmarriage.core.model.solving import raise_failure
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.simulated import Simulated
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.search import Search

_STEPS = (1e-3, 1e-4, 1e-5)
"""Relative steps. A moment passes at any of them, since a kink may lie within the longer ones."""


def check_start(search: Search) -> None:
    """Raise, with the model's own explanation, unless the objective is finite at the start."""
    problem = search.problem
    outputs = search.outputs(problem.start)
    if np.isfinite(outputs).all():
        return
    model = problem.model_at(problem.start)
    solution = assign(model._attempt(), {"model": model})
    if not solution.converged and (solution.steps or not solution.status.valid or solution.arrays):
        raise_failure(solution)
    undefined = listing(np.array(_names(search))[~np.isfinite(outputs)])
    raise EstimationError(
        f"At the starting values the model gives no finite value for {undefined}. Start elsewhere, "
        "or leave out what the model cannot produce."
    )


def derivative_mismatch(search: Search, x: Vector, suspect: bool = False) -> str:
    """Compare one directional derivative with finite differences; say where they part, if so.

    A simulated model is `suspect` of indicators, and so is any that a user searches without slopes.
    """
    free, names = search.problem.free, _names(search)
    inside = free.inside(x, 1e-3)
    x = inside if search.objective(inside) < np.inf else x
    random = np.random.default_rng(0)
    direction = free.scale(x) * random.uniform(0.4, 0.9, len(x)) * random.choice([-1, 1], len(x))
    level = search.outputs(x)
    slopes = search.jacobian(x) if isinstance(search.problem, Problem) else search.gradient(x)[None]
    if not np.isfinite(slopes).all():
        row, column = np.argwhere(~np.isfinite(slopes))[0]
        return f"the derivative of {names[row]} in {free.names[column]} is {slopes[row, column]}"
    exact, size = slopes @ direction, np.abs(slopes) @ np.abs(direction)
    # Slack for the solver's own error, which is shared among the moments.
    floor = 1e-5 * np.abs(level) + 1e-5 * np.median(size) + 1e-10
    doubtful, first = np.ones(len(level), bool), None
    for step in _STEPS:
        ahead, behind = (search.outputs(x + side * step * direction) for side in (1, -1))
        differences = ((ahead - behind) / 2, ahead - level, level - behind)
        numeric = next((d / step for d in differences if np.isfinite(d).all()), None)
        if numeric is None:
            continue
        # A moment that moved over the longest step cannot pass by standing still over a short one.
        moved = np.abs(numeric) > 0 if first is not None else True
        first = numeric if first is None else first
        doubtful &= ~((np.abs(numeric - exact) <= 0.02 * size + floor) & moved)
        if not doubtful.any():
            break
    if first is not None and doubtful.any():
        i = int(np.argmax(doubtful * np.abs(first - exact) / (size + floor)))
        return (
            f"the derivative of {names[i]} is {exact[i]:.3g}, but a "
            f"finite difference gives {first[i]:.3g}"
        )
    simulated = any(isinstance(part, Simulated) for _, part in members(search.problem.outputs))
    missed = _missed_flips(search, x, direction, exact, size, floor) if simulated else ""
    missed = missed or _hidden_steps(search, x, level, size == 0, direction)
    # Near zero, a share of a parameter's size flips no indicator.
    wider = np.minimum(np.maximum(free.scale(x), 1.0), free.upper - free.lower) / free.scale(x)
    if not missed and (simulated or suspect) and wider.max() > 5:
        return _hidden_steps(search, x, level, size == 0, direction * wider)
    return missed


def _missed_flips(
    search: Search, x: Vector, direction: Vector, exact: Vector, size: Vector, floor: Vector
) -> str:
    """Over a step long enough to flip simulated events, the slopes must add up to the change.

    The earnings of the married, say, are smooth between flips, and so pass at a short step.
    """
    free = search.problem.free
    room = np.min(np.minimum(x - free.lower, free.upper - x) / np.abs(direction))
    step, levels, slopes = min(0.05, room / 2), [], []
    for end in (x + step * direction, x - step * direction):
        levels.append(search.outputs(end))
        slopes.append(search.jacobian(end) @ direction)
    change, simpson = (levels[0] - levels[1]) / (2 * step), (slopes[0] + 4 * exact + slopes[1]) / 6
    for i in np.flatnonzero(np.abs(change - simpson) > 0.05 * size + floor)[:1]:
        return (
            f"the derivative of {_names(search)[i]} averages {simpson[i]:.3g} nearby, but a finite "
            f"difference gives {change[i]:.3g}"
        )
    return ""


def _hidden_steps(
    search: Search, x: Vector, level: Vector, flat: np.ndarray, direction: Vector
) -> str:
    """A moment with no slope at all must also stand still over a step that flips indicators."""
    free = search.problem.free
    if flat.any():
        far = search.outputs(np.clip(x + 0.05 * direction, free.lower, free.upper))
        for i in np.flatnonzero(flat & (np.abs(far - level) > 1e-7 * (np.abs(level) + 1e-3)))[:1]:
            return (
                f"{_names(search)[i]} has a derivative of 0, yet moves from "
                f"{level[i]:.6g} to {far[i]:.6g} nearby"
            )
    return ""


def _names(search: Search) -> tuple[str, ...]:
    problem = search.problem
    return problem.targets.names if isinstance(problem, Problem) else ("the log-likelihood",)
