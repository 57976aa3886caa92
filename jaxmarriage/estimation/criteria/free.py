"""The free parameters: which cells move, together or alone, and within what bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, Model, suggest
from jaxmarriage.core.model.fields import ParameterSpec, SettingSpec
from jaxmarriage.core.model.names import find_cells
from jaxmarriage.core.model.parameters import Parameter, declared
from jaxmarriage.estimation.matrices import Vector, same_name

Slots = tuple[tuple[str, tuple[int, ...], tuple[int, ...]], ...]
"""For each parameter that moves: its name, its flat cells, and their entries in the vector."""


@dataclass(frozen=True, eq=False)
class Free:
    """The vector that an optimiser moves. Tied cells share one entry, under the first name."""

    names: tuple[str, ...]
    start: Vector
    lower: Vector
    upper: Vector
    slots: Slots

    def scale(self, x: Vector) -> Vector:
        """A typical size for each entry, for steps and tolerances."""
        size = np.maximum(np.abs(x), np.abs(self.start))
        return np.minimum(np.where(size > 1e-9, size, 1.0), self.upper - self.lower)

    def inside(self, x: Vector, margin: float) -> Vector:
        """The point, moved off the bounds by at least a share of its scale."""
        gap = margin * self.scale(x)
        return np.clip(x, self.lower + gap, self.upper - gap)

    def position(self, name: str) -> int:
        """The entry of a named parameter."""
        keys = [same_name(known) for known in self.names]
        if same_name(name) not in keys:
            raise InputError(f"{name!r} is not a free parameter. {suggest(name, self.names)}")
        return keys.index(same_name(name))


def place(model: Model, slots: Slots, x: Float[Array, " free"]) -> Model:
    """The model with the vector's values in their cells. Its `solve` checks them."""
    found, values = model.parameters(), {}
    for name, cells, entries in slots:
        table = found[name].value
        if table.ndim == 0:
            values[name] = x[entries[0]]
        else:
            flat = jnp.ravel(table).at[np.array(cells)].set(x[np.array(entries)])
            values[name] = flat.reshape(table.shape)
    return model._assign(values)


def free_parameters(model: Model, free: Any, normalised: bool = False) -> tuple[Model, Free]:
    """Read a user's `free`: names, tuples of names to tie, or a dict of either to bounds.

    A whole table leaves out its normalised cells, unless `normalised` allows them.
    """
    free = model.default_free() if free is None else [free] if isinstance(free, str) else free
    if len(free) == 0:
        raise InputError(f"Name the parameters to free. {suggest('', model.parameters())}")
    pairs = free.items() if isinstance(free, Mapping) else ((key, None) for key in free)
    requests = [((key,) if isinstance(key, str) else tuple(key), bounds) for key, bounds in pairs]
    model = model._with_cells([name for names, _ in requests for name in names])
    cells = _Cells(model, normalised)
    entries = [entry for names, bounds in requests for entry in cells.entries(names, bounds)]
    slots: dict[str, dict[int, int]] = {}
    for number, entry in enumerate(entries):
        for parameter, cell in entry.cells:
            if slots.setdefault(parameter.layout.name, {}).setdefault(cell, number) != number:
                raise InputError(f"{parameter.layout.cell(cell)} is freed twice. Name it once.")
    return model, Free(
        tuple(entry.name for entry in entries),
        np.array([entry.start for entry in entries]),
        np.array([entry.lower for entry in entries]),
        np.array([entry.upper for entry in entries]),
        tuple((name, tuple(moved), tuple(moved.values())) for name, moved in slots.items()),
    )


class _Entry:
    """One number of the vector, and the cells that take its value."""

    def __init__(self, cells: Sequence[tuple[Parameter, int]], bounds: Any) -> None:
        first, cell = cells[0]
        self.cells, self.name = cells, first.layout.cell(cell)
        self.start = float(np.asarray(first.value).flat[cell])
        self.lower, self.upper = self._requested(bounds)
        for parameter, cell in cells:
            domain, shape = parameter.spec.domain, parameter.layout.shape
            low, high = (
                np.broadcast_to(end, shape).flat[cell] for end in (domain.lower, domain.upper)
            )
            self.lower = max(self.lower, _closed(low, 1) if domain.lower_open else low)
            self.upper = min(self.upper, _closed(high, -1) if domain.upper_open else high)
        if not self.lower < self.upper:
            raise InputError(
                f"The bounds {bounds} leave {self.name} no room in its domain. Widen them."
            )
        if not (self.lower <= self.start <= self.upper and np.isfinite(self.start)):
            raise InputError(
                f"{self.name} starts at {self.start:g}, outside its bounds [{self.lower:g}, "
                f"{self.upper:g}]. Move it inside with model.replace, or widen the bounds."
            )

    def _requested(self, bounds: Any) -> tuple[float, float]:
        try:
            lower, upper = (None, None) if bounds is None else bounds
            return float(-np.inf if lower is None else lower), float(
                np.inf if upper is None else upper
            )
        except (TypeError, ValueError):
            raise InputError(
                f"The bounds of {self.name} are {bounds!r}. Give (lower, upper), with None for an "
                "open end."
            ) from None


def _closed(end: float, inward: int) -> float:
    """A closed bound just inside an open one."""
    return end + inward * 1e-12 * max(abs(end), 1e-3) if np.isfinite(end) else end


class _Cells:
    """Finds a model's cells by name, and knows which of them may not be freed."""

    def __init__(self, model: Model, normalised: bool) -> None:
        self.model, self.parameters = model, model.parameters()
        self.layouts = {name: p.layout for name, p in self.parameters.items()}
        self.fixed = {
            (layout.name, int(cell)): reason
            for name, reason in ({} if normalised else model.normalisations()).items()
            for layout, cells in [find_cells(name, self.layouts, "parameter")]
            for cell in cells
        }

    def entries(self, names: tuple[str, ...], bounds: Any) -> list[_Entry]:
        tied = [self._find(name) for name in names]
        if len({len(cells) for cells in tied}) > 1:
            raise InputError(f"{names} differ in size, so they cannot be tied cell by cell.")
        return [_Entry(cells, bounds) for cells in zip(*tied, strict=True)]

    def _find(self, name: str) -> list[tuple[Parameter, int]]:
        if name not in self.layouts and "[" not in name:
            if name in declared(self.model, SettingSpec):
                raise InputError(f"{name} is a setting, not a parameter, so it cannot be freed.")
            if name in declared(self.model, ParameterSpec):
                raise InputError(f"{name} is None. Give it a starting value with model.replace.")
        layout, cells = find_cells(name, self.layouts, "parameter")
        loose = [int(cell) for cell in cells if (layout.name, int(cell)) not in self.fixed]
        if not loose:
            reason = self.fixed[layout.name, int(cells[0])].rstrip(".")
            raise InputError(f"{name} is normalised ({reason}). Leave it out of `free`.")
        return [(self.parameters[layout.name], cell) for cell in loose]
