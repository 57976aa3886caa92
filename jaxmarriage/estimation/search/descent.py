"""Gradient descent by any optax optimiser."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search


@dataclass(frozen=True)
class Optax(Optimiser):
    """An optax optimiser, on parameters that are mapped to the real line.

    The map makes a binding bound slow to reach; Gauss–Newton has no such trouble.

    Attributes:
        transformation: Any optax optimiser, or "lbfgs" or "adam".
        steps: The most steps.
        tolerance: Stop when `patience` steps together change the objective by this share.
        patience: See `tolerance`.
    """

    name: ClassVar[str] = "optax"
    transformation: Any = "lbfgs"
    steps: int = 3000
    tolerance: float = 1e-12
    patience: int = 100

    def minimise(self, search: Search, start: Vector) -> Outcome:
        import optax

        line = _Line(search.problem.free, start)
        objective = _as_jax_function(search, line)
        optimiser = optax.with_extra_args_support(self._build())
        z = jnp.asarray(line.start)
        state, best, lows = optimiser.init(z), line.point(line.start)[0], [math.inf]
        for _ in range(self.steps):
            # Run op by op, so that optax's line searches evaluate through `search` as well.
            with jax.disable_jit():
                value, gradient = jax.value_and_grad(objective)(z)
                if value < lows[-1]:
                    best = line.point(np.asarray(z))[0]
                lows.append(min(lows[-1], float(value)))
                extra = {"value": value, "grad": gradient, "value_fn": objective}
                move, state = optimiser.update(gradient, state, z, **extra)
            move = _shortened(search, line, np.asarray(z), np.asarray(move))
            earlier = lows[max(0, len(lows) - 1 - self.patience)]
            still = len(lows) > 2 and np.max(np.abs(move)) < self.tolerance
            if still or earlier - lows[-1] <= self.tolerance * abs(lows[-1]):
                break
            z = z + move
        return Outcome(best)

    def _build(self) -> Any:
        import optax

        if self.transformation == "lbfgs":
            return optax.lbfgs()
        if self.transformation == "adam":
            return optax.adam(optax.cosine_decay_schedule(0.05, self.steps), b2=0.99)
        return self.transformation


class _Line:
    """Maps the real line into the bounds: by a logistic, an exponential or a change of scale."""

    def __init__(self, free: Free, start: Vector) -> None:
        self.scale = free.scale(start)
        self.below, self.above = np.isfinite(free.lower), np.isfinite(free.upper)
        self.lower = np.where(self.below, free.lower, 0.0)
        self.upper = np.where(self.above, free.upper, 0.0)
        x = free.inside(start, 1e-3)
        rise = np.log(np.where(self.below, x - self.lower, 1.0))
        fall = np.log(np.where(self.above, self.upper - x, 1.0))
        self.start = np.where(self.below | self.above, rise - fall, x / self.scale)

    def point(self, z: Vector) -> tuple[Vector, Vector]:
        """The parameters, and their slopes in `z`."""
        up, width = np.exp(np.clip(z, -300, 300)), self.upper - self.lower
        cases = [self.below & self.above, self.below, self.above]
        points = [self.lower + width * up / (1 + up), self.lower + up, self.upper - 1 / up]
        slopes = [width / (2 + up + 1 / up), up, 1 / up]
        return np.select(cases, points, z * self.scale), np.select(cases, slopes, self.scale)


def _as_jax_function(search: Search, line: _Line) -> Any:
    @jax.custom_jvp
    def objective(z: Float[Array, " free"]) -> Float[Array, ""]:
        with jax.disable_jit(False):
            return jnp.asarray(search.objective(line.point(np.asarray(z))[0]), dtype=float)

    @objective.defjvp
    def slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        x, stretch = line.point(np.asarray(primals[0]))
        with jax.disable_jit(False):
            gradient = search.gradient(x) if search.objective(x) < math.inf else np.nan * x
        return objective(primals[0]), tangents[0] @ (gradient * stretch)

    return objective


def _shortened(search: Search, line: _Line, z: Vector, move: Vector) -> Vector:
    """Halve a step until it lands where the model has a solution and a gradient."""
    for _ in range(30 if np.isfinite(move).all() else 0):
        x = line.point(z + move)[0]
        if search.objective(x) < math.inf and np.isfinite(search.gradient(x)).all():
            return move
        move = move / 2
    return np.zeros_like(z)
