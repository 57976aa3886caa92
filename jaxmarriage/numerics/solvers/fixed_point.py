"""Fixed points with implicit derivatives."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import ArrayLike, PyTree

from jaxmarriage.core import (
    InputError,
    ModelWarning,
    Status,
    require_float64,
    stop_gradient,
    suggest,
)
from jaxmarriage.core.internals.closures import Hoisted, hoist
from jaxmarriage.core.model.status import UNSTABLE
from jaxmarriage.numerics.solvers.anderson import anderson
from jaxmarriage.numerics.solvers.implicit import implicit, trace_equations
from jaxmarriage.numerics.solvers.linear import Iterative, LinearSolver, choose_solver
from jaxmarriage.numerics.solvers.stability import adjust, is_unstable

_STABILITY = ("report", "require", "ignore")


def fixed_point(
    function: Callable[..., Any],
    start: PyTree,
    *,
    tolerance: ArrayLike = 1e-10,
    max_steps: int = 500,
    mixing: ArrayLike = 1.0,
    memory: int = 10,
    patience: int | None = None,
    linear_solver: str | LinearSolver = "auto",
    acceptable: ArrayLike | None = None,
    has_aux: bool = False,
    carry: PyTree = None,
    stability: str = "report",
) -> tuple[Any, ...]:
    """Solve `x = function(x)` by safeguarded Anderson acceleration.

    The answer has implicit derivatives in whatever `function` closes over, in forward mode,
    reverse mode and higher orders, and memory does not grow with the number of steps.

    Args:
        function: Maps a number, array or pytree of arrays to one of the same shape.
        start: Where to begin. It carries no gradient.
        tolerance: The largest absolute value of `function(x) - x` to accept.
        max_steps: The most evaluations of `function`.
        mixing: The share of each plain step to take. Lower it if the iteration overshoots.
        memory: How many past steps to extrapolate from; 0 gives plain damped iteration.
        patience: Stop as stalled after this many steps without progress. By default it is five
            times `memory`, and at least 50.
        linear_solver: For derivatives. "dense" builds the map's Jacobian. "iterative" repeats the
            iteration with these settings, and a `jm.Iterative` with its own. "shared" takes a
            Jacobian's columns through the map one at a time, in one search space, which suits a
            large map with few eigenvalues far from zero. "auto" is dense for a handful of unknowns
            and otherwise iterative. Or pass a function `(operator, rhs) -> x`.
        acceptable: If the iteration stalls or runs out of steps, a residual up to this still counts
            as converged.
        has_aux: The function returns `(x, aux)`, where `aux` is any pytree of arrays. It is
            computed at the answer, and has derivatives too.
        carry: A pytree that each step hands to the next, such as an inner solver's warm start. The
            call is then `function(x, carry)`, and returns the new carry last. It must not change
            the answer, and has no derivative. Any `aux` is then kept from the last step.
        stability: Acceleration can find an equilibrium that adjustment, dx/dt = function(x) − x,
            leads away from. "report" then sets `status.unstable`, and warns outside compiled code.
            "require" first follows adjustment from the start, and counts an unstable answer as
            not converged. "ignore" saves the check, which takes a derivative of the map.

    Returns:
        The best point found and its status, then any `aux`, then any last carry. Unless it
        converged, derivatives are NaN.
    """
    require_float64()
    if isinstance(mixing, int | float) and not mixing > 0:
        raise InputError(f"mixing = {mixing!r} must be positive. Try a value in (0, 1].")
    if stability not in _STABILITY:
        raise InputError(f"stability = {stability!r} is unknown. {suggest(stability, _STABILITY)}")
    start = stop_gradient(jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.float64), start))
    options = stop_gradient(
        {"tolerance": tolerance, "max_steps": max_steps, "mixing": mixing, "memory": memory}
    )
    solver = choose_solver(linear_solver, start, **options)
    carried = () if carry is None else (stop_gradient(jax.tree.map(jnp.asarray, carry)),)
    traced = trace_equations(function, 1 + has_aux + len(carried), start, *carried)
    frozen = stop_gradient(traced)
    # Only with a carry does the loop compute and keep what follows the image.
    kept = 1 + (has_aux + 1) * len(carried)
    looped = hoist(lambda *x: frozen(*x)[:kept], start, *carried, prune=True)

    def step(x: PyTree, last: tuple) -> tuple[PyTree, tuple]:
        following, *rest = looped(x, *last[-1:])
        return following, tuple(rest)

    def image(x: PyTree) -> PyTree:
        return looped(x, *carried)[0]

    if stability == "require":
        start = adjust(image, start, options["mixing"], options["max_steps"])
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(looped, start, *carried)[1:-1])
    point, status, rest = anderson(step, start, (*blank, *carried), patience=patience, **options)
    aux, carried = frozen(point)[1:] if has_aux and not carried else rest[:-1], rest[-1:]
    if acceptable is not None:
        status = replace(status, converged=status.converged | (status.residual <= acceptable))
    if stability != "ignore":
        status = _judged(status, image, point, stability == "require")
    gap = Partial(_gap, traced, carried)
    point, *aux = implicit(gap, (point, *aux), status.converged, solver, bool(carried))
    return point, status.naming(function, start), *aux, *carried


def at_fixed_point(function: Callable[[PyTree], tuple], point: PyTree, solver: Iterative) -> tuple:
    """The derivatives of a known fixed point, and of the `aux` that `function` also returns.

    This is for a derivative rule: nothing is solved again, and the values of `aux` are zeros.
    """
    traced = trace_equations(function, 2, point)
    aux = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced, point)[1])
    return implicit(Partial(_gap, traced, ()), (point, aux), jnp.array(True), solver, True)


def _judged(status: Status, image: Callable[[PyTree], PyTree], x: PyTree, strict: bool) -> Status:
    """The status with its verdict on stability."""
    try:
        unstable = status.converged & is_unstable(image, x)
    except (ValueError, NotImplementedError, TypeError):
        if strict:
            raise
        return status  # The map has no derivative, as when it calls other code.
    if strict:
        return replace(status, converged=status.converged & ~unstable, unstable=unstable)
    with contextlib.suppress(jax.errors.ConcretizationTypeError):
        if unstable:
            warnings.warn(UNSTABLE, ModelWarning, stacklevel=3)
    return replace(status, unstable=unstable)


def _gap(function: Hoisted, carried: tuple, x: PyTree) -> tuple:
    image, *rest = function(x, *carried)
    return jax.tree.map(jnp.subtract, x, image), *rest[: len(rest) - len(carried)]
