"""`Part`: an immutable group of parameters and settings that checks itself."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxmarriage.core.devices.cores import split_cores
from jaxmarriage.core.errors import InputError, suggest
from jaxmarriage.core.model import display
from jaxmarriage.core.model.fields import Constraint, ParameterSpec
from jaxmarriage.core.model.names import find_cells
from jaxmarriage.core.model.parameters import (
    Parameter,
    assign,
    check_constraints,
    collect_parameters,
    constraints_hold,
    has_constraints,
    members,
)
from jaxmarriage.core.precision import require_float64
from jaxmarriage.core.transforms.tracing import compiled, is_traced

if TYPE_CHECKING:

    class _Module:
        """Hides the generated `__init__`, which would make editors refuse plain numbers."""

        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

else:
    _Module = eqx.Module


class Part(_Module):
    """A group of parameters and settings, nested in a model and reached by dotted names."""

    # Equinox builds a module at each method access, which costs more than a small solve.
    __getattribute__ = object.__getattribute__

    def __new__(cls, *arguments: Any, **values: Any) -> Self:
        split_cores()
        if cls.__dataclass_params__.init:  # pyright: ignore[reportAttributeAccessIssue]
            known = [field.name for field in dataclasses.fields(cls)]
            for name in values:
                if name not in known:
                    raise _unknown(cls, name, known)
        return super().__new__(cls)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Equinox runs a subclass's check before its parent's; ours must convert the fields first.
        if "__check_init__" in vars(cls):
            cls._own_check = vars(cls)["__check_init__"]
            del cls.__check_init__

    def __check_init__(self) -> None:
        require_float64()
        settle(self, [field.name for field in dataclasses.fields(self)])
        self.validate()

    def labels(self) -> Mapping[str, Sequence[Any]]:
        """The labels of each axis. They are static: they follow from settings or shapes."""
        return {}

    def constraints(self) -> Mapping[str, Constraint]:
        """Named joint conditions. They are also traced, inside every solve."""
        return {}

    def normalisations(self) -> Mapping[str, str]:
        """Names of the cells that cannot be freed, each with the reason."""
        return {}

    def parameters(self) -> dict[str, Parameter]:
        """Every parameter by dotted name, with its `value`, `spec` and `layout`."""
        return collect_parameters(self)

    def validate(self) -> None:
        """Raise `InputError` for the first concrete value that breaks a domain or condition."""
        for found in self.parameters().values():
            found.check_domain()
        self._check_jointly()

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a checked copy with new values.

        Names may be dotted for nested parts (`woman.income`), and may select cells
        (`divorce_cost[duration=3]`). Values may be traced.
        """
        require_float64()
        changes = {**(changes or {}), **more}
        whole = {name: value for name, value in changes.items() if "[" not in name}
        changed = _replace_fields(self, whole, "")
        for name in [name for name in changes if name not in whole]:
            changed = replace_cells(changed, name, changes[name])
        if not all(_is_plain_and_inside(changed, name) for name in changes):
            for found in changed.parameters().values():
                found.check_domain()
        changed._check_jointly()
        return changed

    def _assign(self, values: Mapping[str, Any]) -> Self:
        """Set whole parameters with no check, for sweeps and searches, which `solve` checks."""
        return assign(self, values)

    def _check_jointly(self) -> None:
        if has_constraints(self) and not is_traced(self):
            holds = compiled(constraints_hold, self)
            if not is_traced(holds) and not np.asarray(holds):
                check_constraints(self)

    def __repr__(self) -> str:
        return display.text_table(self)

    def _repr_html_(self) -> str:
        return display.html_table(self)


def _unknown(owner: type, name: str, known: Sequence[str]) -> InputError:
    hint = suggest(name, known)
    return InputError(f"{owner.__name__} has no parameter or setting named {name!r}. {hint}")


