"""Reading the arguments of `Cohorts` into named arrays and functions."""

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.model.fields import ParameterSpec
from jaxmarriage.core.model.parameters import Parameter

WEIGHTS = ("population", "cohort_size")
TIMING = ("year", "notice")


@dataclass(frozen=True)
class Reform:
    """A lasting change of parameters, which each region makes in a year of its own.

    Attributes:
        changes: New values by name. A value may be a function of the family and the year.
        year: The first year in force: one for all regions, a list, or a dict by region. None is
            never, as is a region that a dict leaves out.
        notice: The years by which it is announced ahead, given in the same ways. With none it is a
            surprise.
    """

    changes: Mapping[str, Any]
    year: Any = field(kw_only=True)
    notice: Any = field(kw_only=True, default=0)


class Axes(NamedTuple):
    """The labels against which tables are read."""

    years: tuple[float, ...]
    ages: int
    step: float
    regions: tuple[str, ...]

    def years_from(self, first: int, count: int) -> tuple[float, ...]:
        """Some years in a row, from a position among the horizon's."""
        return tuple(round(self.years[0] + self.step * (first + i), 9) for i in range(count))

    @property
    def cohorts(self) -> tuple[float, ...]:
        """Each cohort's year of entry, from the oldest of the old steady state."""
        return self.years_from(-self.ages, self.ages + len(self.years))


def make_axes(ages: np.ndarray, years: Any, regions: Any) -> Axes:
    """The calendar moves by one of the family's periods at a time."""
    steps = np.diff(ages)
    if len(ages) < 2 or not np.allclose(steps, steps[0]):
        raise InputError(f"Cohorts needs two or more evenly spaced ages, and has {ages.tolist()}.")
    step, given = round(steps[0].item(), 12), np.ravel(years)
    pair = given.dtype.kind in "iuf" and len(given) == 2 and np.isfinite(given).all()
    count = round((given[1] - given[0]) / step) + 1 if pair else len(given)
    calendar = (
        given[0] + step * np.arange(count) if given.dtype.kind in "iuf" and count > 0 else None
    )
    if calendar is None or not np.allclose(calendar[[0, -1]] if pair else calendar, given, 0, 1e-9):
        raise InputError(
            f"years = {years!r} must be the first and the last year, such as (1970, 2020), a whole "
            f"number of periods apart. A period of this family is {step:g}."
        )
    names = tuple(map(str, (regions,) if isinstance(regions, str) else regions))
    if not names or len(set(names)) < len(names):
        raise InputError(f"regions = {names} must be one or more distinct names.")
    return Axes(tuple(round(x, 9) for x in calendar.tolist()), len(ages), step, names)


def number(name: str, value: Any) -> Float[Array, "..."]:
    """An array of floats."""
    found = ParameterSpec().convert(name, value)
    assert found is not None
    return found


def by_region(name: str, value: Any, axes: Axes, default: Any) -> Float[Array, " region ..."]:
    """One entry for all regions, a list, or a dict in which regions that are left out keep theirs.

    Args:
        name: The table's name.
        value: What was given.
        axes: The labels.
        default: The whole table as it stands; None if every region must be given.
    """
    count, shape = len(axes.regions), np.shape(default)[1:]
    if hasattr(value, "items"):
        value = {str(key): x for key, x in value.items()}
        for key in [key for key in value if key not in axes.regions]:
            raise InputError(
                f"{name} names {key!r}, which is no region. {suggest(key, axes.regions)}"
            )
        for key in [key for key in axes.regions if key not in value and default is None]:
            raise InputError(f"{name} has no value for the region {key!r}. Give one for each.")
        value = [
            value[x] if x in value else jnp.asarray(default)[i] for i, x in enumerate(axes.regions)
        ]
    if name.endswith(".year"):
        listed = isinstance(value, list | tuple)
        value = [math.inf if x is None else x for x in (value if listed else [value])]
        value = value if listed else value[0]
    table = number(name, value)
    if table.shape not in (shape, (count, *shape)):
        raise InputError(
            f"{name} has shape {table.shape}. Give one value, or one a region: {count}."
        )
    return jnp.broadcast_to(table, (count, *shape))


def by_year(name: str, value: Any, years: Sequence[float], least: int, shape: tuple = ()) -> Array:
    """A table with one entry for each of the first `least` or more years, or a mapping by year."""
    if hasattr(value, "items"):
        given = dict(value.items())
        count = next((i for i, year in enumerate(years) if year not in given), len(years))
        if count < least or any(year in given for year in years[count:]):
            raise InputError(f"{name} has no value for the year {years[count]:g}. Give one.")
        value = [given[year] for year in years[:count]]
    table = number(name, value)
    if not table.ndim or not least <= len(table) <= len(years) or table.shape[1:] != shape:
        cell = f" of shape {shape}" if shape else ""
        more = f", and at most to {years[-1]:g}" if len(years) > least else ""
        raise InputError(
            f"{name} has shape {table.shape}. Give a value{cell} for each year from "
            f"{years[0]:g} to {years[least - 1]:g}, which is {least}{more}."
        )
    return table


