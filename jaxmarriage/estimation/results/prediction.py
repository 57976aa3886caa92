"""Functions of an estimated model, with intervals."""

import functools
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarriage.core import (
    ConvergenceError,
    EstimationError,
    InputError,
    ModelWarning,
    Solution,
    listing,
    suggest,
)
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.core.model.names import Layout
from jaxmarriage.core.model.solving import recording
from jaxmarriage.core.transforms.sharding import compiled_on_devices
from jaxmarriage.estimation import differentiation
from jaxmarriage.estimation.criteria.free import place
from jaxmarriage.estimation.matrices import Matrix, Vector, named_matrix, root
from jaxmarriage.estimation.results import curvature, tables
from jaxmarriage.estimation.results.estimate import Estimate, errors_of, freedom_of, joint_variance
from jaxmarriage.parallel import Sweep, batching

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("delta", "draws", "weak")
_MOST_CLIPPED = 0.025
"""One tail of a 95% band."""


def predict(
    fit: Estimate,
    function: Callable[[Any], Any],
    level: float,
    points: Matrix | None,
    batched: bool,
    memory_budget: float | None,
) -> "pd.DataFrame":
    """See `Fit.predict`. Without points to evaluate, the method is the delta method."""
    tables.critical_value(level)
    # Eager first: a failure raises with its reason, and the labels are concrete.
    with recording() as solutions:
        result = function(fit.model)
    names = _names(result, solutions)
    values = np.concatenate([np.ravel(x) for x in _arrays(result).values()]).astype(float)
    del result, solutions

    def flat(x: Array) -> Array:
        model = fit.problem.model_at(x[: len(fit.x)])
        if fit.first_stage is not None:
            model = place(model, fit.first_stage.free.slots, x[len(fit.x) :])
        arrays = _arrays(function(model))
        return jnp.concatenate([jnp.ravel(jnp.asarray(a, dtype=float)) for a in arrays.values()])

    if points is None:
        errors, freedom = _delta_errors(fit, flat, memory_budget)
        errors = np.where(np.isnan(values), np.nan, errors)
        return tables.intervals(names, values, errors, freedom, level, "name")
    if batched:
        budget = batching.MEMORY_BUDGET if memory_budget is None else memory_budget
        each = functools.partial(batching.batched_map, flat, memory_budget=budget)
        results = np.asarray(compiled_on_devices(each, points, once=True))
    else:
        results = np.array([_or_nan(flat, x, len(values)) for x in points])
    good = np.isfinite(results[:, np.isfinite(values)]).all(axis=1)
    if good.sum() < 2:
        raise EstimationError(
            f"Only {good.sum()} of {len(points)} draws have a solution. Lower the damping."
        )
    if not good.all():
        _warn(
            f"{np.sum(~good)} of {len(points)} draws have no valid "
            "solution, and are left out of the band."
        )
    band = np.quantile(results[good], [(1 - level) / 2, (1 + level) / 2], axis=0)
    table = np.column_stack([values, results[good].std(axis=0, ddof=1), *band])
    return tables.frame(table, names, ("estimate", "standard_error", "lower", "upper"), "name")


def _delta_errors(
    fit: Estimate, flat: Callable[[Array], Array], memory_budget: float | None
) -> Any:
    if not fit.smooth:
        raise EstimationError('This fit\'s moments are not smooth. Use method="draws".')
    if fit.variance is None:
        _warn(f"The prediction has no interval. {' '.join(fit.notes)}", depth=5)
        return np.nan, np.inf
    budget = differentiation.MEMORY_BUDGET if memory_budget is None else memory_budget
    slopes = functools.partial(differentiation.jacobian, flat, memory_budget=budget)
    gradients = np.asarray(compiled_on_devices(slopes, _joint(fit)[0], once=True))
    return errors_of(fit, gradients), freedom_of(fit, gradients)


def _or_nan(flat: Callable[[Array], Array], x: Vector, size: int) -> Vector:
    """One draw, eagerly. It fails or keeps quiet where a compiled one would."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return np.asarray(flat(jnp.asarray(x)))
    except (ConvergenceError, InputError):
        return np.full(size, np.nan)


def joint_names(fit: Estimate) -> list[str]:
    """The estimates' names, followed by those of any first-stage parameters."""
    return [*fit.names, *(() if fit.first_stage is None else fit.first_stage.free.names)]


def given_draws(fit: Estimate, table: "pd.DataFrame") -> Matrix:
    """A user's table of draws, in the order of `joint_names`."""
    names = joint_names(fit)
    lacking = [name for name in names if name not in table.columns]
    if lacking:
        raise InputError(f"draws has no column for {listing(lacking)}. Start from fit.draws().")
    values = table[names].to_numpy(dtype=float)
    if len(values) == 0 or not np.isfinite(values).all():
        raise InputError("draws is empty or holds a number that is not finite. Correct it.")
    return values


