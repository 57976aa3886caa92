"""Several versions of one model, as a single model with a labelled axis."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxmarriage.core import InputError, Model, Panel, Solution, Status, is_traced, suggest
from jaxmarriage.core.model.fields import ParameterSpec
from jaxmarriage.core.model.names import Layout, label_text, split_name
from jaxmarriage.core.model.parameters import Parameter, assign
from jaxmarriage.core.model.solving import Equations
from jaxmarriage.core.model.wrapper import Wrapper
from jaxmarriage.core.transforms.sharding import sharded_blocks


class Scenarios(Wrapper):
    """Versions of a model that differ in some parameters and share all the others.

    `Scenarios(model, year=[1950, 2000])` has the moments `married[year=1950]` and so on. Its
    parameters keep the model's names. Freeing or replacing `meeting_rate[year=2000]` gives that
    scenario its own value. A failed scenario is NaN, and leaves the others as they are.

    Args:
        model: The model that the scenarios share.
        axis: The name of the new axis. By default it is the first parameter's name.
        labels: The scenarios' labels. By default they are the first parameter's values.
        **values: One value for each scenario, by parameter name. Several are zipped.
    """

    varied: dict[str, Float[Array, "scenario ..."]]
    axis: str = eqx.field(static=True)
    names: tuple[Any, ...] = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        /,
        *,
        axis: str | None = None,
        labels: Sequence[Any] | None = None,
        **values: Any,
    ) -> None:
        known = model.parameters()
        for name in values:
            if name not in known:
                raise InputError(f"There is no parameter named {name!r}. {suggest(name, known)}")
        varied = OrderedDict((name, as_array(name, value)) for name, value in values.items())
        first, column = next(iter(varied.items()), ("scenario", jnp.zeros(())))
        if labels is None and column.ndim == 0:
            raise InputError(
                "Scenarios needs a list of values, as in Scenarios(model, year=[1950, 2000])."
            )
        by_value = labels is None and column.ndim == 1 and not is_traced(column)
        default = np.asarray(column).tolist() if by_value else range(len(jnp.atleast_1d(column)))
        given = list(default if labels is None else labels)
        self.model = model
        self.axis = axis or (first if by_value else "scenario")
        self.names = tuple(int(x) if isinstance(x, float) and x.is_integer() else x for x in given)
        if not self.names or len({label_text(x) for x in self.names}) < len(self.names):
            raise InputError(
                f"The scenarios' labels {self.names} are empty or "
                "repeat. Pass distinct labels=[...]."
            )
        if self.axis in model.labels():
            raise InputError(f"The model already has an axis {self.axis!r}. Pass another axis=.")
        self.varied = OrderedDict((name, self._shaped(name, x)) for name, x in varied.items())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "varied" not in vars(self):
            raise AttributeError(name)
        if name in self.varied:
            return self.varied[name]
        found = getattr(self.model, name)
        shared = name in vars(self.model) or name in self.model.parameters()
        if not shared or any(varied.startswith(f"{name}.") for varied in self.varied):
            raise AttributeError(
                f"{name} may differ by {self.axis}. Pick one first: "
                f".scenario({self.names[0]!r}).{name}"
            )
        return found

    def scenario(self, label: Any) -> Model:
        """The plain model of one scenario."""
        layout = Layout("Scenarios", (self.axis,), (self.names,))
        position = int(layout.select([(self.axis, label_text(label))])[0])
        return self.model._assign({name: x[position] for name, x in self.varied.items()})

    def simulate(self, key: Any, n: int, **options: Any) -> Panel:
        raise InputError(
            f"Lives belong to one scenario. Set {self.axis} to one value, or pick one with "
            f".scenario({self.names[0]!r})."
        )

    def labels(self) -> dict[str, Sequence[Any]]:
        return {self.axis: self.names, **self.model.labels()}

    def axes(self) -> Mapping[str, Sequence[str]]:
        return _Leading(self.axis, self.model.axes())

    def parameters(self) -> dict[str, Parameter]:
        found = self.model.parameters()
        for name, value in self.varied.items():
            spec, inner = found[name].spec, found[name].layout
            layout = Layout(name, (self.axis, *inner.axes), (self.names, *inner.labels))
            found[name] = Parameter(spec, value, layout)
        return found

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Any:
        """Change shared parameters, or one scenario's as in `meeting_rate[year=2000]`.

        One number for the parameter that labels the scenarios returns the plain model there.
        """
        changes = {**(changes or {}), **more}
        if self.axis in changes and self.axis in self.varied:
            return self._relabelled(changes)
        changed = self._with_cells(list(changes))
        own = {name: x for name, x in changes.items() if split_name(name)[0] in changed.varied}
        shared = {name: x for name, x in changes.items() if name not in own}
        whole = {
            name: self._shaped(name, as_array(name, x))
            for name, x in own.items()
            if "[" not in name
        }
        changed = assign(changed, {"model": changed.model.replace(shared)})._assign(whole)
        changed = Model.replace(changed, {name: x for name, x in own.items() if name not in whole})
        changed.validate()
        return changed

    def initial_guess(self) -> PyTree:
        size = len(self.names)
        return jax.tree.map(
            lambda x: jnp.broadcast_to(x, (size, *jnp.shape(x))), self.model.initial_guess()
        )

    def explain_failure(self, solution: Solution) -> str:
        failed = int(np.argmin(solution.diagnostics["status_by_scenario"].converged))
        member = self._member(solution, failed)
        member.model.validate()
        return f"At {self.axis}={self.names[failed]}: {member.model.explain_failure(member)}"

    def warnings(self, solution: Solution) -> list[str]:
        if type(self.model).warnings is Model.warnings:
            return []
        members = [self._member(solution, i) for i in range(len(self.names))]
        return [
            f"At {self.axis}={label}: {message}"
            for label, member in zip(self.names, members, strict=True)
            for message in member.model.warnings(member)
        ]

    def _solve(self, guess: Any) -> Solution:
        def one(member: tuple[Array, dict[str, Array], PyTree]) -> Solution:
            _, values, start = member
            return self.model._assign(values)._attempt(start)

        batch = sharded_blocks(jax.vmap(one), (jnp.arange(len(self.names)), self.varied, guess))
        diagnostics = OrderedDict(batch.diagnostics, status_by_scenario=batch.status)
        return assign(batch, {"status": Status.combine(batch.status), "diagnostics": diagnostics})

    def _guard(self, equations: Equations, guess: PyTree) -> Solution:
        return equations(self, guess)  # each scenario guards itself

    def _assign(self, values: Mapping[str, Any]) -> Self:
        varied = OrderedDict((name, values.get(name, x)) for name, x in self.varied.items())
        model = self.model._assign({name: x for name, x in values.items() if name not in varied})
        return assign(self, {"model": model, "varied": varied})

    def _with_cells(self, names: Sequence[str]) -> Self:
        model = self.model._with_cells(names)
        varied, known = OrderedDict(self.varied), model.parameters()
        for base, selectors in map(split_name, names):
            if base in known and base not in varied and self.axis in dict(selectors):
                value = known[base].value
                varied[base] = jnp.broadcast_to(value, (len(self.names), *value.shape))
        return assign(self, {"model": model, "varied": varied})

    def _check_jointly(self) -> None:
        if is_traced(self):
            return
        for label in self.names:
            try:
                self.scenario(label)._check_jointly()
            except InputError as error:
                raise InputError(f"At {self.axis}={label}: {error}") from None

    def _member(self, solution: Solution, position: int) -> Solution:
        status = solution.diagnostics["status_by_scenario"]
        member = jax.tree.map(
            lambda x: x[position], assign(solution, {"status": status, "model": None})
        )
        return assign(member, {"model": self.scenario(self.names[position])})

    def _shaped(self, name: str, value: Array) -> Array:
        """One entry of the parameter's own shape for each scenario."""
        shape = (len(self.names), *self.model.parameters()[name].value.shape)
        if value.shape not in ((), shape[:1], shape):
            raise InputError(
                f"{name} has shape {value.shape}, but there are {shape[0]} scenarios. "
                f"Give {shape[0]} numbers, or an array of shape {shape}."
            )
        return jnp.broadcast_to(
            value.reshape(value.shape + (1,) * (len(shape) - value.ndim)), shape
        )

    def _relabelled(self, changes: dict[str, Any]) -> Model:
        """Move to other values of the labelling parameter, where the old labels would lie."""
        own = [name for name in self.varied if name != self.axis and name not in changes]
        if own:
            raise InputError(
                f"{own[0]} differs by {self.axis}, so it has no value at a new {self.axis}. "
                f"Give it one too, or pick a scenario with .scenario({self.names[0]!r})."
            )
        if np.ndim(changes[self.axis]) == 0:
            return self.model.replace(changes)
        return Scenarios(self.model, **{self.axis: changes.pop(self.axis)}).replace(changes)


class _Leading(dict):
    """The model's axes behind the scenario axis, for undeclared scalars too."""

    def __init__(self, axis: str, inner: Mapping[str, Sequence[str]]) -> None:
        super().__init__({name: (axis, *axes) for name, axes in inner.items()})
        self.axis, self.inner = axis, inner

    def get(self, name: str, default: Any = ()) -> Any:
        return (self.axis, *self.inner.get(name, ()))


def as_array(name: str, value: Any) -> Float[Array, "..."]:
    """Numbers of any shape as float64, or an error that names the field."""
    converted = ParameterSpec().convert(name, list(value) if isinstance(value, range) else value)
    assert converted is not None
    return converted
