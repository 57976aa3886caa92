"""What the method of moments and maximum likelihood have in common: a number to minimise."""

import abc
from dataclasses import dataclass
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxmarriage.core import InputError, Model, is_traced
from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.model import solving
from jaxmarriage.core.model.parameters import assign
from jaxmarriage.core.transforms.sharding import compiled_on_devices, sharded_map, using
from jaxmarriage.estimation import differentiation
from jaxmarriage.estimation.criteria.free import Free, Slots, place
from jaxmarriage.estimation.matrices import Vector

Point = Float[ArrayLike, " free"] | list[float]


class Outputs(eqx.Module):
    """A pure map from the free parameters to what the objective is made of."""

    model: Model
    slots: Slots = eqx.field(static=True)

    @abc.abstractmethod
    def __call__(
        self, x: Float[Array, " free"], guess: PyTree
    ) -> tuple[Float[Array, " output"], PyTree]:
        """The outputs, NaN if the solve failed, and a guess for the next solve."""

    def start(self, guess: PyTree = None) -> PyTree:
        """The guess to pass. An explicit cold one lets cold and warm solves share a program."""
        return solving.start(self.model, guess)


class Loss(eqx.Module):
    """Turns outputs into the objective. This one is for outputs that are the objective."""

    __getattribute__ = object.__getattribute__  # as in `Part`

    def __call__(self, outputs: Any) -> Any:
        return outputs[0]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Criterion:
    """An objective in a vector of free parameters, on the user's own scale."""

    outputs: Outputs
    loss: Loss
    free: Free

    @property
    def model(self) -> Model:
        """The model at the starting values."""
        return self.outputs.model

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each entry of `x`."""
        return self.free.names

    @property
    def start(self) -> Vector:
        """The starting `x`."""
        return self.free.start.copy()

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """The lower and upper bounds of `x`: the domains, narrowed by any that were given."""
        return self.free.lower.copy(), self.free.upper.copy()

    def model_at(self, x: Point) -> Model:
        """The model with the free parameters set to `x`."""
        return place(self.model, self.free.slots, jnp.asarray(self._vector(x)))

    def objective(self, x: Point) -> Float[Array, ""]:
        """The number to minimise; NaN, with NaN derivatives, where the model has no solution."""
        return compiled_on_devices(objective, self.outputs, self.loss, self._vector(x), None)

    def hessian(
        self,
        x: Point,
        memory_budget: float = differentiation.MEMORY_BUDGET,
        *,
        guess: PyTree = None,
        devices: Devices = None,
    ) -> Float[Array, "free free"]:
        """The objective's exact Hessian.

        Args:
            x: The point.
            memory_budget: Bytes for one chunk of columns, on each device.
            guess: A solution's `guess`, from which each chunk solves. It is not retried cold.
            devices: Share the columns among these, named as for `Model.solve`.
        """
        arguments = self.outputs, self.loss, self._vector(x), self.outputs.start(guess)
        with using(devices):
            return compiled_on_devices(_hessian, *arguments, memory_budget)

    def pinned(self, x: Vector, moving: np.ndarray) -> Self:
        """The problem in the `moving` entries alone, with the others held at `x`."""
        free, renumbered = self.free, np.cumsum(moving) - 1
        kept = [
            (
                name,
                [(c, int(renumbered[e])) for c, e in zip(cells, entries, strict=True) if moving[e]],
            )
            for name, cells, entries in free.slots
        ]
        slots = tuple(
            (name, tuple(c for c, _ in p), tuple(e for _, e in p)) for name, p in kept if p
        )
        names = tuple(name for name, moves in zip(free.names, moving, strict=True) if moves)
        return self._with(
            outputs=assign(self.outputs, {"model": self.model_at(x), "slots": slots}),
            free=Free(names, x[moving], free.lower[moving], free.upper[moving], slots),
        )

    def _vector(self, x: Point) -> Any:
        x = jnp.asarray(x, dtype=jnp.float64) if is_traced(x) else np.asarray(x, dtype=float)
        if x.shape != (len(self.names),):
            raise InputError(f"x has shape {x.shape}. Give one number for each of {self.names}.")
        return x

    def _with(self, **changes: Any) -> Any:
        return assign(self, changes)


def evaluate(outputs: Outputs, x: Array, guess: PyTree) -> tuple[Array, PyTree]:
    """The outputs and the next guess."""
    return outputs(x, guess)


def evaluate_each(outputs: Outputs, points: Array, guess: PyTree) -> Float[Array, "point output"]:
    """The outputs at several points, from one guess."""
    return sharded_map(lambda x: outputs(x, guess)[0], points)


def objective(outputs: Outputs, loss: Loss, x: Array, guess: PyTree) -> Float[Array, ""]:
    """The objective from one solve."""
    return loss(outputs(x, guess)[0])


def gradient(outputs: Outputs, loss: Loss, x: Array, guess: PyTree) -> Float[Array, " free"]:
    """The objective's gradient, by reverse mode."""
    return jax.grad(objective, argnums=2)(outputs, loss, x, guess)


def jacobian(outputs: Outputs, x: Array, guess: PyTree, memory_budget: float) -> Array:
    """The outputs' Jacobian."""
    return differentiation.jacobian(lambda x: outputs(x, guess)[0], x, memory_budget)


def _hessian(outputs: Outputs, loss: Loss, x: Array, guess: PyTree, memory_budget: float) -> Array:
    return differentiation.hessian(lambda x: objective(outputs, loss, x, guess), x, memory_budget)
