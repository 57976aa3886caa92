"""Everything that makes the model's moments differ from the data's by chance."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarriage.core import InputError, listing
from jaxmarriage.core.model.parameters import assign, members
from jaxmarriage.core.transforms.sharding import compiled_on_devices
from jaxmarriage.estimation.criteria import criterion
from jaxmarriage.estimation.criteria.criterion import Outputs
from jaxmarriage.estimation.criteria.free import Free, free_parameters
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.simulated import Simulated
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.matrices import Matrix, Vector, checked_symmetric, named_matrix
from jaxmarriage.parallel.batching import batched_map

_REDRAWS = 200
_AGREEMENT, _MOST_DOUBLINGS = 0.08, 20


class FirstStage(NamedTuple):
    """Parameters that were estimated earlier: their covariance, and the moments' slopes in them."""

    free: Free
    variance: Matrix
    jacobian: Matrix


def moment_covariance(
    problem: Problem, x: Vector, first_stage: Any, smooth: bool
) -> tuple[Matrix | None, FirstStage | None, list[str]]:
    """The data's covariance plus simulation noise and first-stage error, with notes on each."""
    covariance, stage, notes = problem.targets.covariance, None, []
    if covariance is None or not problem.targets.has_covariance:
        return None, None, notes
    simulated = [(p, m) for p, m in members(problem.outputs) if isinstance(m, Simulated)]
    if simulated:
        prefix, model = simulated[0]
        size = problem.targets.sample_size
        if size is None or model.beside:
            draws = compiled_on_devices(_redrawn, problem.outputs, prefix[:-1], x)
            finite = np.isfinite(draws := np.asarray(draws))
            draws = draws[finite.all(axis=1)]
            if len(draws) < _REDRAWS:
                notes.append(
                    f"{_REDRAWS - len(draws)} of {_REDRAWS} redraws of the simulation have no "
                    f"value for {listing(np.array(problem.targets.names)[~finite.all(axis=0)])}, "
                    "as when a cell is empty. Simulate more lives, or pool cells."
                )
            if len(draws) < _REDRAWS / 4:
                return None, None, [*notes, "Too few are left for standard errors."]
            covariance = covariance + np.atleast_2d(np.cov(draws, rowvar=False))
            notes.append(f"Standard errors include simulation noise, from {len(draws)} redraws.")
        else:
            covariance = covariance * (1 + size / model.n)
            notes.append(
                f"Standard errors include simulation noise: the factor 1 + {size}/{model.n}."
            )
    if first_stage is not None:
        names, variance = first_stage_covariance(problem, first_stage)
        chosen, slopes = calibrated_jacobian(problem, x, names, smooth)
        stage = FirstStage(chosen, variance, slopes)
        covariance = covariance + slopes @ variance @ slopes.T
        notes.append(
            f"Standard errors include first-stage error in {len(names)} parameters, taken to be "
            "independent of the targets."
        )
    if not np.isfinite(covariance).all():
        return (
            None,
            None,
            ["The first stage's effect is not finite, so there are no standard errors."],
        )
    return covariance, stage, notes


def first_stage_covariance(problem: Problem, first_stage: Any) -> tuple[list[str], Matrix]:
    """Names and covariance from an earlier fit, a named matrix, or standard errors by name."""
    given = getattr(first_stage, "covariance", first_stage)
    if hasattr(given, "columns"):
        names = [str(name) for name in given.index]
        matrix = named_matrix(given, names, "first-stage covariance")
    elif isinstance(given, Mapping) or hasattr(given, "to_dict"):
        names, errors = list(given.keys()), np.array([x for _, x in given.items()], dtype=float)
        matrix = np.diag(errors * np.abs(errors))
    else:
        raise InputError(
            "first_stage must be a fit, a named covariance, or standard errors by name."
        )
    _, chosen = free_parameters(problem.model, names, normalised=True)
    if len(chosen.names) != len(names):
        raise InputError(
            f"first_stage names whole tables. Name each cell, as in {chosen.names[-1]!r}."
        )
    for name in set(chosen.names) & set(problem.names):
        raise InputError(f"{name} is both free and from the first stage. Choose one.")
    return names, checked_symmetric(matrix, names, "first-stage covariance")


def calibrated_jacobian(
    problem: Problem, x: Vector, names: Any, smooth: bool
) -> tuple[Free, Matrix]:
    """How the targeted moments move with parameters that were not estimated."""
    model, chosen = free_parameters(problem.model_at(x), names, normalised=True)
    outputs = assign(problem.outputs, {"model": model, "slots": chosen.slots})
    if not smooth:
        return chosen, secant_jacobian(outputs, chosen, chosen.start, problem.loss.weight_root)[0]
    return chosen, np.asarray(
        compiled_on_devices(criterion.jacobian, outputs, chosen.start, None, MEMORY_BUDGET)
    )


def secant_jacobian(
    outputs: Outputs, free: Free, x: Vector, weight_root: Matrix
) -> tuple[Matrix, Matrix, Vector]:
    """Central differences wide enough to span the steps of indicator moments.

    A step starts at 5% of the parameter's size. Near zero that flips too few events, so it is
    doubled until the slope agrees with those over half and twice the step.

    Returns:
        The Jacobian, that over half the steps, and the steps.
    """

    def slope(move: Vector) -> Vector:
        ends = [np.clip(x + side * move, free.lower, free.upper) for side in (1, -1)]
        high, low = (
            np.asarray(compiled_on_devices(criterion.evaluate, outputs, end, outputs.start())[0])
            for end in ends
        )
        return (high - low) / np.sum(ends[0] - ends[1])

    found = []
    for move, width in zip(np.diag(0.05 * free.scale(x)), free.upper - free.lower, strict=True):
        slopes, gaps = [slope(move / 2), slope(move)], []
        while len(gaps) < _MOST_DOUBLINGS and min(gaps, default=1) > _AGREEMENT:
            slopes.append(slope(move * 2 ** (len(gaps) + 1)))
            narrow, middle, wide = (weight_root @ s for s in slopes[-3:])
            size, apart = (
                np.linalg.norm(middle),
                np.linalg.norm([narrow - middle, wide - middle], axis=1),
            )
            gaps.append(apart.max() / size if size > 0 and np.isfinite(apart).all() else np.inf)
            if not np.isfinite(wide).all() or move.sum() * 2 ** len(gaps) > width:
                break
        best = int(np.argmin(gaps))
        found.append((slopes[best + 1], slopes[best], move.sum() * 2**best))
    columns, halves, steps = map(np.array, zip(*found, strict=True))
    return columns.T, halves.T, steps


def _redrawn(outputs: Outputs, name: str, x: Array) -> Array:
    model = dict(members(outputs))[f"{name}."]

    def one(number: Array) -> Array:
        return assign(outputs, {name: model.redrawn(number)})(x, None)[0]

    return batched_map(one, jnp.arange(_REDRAWS))