def _is_plain_and_inside(part: Any, name: str) -> bool:
    """A shortcut for the commonest change: one good number, which can alter no shape."""
    field, value = part.__dataclass_fields__.get(name), vars(part).get(name)
    spec = field.metadata.get("spec") if field else None
    if not isinstance(spec, ParameterSpec) or spec.rank != 0:
        return False
    return is_traced(value) or bool(spec.domain.contains(np.asarray(value)))


def _replace_fields(module: Any, changes: Mapping[str, Any], prefix: str) -> Any:
    """Copy a module with whole fields replaced, the deepest first."""
    known = [field.name for field in dataclasses.fields(module)]
    changed, nested = assign(module, {}), {}
    for name, value in changes.items():
        head, _, rest = name.partition(".")
        if head not in known or (
            rest and not isinstance(changes.get(head, getattr(module, head)), eqx.Module)
        ):
            dotted = [
                prefix + inner + field.name
                for inner, member in members(module)
                for field in dataclasses.fields(member)
            ]
            raise _unknown(type(module), prefix + name, dotted)
        if rest:
            nested.setdefault(head, {})[rest] = value
            continue
        if eqx.is_inexact_array(getattr(module, head)) and isinstance(value, int | float):
            value = ParameterSpec().convert(prefix + head, value)
        object.__setattr__(changed, head, value)
    for head, inner in nested.items():
        part = _replace_fields(getattr(changed, head), inner, f"{prefix}{head}.")
        object.__setattr__(changed, head, part)
    settle(changed, list(changes), prefix)
    return changed


def replace_cells(part: Any, name: str, value: Any) -> Any:
    """Copy a part with some named cells of one parameter replaced, checking no domain."""
    found = part.parameters()
    layout, positions = find_cells(name, {key: p.layout for key, p in found.items()}, "parameter")
    new = jnp.ravel(ParameterSpec().convert(name, value))  # pyright: ignore[reportArgumentType]
    if new.size not in (1, positions.size):
        raise InputError(
            f"{name} has {positions.size} cells but was given {new.size} values. "
            "Give one value, or one for each cell."
        )
    table = found[layout.name].value.ravel().at[positions].set(new).reshape(layout.shape)
    return part._assign({layout.name: table})


def settle(module: Any, given: Sequence[str], prefix: str = "") -> None:
    """Convert the given fields of a new module in place, then run its classes' own checks."""
    specs = {f.name: f.metadata["spec"] for f in dataclasses.fields(module) if "spec" in f.metadata}
    for name in [name for name in given if name in specs]:
        spec = specs[name]
        value = spec.convert(prefix + name, getattr(module, name))
        if isinstance(spec, ParameterSpec) and spec.rank not in (None, getattr(value, "ndim", 0)):
            wanted = f"an array with {spec.rank} axes" if spec.rank else "one number"
            raise InputError(
                f"{prefix}{name} must be {wanted}, but has shape {np.shape(value)}. "
                "To try many values, use jm.sweep or jm.Scenarios."
            )
        object.__setattr__(module, name, value)
    for name, spec in specs.items():
        if isinstance(spec, ParameterSpec) and spec.axes and getattr(module, name) is not None:
            _spread(module, name, spec.axes, resized=name not in given)
    for owner in type(module).__mro__:
        if "_own_check" in vars(owner):
            vars(owner)["_own_check"](module)


def _spread(module: Any, name: str, axes: Sequence[str], resized: bool) -> None:
    """Give every cell one number's value; a uniform table follows a change of size."""
    value, labels = getattr(module, name), module.labels() if hasattr(module, "labels") else {}
    if not all(axis in labels for axis in axes):
        return
    shape = tuple(len(labels[axis]) for axis in axes)
    if value.shape == shape:
        return
    if resized and value.size and not is_traced(value) and np.ptp(np.asarray(value)) == 0:
        value = value.ravel()[0]
    if value.ndim == 0:
        object.__setattr__(module, name, jnp.broadcast_to(value, shape))
