"""One model at many parameter values, in one compiled program."""

import warnings
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.core import (
    InputError,
    Model,
    ModelWarning,
    Status,
    is_traced,
    registry,
    require_float64,
    suggest,
)
from jaxmarriage.core.devices.choice import Devices
from jaxmarriage.core.devices.memory import fetched
from jaxmarriage.core.model.fields import ParameterSpec, SettingSpec
from jaxmarriage.core.model.frames import layouts
from jaxmarriage.core.model.names import find_cells, split_name
from jaxmarriage.core.model.parameters import declared
from jaxmarriage.core.model.result import Result
from jaxmarriage.core.model.status import UNSTABLE
from jaxmarriage.core.transforms.sharding import compiled_on_devices, using
from jaxmarriage.parallel.batching import MEMORY_BUDGET, batched_map
from jaxmarriage.parallel.scenarios import Scenarios, as_array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STATUS_COLUMNS = ("converged", "valid", "residual", "steps")


class Sweep(eqx.Module, Result):
    """The moments and status of each point of a sweep, along one leading axis.

    Attributes:
        model: The model, at the values that the points share.
        points: The swept values, by name.
        status: How each point's solve ended. A point that failed has NaN moments.
    """

    model: Model
    points: dict[str, Float[Array, "point ..."]]
    named_moments: dict[str, Float[Array, "point ..."]]
    status: Status

    @property
    def converged(self) -> Bool[Array, " point"]:
        return self.status.converged

    @property
    def residual(self) -> Float[Array, " point"]:
        return self.status.residual

    @property
    def steps(self) -> Int[Array, " point"]:
        return self.status.steps

    def moments(self) -> dict[str, Float[Array, "point ..."]]:
        """The moments, by name."""
        return dict(self.named_moments)

    def __getitem__(self, name: str) -> Float[Array, "point ..."]:
        found = {**self.points, **self.named_moments}
        if name not in found:
            raise InputError(f"The sweep has nothing named {name!r}. {suggest(name, found)}")
        return found[name]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: the swept numbers, every cell of the moments, and the status."""
        import pandas as pd

        size = len(self.converged)
        swept = {name: np.asarray(x) for name, x in self.points.items() if x.ndim == 1}
        status = {x: np.asarray(getattr(self.status, x)) for x in _STATUS_COLUMNS}
        blocks = [pd.DataFrame(swept, pd.RangeIndex(size))]
        first = {name: np.empty(x.shape[1:]) for name, x in self.named_moments.items()}
        for name, layout in layouts(first, self.model).items():
            cells = [f"{x} (moment)" if x in swept or x in status else x for x in layout.cells()]
            block = np.asarray(self.named_moments[name]).reshape(size, -1)
            blocks.append(pd.DataFrame(block, columns=pd.Index(cells)))
        return pd.concat([*blocks, pd.DataFrame(status)], axis=1)

    def plot(self, **options: Any) -> "Figure":
        """Draw the moments against the first swept parameter."""
        return registry.plotter("moments", "plot_sweep")(self, **options)

    def __repr__(self) -> str:
        return "Sweep(traced)" if is_traced(self) else repr(self.to_frame())


def sweep(
    model: Model,
    values: Mapping[str, Any] | None = None,
    /,
    *,
    grid: bool = False,
    keep: Sequence[str] | None = None,
    chunk_size: int | None = None,
    memory_budget: float = MEMORY_BUDGET,
    devices: Devices = None,
    **more: Any,
) -> Sweep:
    """Solve a model at many parameter values. A bad point is flagged, and the others survive.

    Args:
        model: The model.
        values: Lists of values by parameter name, for dotted and cell names.
        grid: Cross the lists, the last varying fastest, rather than zip them.
        keep: The moments to keep. By default, all of them.
        chunk_size: The most points to solve at once. By default, as many as fit the budget.
        memory_budget: Bytes for one chunk's working arrays, on each device.
        devices: Share the points among these, named as for `Model.solve`.
        **more: Lists of values by parameter name.
    """
    require_float64()
    lists = {**(values or {}), **more}
    if isinstance(model, Scenarios) and model.axis in lists and model.axis in model.varied:
        model = model.replace({model.axis: model.varied[model.axis][0]})  # its labels would lie
    model = model._with_cells(list(lists))
    settings = declared(model, SettingSpec)
    for name in [name for name in lists if name in settings]:
        raise InputError(
            f"{name} is a setting, so each value compiles anew. Loop over it in Python."
        )
    points = OrderedDict((name, as_array(name, x)) for name, x in lists.items())
    sizes = {name: len(x) if x.ndim else 0 for name, x in points.items()}
    if not sizes or not all(sizes.values()) or (not grid and len(set(sizes.values())) > 1):
        raise InputError(
            f"The lists to sweep have lengths {sizes}. Give lists of one length, as in "
            "sweep(model, year=[1950, 2000]), or pass grid=True to cross them."
        )
    if grid:
        rows = np.indices(tuple(sizes.values())).reshape(len(sizes), -1)
        points = OrderedDict((n, x[i]) for (n, x), i in zip(points.items(), rows, strict=True))
    keep = None if keep is None else (keep,) if isinstance(keep, str) else tuple(keep)
    with using(devices):
        moments, status = compiled_on_devices(
            _solve_points, model, points, keep, chunk_size, memory_budget
        )
    result = Sweep(model, points, moments, status)
    if not is_traced(status) and not fetched(status.converged).all():
        warnings.warn(_failures(result), ModelWarning, stacklevel=2)
    if not is_traced(status) and (count := fetched(status.unstable).sum()):
        message = f"At {count} points, which `.status.unstable` marks: {UNSTABLE}"
        warnings.warn(message, ModelWarning, stacklevel=2)
    return result


def _place(model: Model, point: Mapping[str, Array]) -> Model:
    """The model at one point, unchecked."""
    found = model.parameters()
    known = {name: p.layout for name, p in found.items()}
    tables = {name: p.value for name, p in found.items()}
    unset = {name for name, (_, x) in declared(model, ParameterSpec).items() if x is None}
    for name, value in point.items():
        if name in unset:
            tables[name] = value
            continue
        layout, positions = find_cells(name, known, "parameter")
        if value.size not in (1, positions.size) or (
            "[" not in name and value.shape not in ((), layout.shape)
        ):
            raise InputError(
                f"Each swept value of {name} has shape {value.shape}, but it has {positions.size} "
                f"cells of a table of shape {layout.shape}. Give one number, or one for each cell."
            )
        table = tables[layout.name].ravel().at[positions].set(value.ravel())
        tables[layout.name] = table.reshape(layout.shape)
    return model._assign({base: tables[base] for base, _ in map(split_name, point)})


def _solve_points(
    model: Model,
    points: dict[str, Array],
    keep: tuple[str, ...] | None,
    chunk_size: int | None,
    memory_budget: float,
) -> tuple[dict[str, Array], Status]:
    def one(point: dict[str, Array]) -> tuple[dict[str, Array], Status]:
        solution = _place(model, point)._attempt()
        moments = solution.named_moments
        for name in [name for name in keep or () if name not in moments]:
            raise InputError(f"There is no moment named {name!r}. {suggest(name, moments)}")
        return OrderedDict((name, moments[name]) for name in keep or moments), solution.status

    return batched_map(one, points, chunk_size=chunk_size, memory_budget=memory_budget)


def _failures(result: Sweep) -> str:
    failed = np.flatnonzero(~np.asarray(result.converged))
    first = int(failed[0])
    reason = f"It did not converge (residual {float(result.residual[first]):.3g})."
    try:
        _place(
            result.model, jax.tree.map(lambda x: jnp.asarray(x)[first], result.points)
        ).validate()
    except InputError as error:
        reason = str(error)
    return (
        f"{failed.size} of {len(result.converged)} points failed, and their moments are NaN; "
        f"see `.converged`. The first is point {first}. {reason}"
    )
