"""Declaring a model's parameters, settings, joint conditions and presets."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmarriage.core.errors import InputError, suggest
from jaxmarriage.core.transforms.tracing import is_traced


@dataclass(frozen=True, eq=False)
class Domain:
    """The values that a parameter may take; each bound is a number or an array by cell."""

    lower: Any = -np.inf
    upper: Any = np.inf
    lower_open: bool = True
    upper_open: bool = True

    def contains(self, value: Any) -> Any:
        """Test each cell of a NumPy or JAX array. NaN is never inside."""
        above = value > self.lower if self.lower_open else value >= self.lower
        below = value < self.upper if self.upper_open else value <= self.upper
        return above & below

    def describe(self, shape: tuple[int, ...] = (), position: int | None = None) -> str:
        """Write the interval of one cell, or of all cells where they share one."""
        ends = [np.broadcast_to(end, shape).ravel() for end in (self.lower, self.upper)]
        if position is None and any(len(set(end.tolist())) != 1 for end in ends):
            return "by cell"
        lower, upper = (end[position or 0] for end in ends)
        return (
            f"{'(' if self.lower_open else '['}{lower:g}, "
            f"{upper:g}{')' if self.upper_open else ']'}"
        )


@dataclass(frozen=True, eq=False)
class ParameterSpec:
    """What `parameter` records about a field."""

    domain: Domain = Domain()
    symbol: str = ""
    doc: str = ""
    axes: tuple[str, ...] = ()
    rank: int | None = None
    optional: bool = False

    def convert(self, name: str, value: Any) -> Float[Array, "..."] | None:
        """Make a strongly typed float64 array, so that 1, 1.0 and an array trace once."""
        if value is None and self.optional:
            return None
        if isinstance(value, jax.Array) and value.dtype == np.float64 and not value.weak_type:
            return value
        try:
            array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
            if array.dtype.kind in "biuf":
                return jnp.asarray(array.astype(np.float64), dtype=np.float64)
        except (TypeError, ValueError):
            pass
        raise InputError(f"{name} = {value!r} is not a number. Give a number or an array of them.")


@dataclass(frozen=True, eq=False)
class SettingSpec:
    """What `setting` records about a field."""

    default: Any
    choices: tuple[Any, ...] | None = None
    minimum: float | None = None
    doc: str = ""

    def convert(self, name: str, value: Any) -> Any:
        """Make the value hashable, and check its kind and range."""
        if is_traced(value):
            raise InputError(
                f"{name} is a setting, fixed at compile time, so it cannot be traced, swept or "
                "differentiated. Loop over its values in Python."
            )
        value = _hashable(value)
        if self.choices is not None:
            if value not in self.choices:
                hint = suggest(str(value), map(str, self.choices))
                raise InputError(f"{name} = {value!r} is not one of its choices. {hint}")
            return self.choices[self.choices.index(value)]
        if isinstance(self.default, bool):
            if value not in (True, False):
                raise InputError(f"{name} = {value!r} must be True or False.")
            return bool(value)
        if isinstance(self.default, int | float) and value is not None:
            whole = isinstance(self.default, int)
            if not isinstance(value, numbers.Real) or value != value or (whole and value % 1 != 0):
                kind = "a whole number" if whole else "a number"
                raise InputError(f"{name} = {value!r} must be {kind}, such as {self.default!r}.")
            value = type(self.default)(value)  # pyright: ignore[reportArgumentType]
        if self.minimum is not None and isinstance(value, int | float) and value < self.minimum:
            raise InputError(f"{name} = {value!r} is too small. Use at least {self.minimum}.")
        return value


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_traced(value):
        value = value.tolist()
    if isinstance(value, list | tuple | range) and not hasattr(value, "_fields"):
        return tuple(_hashable(item) for item in value)
    if isinstance(value, dict):
        return tuple((key, _hashable(item)) for key, item in value.items())
    return value


def parameter(
    default: Any = dataclasses.MISSING,
    *,
    lower: Any = None,
    upper: Any = None,
    above: Any = None,
    below: Any = None,
    infinite: bool = False,
    axes: Sequence[str] = (),
    symbol: str = "",
    doc: str = "",
    formerly: Any = dataclasses.MISSING,
) -> Any:
    """Declare an economic number: a float64 leaf that can be estimated, swept and differentiated.

    Args:
        default: A number, an array, or None for an optional input. Without one it is required.
        lower: A closed lower bound. Any bound may be an array, with one value per cell.
        upper: A closed upper bound.
        above: An open lower bound, in place of `lower`.
        below: An open upper bound, in place of `upper`.
        infinite: Whether an unbounded end admits infinity itself.
        axes: Names of the array's axes, whose labels the model's `labels()` gives. A single
            number is then spread over all cells.
        symbol: The paper's symbol.
        doc: The meaning, in a few words.
        formerly: For a field that was added after files were saved: the value at which the model
            is what it was before. Those files then open with this value, not with the default.
    """
    if (lower is not None and above is not None) or (upper is not None and below is not None):
        raise InputError("Give each end of a domain once: lower or above, and upper or below.")
    start = next(end for end in (lower, above, -np.inf) if end is not None)
    stop = next(end for end in (upper, below, np.inf) if end is not None)
    domain = Domain(
        np.asarray(start, dtype=float),
        np.asarray(stop, dtype=float),
        lower_open=above is not None or (lower is None and not infinite),
        upper_open=below is not None or (upper is None and not infinite),
    )
    required = default is dataclasses.MISSING
    rank = None if required or default is None or axes else np.ndim(default)
    spec = ParameterSpec(domain, symbol, doc, tuple(axes), rank, default is None)
    metadata = {"spec": spec, "formerly": formerly}
    if required:
        return eqx.field(metadata=metadata, kw_only=True)
    return eqx.field(default_factory=lambda: default, metadata=metadata)


def setting(
    default: Any,
    *,
    choices: Sequence[Any] | None = None,
    minimum: float | None = None,
    doc: str = "",
    formerly: Any = dataclasses.MISSING,
) -> Any:
    """Declare a static choice, such as a grid size or a scheme. Changing one recompiles.

    Args:
        default: Any hashable value. Lists and arrays are stored as tuples.
        choices: The values that are allowed, if they are few.
        minimum: The smallest number that is allowed.
        doc: The meaning, in a few words.
        formerly: As for `parameter`: the value for files that were saved before this field existed.
    """
    spec = SettingSpec(default, None if choices is None else tuple(choices), minimum, doc)
    metadata = {"spec": spec, "formerly": _hashable(formerly)}
    return eqx.field(
        default=_hashable(default), converter=_hashable, static=True, metadata=metadata
    )


@dataclass(frozen=True)
class Constraint:
    """A joint condition on parameters, returned by a model's `constraints()`.

    Attributes:
        holds: True, in every cell, where the condition is met.
        remedy: What to change when it is not.
        values: The numbers to quote in the error, by name.
    """

    holds: Bool[ArrayLike, "..."]
    remedy: str = ""
    values: Mapping[str, Any] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Preset:
    """A named calibration or size.

    Attributes:
        description: What it is for, and where its numbers come from.
        changes: The values that differ from the model's defaults.
        stand_ins: Names of the numbers that are not the source's, because it publishes none.
    """

    description: str
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    stand_ins: Sequence[str] = ()