def table(name: str, value: Any, axes: Axes, known: Mapping[str, Parameter], now: Any) -> Array:
    """Read one of the economy's own parameters. `now` is its present value, if it has one."""
    prefix, _, inner = name.partition(".")
    years = len(axes.years)
    if name == "cohort_size":
        value = (
            jnp.full(len(axes.cohorts), number(name, value))
            if np.isscalar(value) or getattr(value, "shape", None) == ()
            else value
        )
        return by_year(name, value, axes.cohorts, len(axes.cohorts))
    if (
        name == "population"
        or prefix == "region"
        or (prefix not in ("path", "share") and inner in TIMING)
    ):
        return by_region(name, value, axes, now)
    shape = () if prefix == "share" else known[inner].value.shape
    if prefix == "path":
        return by_year(name, value, axes.years_from(0, years + axes.ages - 1), years, shape)
    found = number(name, value)
    if found.shape not in ((), shape):
        raise InputError(
            f"{name} has shape {found.shape}, where {shape} is needed. For values that differ by "
            "region, give each a reform of its own."
        )
    return jnp.broadcast_to(found, shape)


def read(
    known: Mapping[str, Parameter],
    axes: Axes,
    regions: Any,
    paths: Mapping[str, Any],
    reforms: Mapping[str, Reform],
    clearing: Mapping[str, Callable[..., Any]],
) -> tuple[dict[str, Array], dict[str, Callable[..., Any]]]:
    """The economy's own parameters by their full names, and those that are functions."""
    values, functions, count = OrderedDict(), {}, len(axes.regions)

    def checked(name: str, where: str) -> str:
        if name not in known:
            raise InputError(
                f"{where} names {name!r}, which is no parameter. {suggest(name, known)}"
            )
        if name in clearing and where != "clearing":
            raise InputError(f"{name} is set by both {where} and clearing. Leave it out of one.")
        return name

    def add(name: str, value: Any, now: Any = None) -> None:
        if callable(value):
            functions[name] = value
        else:
            values[name] = table(name, value, axes, known, now)

    own = {str(x): y or {} for x, y in regions.items()} if isinstance(regions, Mapping) else {}
    for region in [region for region, x in own.items() if not isinstance(x, Mapping)]:
        raise InputError(
            f"regions gives {own[region]!r} for {region!r}. Give a dict of its own parameters, and "
            "pass its weight in population=."
        )
    for name in dict.fromkeys(checked(x, f"The region {y!r}") for y in own for x in own[y]):
        usual = jnp.broadcast_to(known[name].value, (count, *known[name].value.shape))
        given = {x: number(name, y[name]) for x, y in own.items() if name in y}
        for region in [x for x, y in given.items() if y.shape not in ((), usual.shape[1:])]:
            raise InputError(
                f"The region {region!r} gives {name} the shape {given[region].shape}, where "
                f"{usual.shape[1:]} is needed."
            )
        given = {x: jnp.broadcast_to(y, usual.shape[1:]) for x, y in given.items()}
        add(f"region.{name}", given, usual)
    for name, path in paths.items():
        if f"region.{checked(name, 'paths')}" in values and not callable(path):
            raise InputError(
                f"The path of {name} would hide the regions' own values. Give it as a function of "
                "the family and the year, which sees each region's."
            )
        add(f"path.{name}", path)
        add(f"share.{name}", 1.0)
    taken = {"path", "share", "region", "baseline", *WEIGHTS, *(x.partition(".")[0] for x in known)}
    for label, reform in reforms.items():
        if not isinstance(reform, Reform) or not reform.changes:
            raise InputError(f"The reform {label!r} must be jm.Reform({{name: value}}, year=...).")
        if not str(label).isidentifier() or label in taken:
            raise InputError(
                f"The reform's name {label!r} is taken, or is no plain word. Use another."
            )
        add(f"{label}.year", reform.year, np.full(count, np.inf))
        add(f"{label}.notice", reform.notice, np.zeros(count))
        for name, value in reform.changes.items():
            if name in TIMING:
                raise InputError(f"A reform cannot change a parameter named {name!r}. Rename it.")
            add(f"{label}.{checked(name, f'The reform {label!r}')}", value)
    for name, condition in clearing.items():
        if known[checked(name, "clearing")].value.ndim or not callable(condition):
            raise InputError(
                f"clearing needs {name} to be one number, with a function of a year's moments and "
                "family that gives its condition's residual."
            )
    for name in [name for name in WEIGHTS if name in known]:
        raise InputError(
            f"Cohorts keeps the name {name!r} for itself. Rename the family's parameter."
        )
    return values, functions