def draw(
    fit: Estimate,
    method: str,
    draws: int,
    damping: float,
    seed: int,
    scale_free: bool,
    hessian: Any,
    hold_bounds: bool = False,
) -> Matrix:
    """See `Fit.draws`."""
    if method not in ("draws", "weak"):
        known = ("draws", "weak") if method == "delta" else METHODS
        raise InputError(f"method = {method!r} is unknown here. {suggest(method, known)}")
    if not (isinstance(draws, numbers.Integral) and draws > 0 and damping >= 0):
        raise InputError(f"draws = {draws!r} must be a count, and damping = {damping!r} positive.")
    free, (centre, lower, upper) = fit.problem.free, _joint(fit)
    if method == "weak":
        if hessian is None:
            hessian = 2 * fit.information_root.T @ fit.information_root
        else:
            hessian = named_matrix(hessian, fit.names, "hessian")
        lengths = fit.geometry.lengths if scale_free else np.ones(len(fit.x))
        if not curvature.weak_part(hessian / np.outer(lengths, lengths))[0].size:
            _warn("The fit has no weak direction, so the band has no width.")
        moving = ~(fit.geometry.held & hold_bounds)
        sizes = (lengths[moving], free.scale(fit.x)[moving])
        moves = np.zeros((draws, len(fit.x)))
        moves[:, moving] = curvature.weak_moves(
            hessian[np.ix_(moving, moving)], *sizes, draws, damping, seed
        )
        if hold_bounds:
            room = np.where(moves > 0, free.upper - fit.x, fit.x - free.lower)
            moves /= np.maximum(np.abs(moves) / np.maximum(room, 1e-300), 1).max(1, keepdims=True)
        points = np.clip(fit.x + moves, free.lower, free.upper)
        return np.column_stack([points, np.tile(centre[len(fit.x) :], (draws, 1))])
    variance = joint_variance(fit)
    if variance is None or fit.unidentified:
        reason = (
            f"{listing(fit.unidentified)} is not identified"
            if fit.unidentified
            else "it has no covariance"
        )
        raise EstimationError(
            f'The fit has no distribution to draw from: {reason}. Use method="weak".'
        )
    # The symmetric root, since eigenvectors flip and turn with the last bit of the variance.
    errors = np.sqrt(np.maximum(np.diag(variance), 0))
    correlated = root(variance) * (errors > 0) / np.where(errors > 0, errors, 1.0)
    _, values, rows = np.linalg.svd(correlated, full_matrices=False)
    factor = rows.T @ (values[:, None] * rows) * errors
    random, freedom = np.random.default_rng(seed), freedom_of(fit).min()
    shocks = random.standard_normal((draws, len(factor)))
    if freedom < 200:  # Student's t, which beyond that is the normal.
        shocks /= np.sqrt(random.chisquare(freedom, (draws, 1)) / freedom)
    points = centre + shocks @ factor
    beyond = ((points < lower) | (points > upper)).mean(0)
    if beyond.max() > _MOST_CLIPPED:
        advice = "Compare it with predict's delta method." if fit.smooth else "Say so beside it."
        _warn(
            f"{beyond.max():.0%} of the draws of {joint_names(fit)[beyond.argmax()]} cross a bound "
            f"and are clipped to it, which distorts the band. {advice}"
        )
    return np.clip(points, lower, upper)


def _joint(fit: Estimate) -> Matrix:
    """The values and bounds of the estimates, followed by any first-stage parameters."""
    columns = [[fit.x, *fit.problem.bounds]]
    if fit.first_stage is not None:
        earlier = fit.first_stage.free
        columns.append([earlier.start, earlier.lower, earlier.upper])
    return np.hstack(columns)


def _arrays(result: Any) -> dict[str, Any]:
    if isinstance(result, Solution | Sweep):
        result = result.moments()
    if not isinstance(result, Mapping):
        return {"value": jnp.asarray(result)}
    flat = {}
    for name, value in result.items():
        nested = isinstance(value, Mapping | Solution | Sweep)
        flat |= (
            {f"{name}.{k}": x for k, x in _arrays(value).items()}
            if nested
            else {str(name): jnp.asarray(value)}
        )
    return flat


def _names(result: Any, solutions: list[Solution]) -> list[str]:
    """Label an array that is a solved moment, or that shares the name of only one layout."""
    if isinstance(result, Sweep):
        axis, points = next(iter(result.points.items()))
        labelled = len(result.points) == 1 and points.ndim == 1
        lead = (axis, np.asarray(points).tolist()) if labelled else ("point", range(len(points)))
        first = {name: x[0] for name, x in result.moments().items()}
        found = layouts(first, result.model).values()
        return [
            c
            for x in found
            for c in Layout(x.name, (lead[0], *x.axes), (tuple(lead[1]), *x.labels)).cells()
        ]
    solved = [
        (solution.named_moments[name], layout)
        for solution in solutions
        for name, layout in layouts(solution.named_moments, solution.model).items()
    ]
    names = []
    for name, array in _arrays(result).items():
        found = {layout for moment, layout in solved if moment is array} or {
            layout for _, layout in solved if (layout.name, layout.shape) == (name, array.shape)
        }
        layout = found.pop() if len(found) == 1 else Layout.of(name, array.shape, (), {})
        names += Layout(name, layout.axes, layout.labels).cells()
    return names


def _warn(message: str, depth: int = 4) -> None:
    warnings.warn(message, ModelWarning, stacklevel=depth)
