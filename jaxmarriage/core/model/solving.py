"""What surrounds every model's own equations: compilation, validation, retries and errors."""

import contextlib
import contextvars
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.devices.memory import fetched
from jaxmarriage.core.errors import ConvergenceError, InputError, ModelWarning
from jaxmarriage.core.internals.traces import is_eager
from jaxmarriage.core.model.fields import ParameterSpec
from jaxmarriage.core.model.parameters import assign, declared, is_valid
from jaxmarriage.core.model.solution import Solution
from jaxmarriage.core.model.status import UNSTABLE, Status
from jaxmarriage.core.precision import require_float64
from jaxmarriage.core.transforms.masking import isolate, spoil
from jaxmarriage.core.transforms.sharding import compiled_on_devices, unasked, using
from jaxmarriage.core.transforms.tracing import is_traced, stop_gradient

Equations = Callable[[Any, PyTree], Solution]
_LOG: contextvars.ContextVar[list[Solution] | None] = contextvars.ContextVar("log", default=None)
_FLOAT64 = np.dtype(np.float64)


def guard(equations: Equations, model: Any, guess: PyTree) -> Solution:
    """Run a model's equations, and make a failed member NaN in value and derivative."""
    valid = is_valid(model)
    solution = equations(isolate(model, valid), stop_gradient(guess))
    if not isinstance(solution, Solution):
        raise InputError(
            f"{type(model).__name__}.solve returned a {type(solution).__name__}. "
            "Return jm.Solution(status, moments={...})."
        )
    status = solution.status
    status = (Status.combine(status) if jnp.ndim(status.converged) else status).given(valid)
    moments, arrays = spoil((solution.named_moments, solution.arrays), status.converged, model)
    changes = {"status": status, "named_moments": moments, "arrays": arrays, "model": None}
    return assign(solution, {**changes, "guess": stop_gradient(solution.guess)})


def attempt(equations: Equations, model: Any, guess: PyTree) -> Solution:
    """One compiled solve, with no retry, error or warning."""
    require_float64()
    return compiled_on_devices(_guarded(equations), _strongly_typed(model), start(model, guess))


def start(model: Any, guess: PyTree) -> PyTree:
    """The guess or else the model's cold start, typed so that both share a compiled program."""
    guess = guess.guess if isinstance(guess, Solution) else guess
    return jax.tree.map(_strong_leaf, model.initial_guess() if guess is None else guess)


def solve(
    equations: Equations, model: Any, guess: PyTree, throw: bool, devices: Devices = None
) -> Solution:
    """Solve, retry a failed warm start cold, and raise or warn if the call is eager."""
    if devices is not None:
        with using(devices):
            return solve(equations, model, guess, throw)
    solution = _on_idle_cores(equations, model, guess)
    traced = not is_eager() and is_traced((solution.status.converged, model))
    if guess is not None and traced:
        warm = solution
        solution = jax.lax.cond(
            warm.converged, lambda: warm, lambda: attempt(equations, model, None)
        )
    elif guess is not None and not fetched(solution.status.converged):
        solution = _on_idle_cores(equations, model, None)
    object.__setattr__(solution, "model", model)
    if not traced and (log := _LOG.get()) is not None:
        log.append(solution)
    if throw and not traced:
        if not fetched(solution.status.converged):
            raise_failure(solution)
        unstable = [UNSTABLE] if fetched(solution.status.unstable) else []
        for message in (*unstable, *model.warnings(solution)):
            warnings.warn(message, ModelWarning, stacklevel=3)
    return solution


def _on_idle_cores(equations: Equations, model: Any, guess: PyTree) -> Solution:
    """`attempt`, whose results are ordinary arrays however many cores found them."""
    if (cores := unasked(model)) is None:
        return attempt(equations, model, guess)
    with using(cores):
        solution = attempt(equations, model, guess)
    return jax.device_put(jax.tree.map(fetched, solution))


@contextlib.contextmanager
def recording() -> Iterator[list[Solution]]:
    """Collect the eager solutions of a block, to learn whose labels its arrays carry."""
    log: list[Solution] = []
    token = _LOG.set(log)
    try:
        yield log
    finally:
        _LOG.reset(token)


def raise_failure(solution: Solution) -> None:
    """Raise the error that says why a concrete solve failed."""
    model, status = solution.model, solution.status
    model.validate()
    residual, steps = float(status.residual), int(status.steps)
    ending = "stalled" if status.stalled else "stopped"
    what = f"did not converge: it {ending} after {steps} steps with residual {residual:.3g}"
    if residual <= getattr(model, "tolerance", 0.0):
        what = f"has no valid solution, though its residual is {residual:.3g}"
    raise ConvergenceError(
        f"{type(model).__name__} {what}. {model.explain_failure(solution)} "
        "To inspect the attempt, pass throw=False.",
        solution,
    )


@functools.cache
def _guarded(equations: Equations) -> Equations:
    def solve(model: Any, guess: PyTree) -> Solution:
        return model._guard(equations, guess)

    return solve


def _strong_leaf(leaf: Any) -> Any:
    strong = isinstance(leaf, jax.Array) and not leaf.weak_type
    return leaf if strong else jnp.asarray(leaf, dtype=jnp.result_type(leaf))


def _strongly_typed(model: Any) -> Any:
    """Convert what `tree_at` or an optimiser put in, so that it neither retraces nor is lost."""
    types = [getattr(leaf, "aval", None) for leaf in jax.tree.leaves(model)]
    if all(kind is not None and kind.dtype == _FLOAT64 and not kind.weak_type for kind in types):
        return model
    found = declared(model, ParameterSpec).items()
    return assign(model, {name: spec.convert(name, value) for name, (spec, value) in found})
