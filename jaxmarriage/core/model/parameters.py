"""Finding, reading and checking the parameters in a tree of modules."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core.errors import InputError
from jaxmarriage.core.model.fields import Constraint, ParameterSpec, SettingSpec
from jaxmarriage.core.model.names import Layout
from jaxmarriage.core.transforms.tracing import is_traced

M = TypeVar("M")


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter of one model: its declaration, its value and the names of its cells."""

    spec: ParameterSpec
    value: Float[Array, "..."]
    layout: Layout

    def check_domain(self) -> None:
        """Raise for the first cell outside the domain. A traced value is left to `solve`."""
        if is_traced(self.value):
            return
        value = np.asarray(self.value)
        outside = np.flatnonzero(~self.spec.domain.contains(value))
        if outside.size:
            position = int(outside[0])
            meaning = f" ({self.spec.doc.rstrip('.')})" if self.spec.doc else ""
            raise InputError(
                f"{self.layout.cell(position)} = {value.flat[position]:.10g} is outside its "
                f"domain{meaning}. Give a number in "
                f"{self.spec.domain.describe(value.shape, position)}."
            )


def members(module: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the module and each module nested in it, with its dotted prefix."""
    yield prefix, module
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if isinstance(value, eqx.Module):
            yield from members(value, f"{prefix}{field.name}.")


def collect_parameters(
    module: Any, prefix: str = "", outer_labels: Mapping[str, Sequence] | None = None
) -> dict[str, Parameter]:
    """All parameters by dotted name. A float array that was not declared is unbounded."""
    labels = {**(outer_labels or {}), **(module.labels() if hasattr(module, "labels") else {})}
    found = {}
    for field in dataclasses.fields(module):
        name, value = prefix + field.name, getattr(module, field.name)
        spec = field.metadata.get("spec")
        if isinstance(value, eqx.Module):
            found |= collect_parameters(value, f"{name}.", labels)
        elif value is not None and (isinstance(spec, ParameterSpec) or eqx.is_inexact_array(value)):
            spec = spec if isinstance(spec, ParameterSpec) else ParameterSpec()
            axes = spec.axes if np.ndim(value) else ()
            found[name] = Parameter(spec, value, Layout.of(name, np.shape(value), axes, labels))
    return found


def declared(module: Any, kind: type[ParameterSpec | SettingSpec]) -> dict[str, tuple[Any, Any]]:
    """The declaration and value of every parameter, or every setting, by dotted name."""
    return {
        prefix + field.name: (field.metadata["spec"], getattr(member, field.name))
        for prefix, member in members(module)
        for field in dataclasses.fields(member)
        if isinstance(field.metadata.get("spec"), kind)
    }


def assign(module: M, values: Mapping[str, Any]) -> M:
    """Copy a module with new values at dotted names, checking nothing."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module))
    for name, value in values.items():
        head, _, rest = name.partition(".")
        inner = assign(getattr(changed, head), {rest: value}) if rest else value
        object.__setattr__(changed, head, inner)
    return changed


def _constraints(module: Any) -> Iterator[tuple[str, Constraint]]:
    for prefix, member in members(module):
        for name, found in (member.constraints() if hasattr(member, "constraints") else {}).items():
            owner = f" of {prefix[:-1]}" if prefix else ""
            yield f"{name!r}{owner}", found if isinstance(found, Constraint) else Constraint(found)


def has_constraints(module: Any) -> bool:
    """Whether any member declares joint conditions of its own."""
    methods = (getattr(type(member), "constraints", None) for _, member in members(module))
    return any(m is not None and m.__qualname__ != "Part.constraints" for m in methods)


def constraints_hold(module: Any) -> Bool[Array, ""]:
    """Whether every joint condition is met."""
    return jnp.all(jnp.array([jnp.all(c.holds) for _, c in _constraints(module)], dtype=bool))


def is_valid(module: Any) -> Bool[Array, ""]:
    """Whether every parameter is in its domain and every joint condition is met."""
    found = collect_parameters(module).values()
    inside = [jnp.all(p.spec.domain.contains(p.value)) for p in found]
    return jnp.all(jnp.array(inside, dtype=bool)) & constraints_hold(module)


def check_constraints(module: Any) -> None:
    """Raise for the first joint condition that concrete values break."""
    for name, constraint in _constraints(module):
        holds = np.asarray(constraint.holds)
        if holds.all():
            continue
        first = int(np.flatnonzero(~holds)[0])
        quoted = ", ".join(
            f"{key} = {_quote(np.asarray(value), holds.shape, first)}"
            for key, value in constraint.values.items()
        )
        place = f" at index {tuple(map(int, np.argwhere(~holds)[0]))}" if holds.ndim else ""
        raise InputError(
            f"The condition {name} fails{place}{': ' + quoted if quoted else ''}. "
            f"{constraint.remedy or 'Change the parameters that enter it.'}"
        )


def _quote(value: np.ndarray, shape: tuple[int, ...], position: int) -> str:
    if value.shape == shape:
        value = value.ravel()[position : position + 1].reshape(())
    if value.ndim == 0 and value.dtype.kind == "f":
        return f"{float(value):.6g}"
    return np.array2string(value, precision=4, threshold=8)
