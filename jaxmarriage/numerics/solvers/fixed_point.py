"""Fixed points with implicit derivatives."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxmarriage.core import InputError, Status, require_float64, stop_gradient
from jaxmarriage.core.internals.closures import hoist
from jaxmarriage.numerics.solvers.anderson import anderson
from jaxmarriage.numerics.solvers.implicit import LinearSolver, choose_solver, implicit_root

T = TypeVar("T")


def fixed_point(
    function: Callable[[T], T],
    start: T,
    *,
    tolerance: ArrayLike = 1e-10,
    max_steps: int = 500,
    mixing: ArrayLike = 1.0,
    memory: int = 10,
    patience: int | None = None,
    linear_solver: str | LinearSolver = "auto",
) -> tuple[T, Status]:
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
        linear_solver: For derivatives: "dense", "iterative", a function `(operator, rhs) -> x`,
            or "auto", which is dense for a handful of unknowns.

    Returns:
        The best point found, and its status. Unless it converged, its derivatives are NaN.
    """
    require_float64()
    if isinstance(mixing, int | float) and not mixing > 0:
        raise InputError(f"mixing = {mixing!r} must be positive. Try a value in (0, 1].")
    start = stop_gradient(jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.float64), start))
    options = stop_gradient(
        {"tolerance": tolerance, "max_steps": max_steps, "mixing": mixing, "memory": memory}
    )
    traced = hoist(function, start, like=start)
    point, status = anderson(stop_gradient(traced), start, patience=patience, **options)
    point = implicit_root(
        lambda x: jax.tree.map(jnp.subtract, x, traced(x)),
        point,
        status.converged,
        linear_solver=choose_solver(linear_solver, start, **options),
    )
    return point, status
