"""Roots with implicit derivatives: a bracketing search for one unknown, damped Newton for more."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxmarriage.core import InputError, Status, require_float64, stop_gradient, suggest
from jaxmarriage.numerics.solvers.implicit import implicit, trace_equations
from jaxmarriage.numerics.solvers.linear import LinearSolver, choose_solver, solve_dense

Scalar = Float[Array, ""]
Vector = Float[Array, " n"]

_METHODS = ("newton", "secant")
_RETREATS = 6
"""After this many failed steps with no bracket, the scalar search probes outwards instead."""


def find_root(
    function: Callable[[Any], Any],
    start: PyTree,
    *,
    lower: Any = -jnp.inf,
    upper: Any = jnp.inf,
    tolerance: ArrayLike = 1e-12,
    max_steps: int = 100,
    method: str = "newton",
    linear_solver: str | LinearSolver = "dense",
    has_aux: bool = False,
) -> tuple[Any, ...]:
    """Solve `function(x) = 0`, with implicit derivatives in whatever `function` closes over.

    One unknown is found by Newton or secant steps, kept inside a bracket once the sign has
    changed. Several are found by Newton's method with a dense Jacobian and backtracking. For many
    separate scalar roots, `vmap` this function.

    Args:
        function: Maps a number, array or pytree of arrays to one of the same shape.
        start: Where to begin. It carries no gradient.
        lower: The search stays at or above this: a number, or shaped like `start`.
        upper: The search stays at or below this.
        tolerance: The largest absolute value of `function(x)` to accept.
        max_steps: The most evaluations of `function`.
        method: "newton", or for one unknown "secant", which needs no derivative while searching.
            Its first step assumes a slope of one.
        linear_solver: For derivatives, as in `fixed_point`.
        has_aux: The function returns `(residual, aux)`, where `aux` is any pytree of arrays. It is
            computed at the root, and has derivatives too.

    Returns:
        The best point found and its status, then any `aux`. Unless it converged, derivatives are
        NaN.
    """
    require_float64()
    if method not in _METHODS:
        raise InputError(f"method = {method!r} is unknown. {suggest(method, _METHODS)}")
    start = stop_gradient(jax.tree.map(lambda x: jnp.asarray(x, dtype=jnp.float64), start))
    solver = choose_solver(linear_solver, start)
    traced = trace_equations(function, 1 + has_aux, start)
    frozen = stop_gradient(traced)
    flat, unravel = ravel_pytree(start)
    low, high = (
        jnp.broadcast_to(ravel_pytree(stop_gradient(end))[0], flat.shape).astype(flat.dtype)
        for end in (lower, upper)
    )
    flat = jnp.clip(flat, low, high)

    def residual(x: Vector) -> Vector:
        return ravel_pytree(frozen(unravel(x))[0])[0]

    if flat.size == 1:
        root, status = _search(
            lambda x: residual(x[None])[0], flat[0], low[0], high[0], tolerance, max_steps, method
        )
    elif method == "newton":
        root, status = _newton(residual, flat, low, high, tolerance, max_steps)
    else:
        raise InputError(f'method = "secant" finds one unknown, not {flat.size}. Use "newton".')
    root = unravel(jnp.atleast_1d(root))
    found = (root, frozen(root)[1]) if has_aux else (root,)
    root, *aux = implicit(traced, found, status.converged, solver)
    return root, status.naming(function, start), *aux


def _towards(point: Array, proposal: Array, lower: Array, upper: Array) -> Array:
    """The proposal, or most of the way to a bound that it would cross."""
    clipped = jnp.clip(proposal, lower, upper)
    inside = (proposal > lower) & (proposal < upper)
    return jnp.where(inside, proposal, point + 0.9 * (clipped - point))


class _Search(NamedTuple):
    trial: Scalar
    best: Scalar
    best_value: Scalar
    negative: Scalar
    positive: Scalar
    move: Scalar
    earlier_move: Scalar
    failures: Int[Array, ""]
    steps: Int[Array, ""]


def _search(
    function: Callable[[Scalar], Scalar],
    start: Scalar,
    lower: Scalar,
    upper: Scalar,
    tolerance: ArrayLike,
    max_steps: int,
    method: str,
) -> tuple[Scalar, Status]:
    def step(s: _Search) -> _Search:
        if method == "newton":
            value, slope = jax.jvp(function, (s.trial,), (jnp.ones(()),))
        else:
            value = function(s.trial)
            slope = jnp.where(s.steps == 0, 1.0, (value - s.best_value) / (s.trial - s.best))
        better = jnp.abs(value) < jnp.abs(s.best_value)
        best, best_value = (
            jnp.where(better, s.trial, s.best),
            jnp.where(better, value, s.best_value),
        )
        negative = jnp.where(value < 0, s.trial, s.negative)
        positive = jnp.where(value > 0, s.trial, s.positive)
        proposal = s.trial - value / slope

        inside = (proposal - negative) * (proposal - positive) < 0
        quick = jnp.abs(proposal - s.trial) < 0.5 * s.earlier_move
        within = jnp.where(inside & quick, proposal, (negative + positive) / 2)

        usable = (better | (s.steps == 1)) & jnp.isfinite(proposal) & (proposal != s.trial)
        failures = jnp.where(usable, s.failures, s.failures + 1)
        scale = 1 + jnp.abs(best)
        ahead = jnp.clip(proposal, best - 100 * scale, best + 100 * scale)
        retreat = (s.trial != best) & (failures <= _RETREATS)
        probe = best + (-1.0) ** failures * scale * 2.0 ** (failures / 2 - _RETREATS / 2)
        beyond = jnp.where(usable, ahead, jnp.where(retreat, (s.trial + best) / 2, probe))
        # Probes try the bounds themselves, which settles whether they bracket a root.
        beyond = jnp.where(
            usable | retreat, _towards(best, beyond, lower, upper), jnp.clip(beyond, lower, upper)
        )

        bracketed = jnp.isfinite(negative + positive)
        trial = jnp.where(bracketed, within, beyond)
        move = jnp.where(bracketed, jnp.abs(trial - s.trial), jnp.inf)
        return _Search(
            trial, best, best_value, negative, positive, move, s.move, failures, s.steps + 1
        )

    def going(s: _Search) -> Bool[Array, ""]:
        return (jnp.abs(s.best_value) > tolerance) & (s.steps < max_steps) & (s.move > 0)

    count, unknown, far = jnp.zeros((), jnp.int32), jnp.full((), jnp.nan), jnp.full((), jnp.inf)
    first = _Search(start, start, far, unknown, unknown, far, far, count, count)
    last = jax.lax.while_loop(going, step, first)
    size = jnp.abs(last.best_value)
    converged = size <= tolerance
    return last.best, Status(converged, size, last.steps, 0, ~converged & (last.steps < max_steps))


class _Descent(NamedTuple):
    trial: Vector
    point: Vector
    value: Vector
    direction: Vector
    length: Scalar
    steps: Int[Array, ""]


def _newton(
    function: Callable[[Vector], Vector],
    start: Vector,
    lower: Vector,
    upper: Vector,
    tolerance: ArrayLike,
    max_steps: int,
) -> tuple[Vector, Status]:
    def step(s: _Descent) -> _Descent:
        jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(s.trial)
        better = jnp.linalg.norm(value) < jnp.linalg.norm(s.value)
        newton = -solve_dense(jacobian, value)
        downhill = -(value @ jacobian) / (jnp.sum(jacobian**2) + 1e-300)
        direction = jnp.where(jnp.all(jnp.isfinite(newton)), newton, downhill)
        point, value = jnp.where(better, s.trial, s.point), jnp.where(better, value, s.value)
        direction = jnp.where(better, direction, s.direction)
        length = jnp.where(better, 1.0, s.length / 2)
        trial = _towards(point, point + length * direction, lower, upper)
        return _Descent(trial, point, value, direction, length, s.steps + 1)

    def going(s: _Descent) -> Bool[Array, ""]:
        return (jnp.max(jnp.abs(s.value)) > tolerance) & (s.steps < max_steps) & (s.length > 1e-9)

    zero, count = jnp.zeros_like(start), jnp.zeros((), jnp.int32)
    first = _Descent(start, start, zero + jnp.inf, zero, jnp.ones(()), count)
    last = jax.lax.while_loop(going, step, first)
    sizes = jnp.abs(last.value)
    converged = jnp.max(sizes) <= tolerance
    stalled = ~converged & (last.steps < max_steps)
    return last.point, Status(converged, jnp.max(sizes), last.steps, jnp.argmax(sizes), stalled)
