"""The method of moments as pure functions, for `jm.estimate` or anyone's optimiser."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxmarriage.core import InputError, Model, require_float64
from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.core.model.names import Layout, split_name
from jaxmarriage.core.transforms.sharding import compiled_on_devices, using
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.estimation.criteria import criterion
from jaxmarriage.estimation.criteria.criterion import Criterion, Loss, Outputs, Point
from jaxmarriage.estimation.criteria.free import free_parameters, place
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.criteria.weights import weight_root
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.parallel import Scenarios


class TargetedMoments(Outputs):
    """The cells of the model's moments that have targets, in the targets' order."""

    places: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def __call__(
        self, x: Float[Array, " free"], guess: PyTree
    ) -> tuple[Float[Array, " moment"], PyTree]:
        solution = place(self.model, self.slots, x)._attempt(guess)
        used = {name: solution.named_moments[name].ravel() for name, _ in self.places}
        starts = dict(zip(used, np.cumsum([0, *(m.size for m in used.values())]), strict=False))
        cells = np.array([starts[name] + position for name, position in self.places])
        return jnp.concatenate(list(used.values()))[cells], solution.guess


class Distance(Loss):
    """gᵀWg, where g is the model's moments less the data's and `W = RᵀR`."""

    values: Vector
    weight_root: Matrix

    def residuals(self, moments: Any) -> Any:
        return (moments - self.values) @ self.weight_root.T

    def __call__(self, outputs: Any) -> Any:
        return (self.residuals(outputs) ** 2).sum()


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(Criterion):
    """A minimum-distance problem, whose methods work under `jit`, `vmap`, `grad` and `hessian`.

    Args:
        model: The model, at the starting values. If the targets name a parameter as an axis, as
            `married[year=1950]` does, the model is solved at each such value by `Scenarios`.
        targets: The data moments, or a dict of them.
        free: Names of the parameters to estimate, or a dict of names to (lower, upper). A tuple
            of names ties them to one value.
        weights: "identity", "diagonal", "optimal", "relative" (percentage deviations) or a
            matrix. By default "optimal" if the targets have a covariance, else "identity"; but
            "diagonal" if that covariance has under four degrees of freedom for each moment.
        group_weights: Multiplies the weight of the named moments or cells.
    """

    loss: Distance  # pyright: ignore[reportIncompatibleVariableOverride]
    targets: Targets
    weights: str

    def __init__(
        self,
        model: Model,
        targets: Targets | Mapping[str, Any],
        free: Any = None,
        weights: Any = None,
        *,
        group_weights: Mapping[str, float] | None = None,
    ) -> None:
        self._build(model, targets, free, weights, group_weights)
        rank, count = len(self.loss.weight_root), len(self.names)
        if count > rank:
            independent = "" if rank == len(self.targets) else " independent"
            raise InputError(
                f"There are {count} free parameters but only {rank}{independent} moments. Free "
                "fewer or add moments; jm.diagnose(model, targets, free) shows what these identify."
            )

    @classmethod
    def unchecked(cls, model: Model, targets: Any, free: Any, weights: Any) -> "Problem":
        """A problem that may have more parameters than moments, for diagnosis."""
        problem = object.__new__(cls)
        problem._build(model, targets, free, weights, None)
        return problem

    def moments(self, x: Point) -> Float[Array, " moment"]:
        """The model's value of each target."""
        arguments = self.outputs, self._vector(x), self.outputs.start()
        return compiled_on_devices(criterion.evaluate, *arguments)[0]

    def residuals(self, x: Point) -> Float[Array, " residual"]:
        """The weighted gaps, whose sum of squares is the objective."""
        return self.loss.residuals(self.moments(x))

    def jacobian(
        self,
        x: Point,
        memory_budget: float = MEMORY_BUDGET,
        *,
        guess: PyTree = None,
        devices: Devices = None,
    ) -> Float[Array, "residual free"]:
        """The exact Jacobian of `residuals`. The arguments are as for `hessian`."""
        arguments = self.outputs, self._vector(x), self.outputs.start(guess), memory_budget
        with using(devices):
            slopes = compiled_on_devices(criterion.jacobian, *arguments)
        return jnp.matmul(self.loss.weight_root, slopes)

    def __repr__(self) -> str:
        return (
            f"Problem({type(self.model).__name__}, {len(self.targets)} moments, "
            f"free={list(self.names)}, weights={self.weights!r})"
        )

    def _build(self, model: Model, targets: Any, free: Any, weights: Any, groups: Any) -> None:
        require_float64()
        if not isinstance(model, Model):
            raise InputError(f"model must be an instance of jm.Model, not {model!r}.")
        targets = targets if isinstance(targets, Targets) else Targets(targets)
        model, chosen = free_parameters(
            spanning(model, [name for name, _, _ in targets.origins]), free
        )
        given = targets.names
        targets, places = targets.locate(moment_layouts(model))
        if hasattr(weights, "columns"):
            renamed = dict(zip(given, targets.names, strict=True))
            weights = weights.rename(index=renamed, columns=renamed)
        factor, kind = weight_root(weights, targets, groups)
        outputs = TargetedMoments(model, chosen.slots, tuple(places))
        loss = Distance(targets.values, factor)
        vars(self).update(outputs=outputs, loss=loss, free=chosen, targets=targets, weights=kind)


def moment_layouts(model: Model) -> dict[str, Layout]:
    """The axes and labels of a model's moments, found without solving it."""
    return layouts(shapes(_all_moments, model), model)


def _all_moments(model: Model) -> dict[str, Array]:
    return model._attempt().named_moments


def spanning(model: Model, names: Sequence[str]) -> Model:
    """The model that has these moments, with scenarios for each parameter used as an axis."""
    model = model.for_targets(names)
    found: dict[str, dict[str, None]] = {}
    for name in names:
        for axis, label in split_name(name)[1]:
            found.setdefault(axis, {})[label] = None
    for axis, labels in found.items():
        if axis not in model.labels() and axis in model.parameters():
            for name in [name for name in names if axis not in dict(split_name(name)[1])][:1]:
                raise InputError(
                    f"Other targets name their {axis}, but {name} does not. Give it one too."
                )
            try:
                values = [float(label) for label in labels]
            except ValueError as error:
                raise InputError(f"A target's {axis} is not a number: {error}.") from None
            model = Scenarios(model, **{axis: sorted(values)})  # pyright: ignore[reportArgumentType]
    return model
