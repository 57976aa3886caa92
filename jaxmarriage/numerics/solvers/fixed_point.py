"""Fixed points with implicit derivatives."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import ArrayLike, PyTree

from jaxmarriage.core import InputError, require_float64, stop_gradient
from jaxmarriage.core.internals.closures import Hoisted, hoist
from jaxmarriage.numerics.solvers.anderson import anderson
from jaxmarriage.numerics.solvers.implicit import implicit, trace_equations
from jaxmarriage.numerics.solvers.linear import LinearSolver, choose_solver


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

    Returns:
        The best point found and its status, then any `aux`, then any last carry. Unless it
        converged, derivatives are NaN.
    """
    require_float64()
    if isinstance(mixing, int | float) and not mixing > 0:
        raise InputError(f"mixing = {mixing!r} must be positive. Try a value in (0, 1].")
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
        image, *rest = looped(x, *last[-1:])
        return image, tuple(rest)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(looped, start, *carried)[1:-1])
    point, status, rest = anderson(step, start, (*blank, *carried), patience=patience, **options)
    aux, carried = frozen(point)[1:] if has_aux and not carried else rest[:-1], rest[-1:]
    if acceptable is not None:
        good = status.converged | (status.residual <= acceptable)
        status = eqx.tree_at(lambda x: x.converged, status, good)
    gap = Partial(_gap, traced, carried)
    point, *aux = implicit(gap, (point, *aux), status.converged, solver, bool(carried))
    return point, status, *aux, *carried


def _gap(function: Hoisted, carried: tuple, x: PyTree) -> tuple:
    image, *rest = function(x, *carried)
    return jax.tree.map(jnp.subtract, x, image), *rest[: len(rest) - len(carried)]
