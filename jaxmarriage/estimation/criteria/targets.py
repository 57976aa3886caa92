"""Data moments by name, with their covariance."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import DataError, InputError, ModelWarning, listing, suggest
from jaxmarriage.core.model.names import Layout, find_cells, label_text, split_name
from jaxmarriage.core.model.parameters import assign
from jaxmarriage.estimation.matrices import (
    checked_symmetric,
    named_matrix,
    require_room,
    same_name,
    without_rounding,
)
from jaxmarriage.estimation.surveys import histories, means
from jaxmarriage.estimation.surveys.columns import Names, as_list
from jaxmarriage.estimation.surveys.design import design_of

if TYPE_CHECKING:
    import pandas as pd

_NEW = {"formerly": None}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Targets:
    """The data moments to match.

    Args:
        values: A dict or Series by moment name. A name may select cells by label, as in
            `married[year=1950]`. A value may be a whole array, or a Series whose index levels are
            named after axes. A DataFrame needs the column `value`, and may have `standard_error`.
        standard_errors: By name, or in order, for moments that are independent.
        covariance: Of the moments themselves, already divided by the sample size. A DataFrame is
            matched by name, and an array by order. Without this or `standard_errors`, estimates
            have no standard errors.
        sample_size: The size of a simple random sample, for `Simulated`'s noise correction.
        missing: "drop" leaves out cells that are NaN, such as missing years; "error" refuses them.
        degrees_of_freedom: Of the estimated variances, for all cells or for each: the clusters less
            the strata. Intervals and tests allow for them. Without them, the covariance is taken
            as known. The constructors from micro data supply them.
        observations: The rows of micro data behind the moments, for tables.

    Attributes:
        names: One for each cell. Cells of a whole array are numbered until a model labels them.
        values: One for each cell.
        covariance: A matrix, or None. Its diagonal is NaN where a standard error is unknown.
    """

    names: tuple[str, ...]
    values: Float[np.ndarray, " moment"]
    covariance: Float[np.ndarray, "moment moment"] | None
    sample_size: int | None
    origins: tuple[tuple[str, tuple[int, ...], int], ...]
    """For each cell: the name given, the shape of the array given, and the position in it."""
    degrees_of_freedom: Float[np.ndarray, " moment"] | None = field(default=None, metadata=_NEW)
    observations: int | None = field(default=None, metadata=_NEW)

    def __init__(
        self,
        values: Any,
        standard_errors: Any = None,
        *,
        covariance: Any = None,
        sample_size: int | None = None,
        missing: str = "error",
        degrees_of_freedom: Any = None,
        observations: int | None = None,
    ) -> None:
        if hasattr(values, "columns"):
            if "value" not in values.columns:
                raise InputError("A table of targets needs a column `value`, indexed by name.")
            if standard_errors is None and covariance is None:
                standard_errors = values.get("standard_error")
            values = values["value"]
        if standard_errors is not None and covariance is not None:
            raise InputError("Give standard_errors or covariance, not both.")
        if missing not in ("error", "drop"):
            raise InputError(f'missing = {missing!r} must be "error" or "drop".')
        names, numbers, origins = flatten(values, "targets")
        require_room(len(names))
        if standard_errors is not None:
            covariance = np.diag(_errors(standard_errors, names) ** 2)
        elif covariance is not None:
            covariance = named_matrix(covariance, names, "covariance")
        keep = ~np.isnan(numbers) if missing == "drop" else np.ones(len(names), bool)
        for i in np.flatnonzero(keep & ~np.isfinite(numbers))[:1]:
            raise InputError(
                f"The target {names[i]} is {numbers[i]}. Give a finite number, or pass "
                'missing="drop" to leave out NaN cells.'
            )
        freedom = _freedom(degrees_of_freedom, len(names))
        fields = (
            names,
            numbers,
            covariance,
            sample_size,
            origins,
            freedom,
            observations or sample_size,
        )
        vars(self).update(zip((f.name for f in dataclasses.fields(self)), fields, strict=True))
        vars(self).update(vars(self._take(np.flatnonzero(keep))))
        if self.covariance is not None and standard_errors is None:
            tidy = without_rounding(self.covariance)
            vars(self)["covariance"] = checked_symmetric(tidy, self.names, "covariance")

    @classmethod
    def read(cls, source: Any, *, covariance: Any = None, **options: Any) -> "Targets":
        """Read names, values and standard errors from a file or DataFrame.

        Args:
            source: The table.
            covariance: A table with named rows and columns, used in place of standard errors.
            **options: The reader's options, such as `columns` or `decimal`, and `sample_size`,
                `degrees_of_freedom` and `observations`.
        """
        from jaxmarriage.data.readers.targets import read_covariance, read_targets

        sizes = {
            k: options.pop(k, None) for k in ("sample_size", "degrees_of_freedom", "observations")
        }
        table = read_targets(source, **options)
        if covariance is not None and not isinstance(covariance, list | np.ndarray):
            spelling = ("separator", "decimal", "thousands", "encoding", "limits")
            covariance = read_covariance(
                covariance, **{k: options[k] for k in spelling if k in options}
            )
        targets = cls(table, covariance=covariance, **sizes)
        listed, implied = table["standard_error"].to_numpy(), targets.standard_errors
        for i in np.flatnonzero((listed > 2 * implied) | (implied > 2 * listed))[:1]:
            warnings.warn(
                f"The covariance gives {targets.names[i]} the standard error {implied[i]:.3g}, and "
                f"is used, but the table says {listed[i]:.3g}. Is it a correlation matrix?",
                ModelWarning,
                stacklevel=2,
            )
        return targets

    @classmethod
    def from_data(
        cls,
        frame: "pd.DataFrame",
        statistic: Callable[["pd.DataFrame", np.ndarray], Mapping[str, Any]],
        *,
        cluster: Names | None = None,
        weight: str | None = None,
        strata: Names | None = None,
        lonely: str = "error",
        replicates: Names | None = None,
        replicate_method: str | float | None = None,
        draws: int = 500,
        seed: int = 0,
        missing: str = "error",
    ) -> "Targets":
        """Any weighted statistic of micro data, with a covariance from resampling.

        The design's arguments are those of `from_means`. Without replicate weights, whole clusters
        are redrawn within their strata.

        Args:
            frame: One row for each observation.
            statistic: `statistic(frame, weights)` returns moments by name. Resampling only
                changes the weights, so it must use them.
            draws: The number of resamples. Use several times the number of moments.
            seed: Seeds the resampling.
            missing: "drop" leaves out moments that are NaN in the data or in a resample.
        """
        design = design_of(frame, weight, cluster, strata, lonely, replicates, replicate_method)
        values = statistic(frame, design.weights)
        names, numbers, _ = flatten(values, "statistic")
        covariance = design.resampled(
            lambda w: flatten(statistic(frame, w), "statistic")[1], numbers, draws, seed
        )
        unstable = np.isfinite(numbers) & np.isnan(np.diag(covariance))
        if unstable.any() and missing != "drop":
            raise InputError(
                f"{listing(np.array(names)[unstable])} cannot be computed in every resample. Pool "
                'thin cells, or pass missing="drop" to leave them out.'
            )
        covariance = np.nan_to_num(covariance)
        certain = np.sqrt(np.diag(covariance)) <= 1e-12 * np.abs(numbers)  # only rounding varies
        if (certain | np.isnan(numbers)).all():
            raise InputError(
                "The statistic is the same in every resample. Make it use its second argument, the "
                "weights, since resampling changes nothing else."
            )
        rows = np.flatnonzero(design.weights)
        freedom = max(design.freedom(rows, 0 * rows, 1)[0], 1)
        if replicates is None:
            freedom = _with_draws(freedom, draws, len(names))
        targets = cls(
            values,
            covariance=covariance * np.outer(~certain, ~certain),
            sample_size=len(frame)
            if cluster is None and weight is None and strata is None
            else None,
            missing=missing,
            degrees_of_freedom=freedom,
            observations=len(rows),
        )
        return targets._take(np.flatnonzero(~unstable[~np.isnan(numbers)]))

    @classmethod
    def from_means(
        cls,
        frame: "pd.DataFrame",
        columns: Sequence[str],
        *,
        by: Names = (),
        cluster: Names | None = None,
        weight: str | None = None,
        strata: Names | None = None,
        lonely: str = "error",
        replicates: Names | None = None,
        replicate_method: str | float | None = None,
    ) -> "Targets":
        """Weighted means of columns, by group, with their covariance under the sample's design.

        Args:
            frame: One row for each observation.
            columns: What to average. Blank cells are left out of their own column's means.
            by: The columns that form groups. The mean of `married` by `year` is named
                `married[year=1980]`.
            cluster: The column of clusters, or two for two-way clusters. By default rows are.
            weight: The column of sampling weights.
            strata: The column of strata, or several that together name one. A cluster's code need
                be unique only within its stratum.
            lonely: For a stratum with one cluster: "error"; "centre", which measures it from the
                whole sample's mean; or "certain", for which it adds no variance.
            replicates: Columns of replicate weights, or the stem of their names, in place of
                clusters and strata.
            replicate_method: "sdr", "brr", "jackknife" or "bootstrap"; or the number that
                multiplies the sum of squared deviations from the full sample's estimate.
        """
        design = design_of(frame, weight, cluster, strata, lonely, replicates, replicate_method)
        found = means.measure(means.means(frame, as_list(columns), as_list(by)), design)
        for i in np.flatnonzero((found[3] < 1) | np.isnan(np.diag(found[2])))[:1]:
            raise DataError(
                f"{found[0][i]} comes from a single row or cluster, so its error is unknown. Pool "
                "it with other groups, or cluster more finely."
            )
        simple = cluster is None and weight is None and strata is None and not as_list(by)
        return cls._measured(*found)._with(sample_size=len(frame) if simple else None)

    @classmethod
    def from_histories(
        cls,
        frame: "pd.DataFrame",
        moments: Mapping[str, histories.Rates | histories.Survival],
        *,
        clock: str = "years",
        by: Names = (),
        cluster: Names | None = None,
        weight: str | None = None,
        strata: Names | None = None,
        lonely: str = "error",
        replicates: Names | None = None,
        replicate_method: str | float | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> "Targets":
        """Weighted rates and survival curves from event histories, with their joint covariance.

        The design's arguments are those of `from_means`. If a person has several rows, cluster
        by person at least. A cell that rests on a single cluster is left out, with a warning.

        Args:
            frame: One row for each person, or for each spell.
            moments: A `jm.Rates` or a `jm.Survival` for each moment's name.
            clock: What the dates count. "years" are exact, as 1990.5 is. "months" and "century
                months" (1 is January 1900) are whole numbers: a spell is then at risk from the
                beginning of its first month to that of its last, and half of that if it ends in
                the event.
            draws: Take the covariance from this many bootstrap samples, and not in closed form.
            seed: Seeds them.
        """
        design = design_of(frame, weight, cluster, strata, lonely, replicates, replicate_method)
        parts = histories.statistics(frame, moments, as_list(by), clock)
        names, values, covariance, freedom, rows = means.measure(parts, design, draws, seed)
        kept = (freedom >= 1) & ~np.isnan(np.diag(covariance))
        if not kept.all():
            thin = listing(np.array(names)[~kept])
            warnings.warn(
                f"Too few clusters for {thin}, which are left out.", ModelWarning, stacklevel=2
            )
        if draws and replicates is None:
            freedom = _with_draws(np.maximum(freedom, 1), draws, len(names))
        names, covariance = np.array(names)[kept].tolist(), covariance[np.ix_(kept, kept)]
        return cls._measured(names, values[kept], covariance, freedom[kept], rows)

    @classmethod
    def _measured(
        cls, names: list[str], values: Any, covariance: Any, freedom: Any, rows: int
    ) -> "Targets":
        if not names:
            raise DataError(
                "No moment has any data. Check the columns, the weights and the ranges."
            )
        _refuse_repeats(names)
        found = dict(zip(names, values, strict=True))
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))  # Rounding may leave less.
        return cls(found, covariance=covariance, degrees_of_freedom=freedom, observations=rows)

    @property
    def has_covariance(self) -> bool:
        """Whether every moment's sampling error is known."""
        return bool(np.isfinite(self.standard_errors).all())

    @property
    def standard_errors(self) -> Float[np.ndarray, " moment"]:
        """NaN where unknown."""
        if self.covariance is None:
            return np.full(len(self), np.nan)
        return np.sqrt(np.diag(self.covariance))

    def select(self, *names: str) -> "Targets":
        """Keep only these moments or cells."""
        return self._take(np.flatnonzero(np.any([self.matching(n) for n in names], axis=0)))

    def drop(self, *names: str) -> "Targets":
        """Leave out these moments or cells."""
        return self._take(np.flatnonzero(~np.any([self.matching(n) for n in names], axis=0)))

    def join(self, other: "Targets") -> "Targets":
        """These targets and others, taken to come from an independent sample."""
        _refuse_repeats(self.names + other.names)
        require_room(len(self) + len(other))
        covariance = np.diag(np.concatenate([self.standard_errors, other.standard_errors]))
        for part, cells in ((self, slice(len(self))), (other, slice(len(self), None))):
            if part.covariance is not None:
                covariance[cells, cells] = part.covariance
        both = (self, other)
        freedom = [
            np.full(len(x), np.inf) if x.degrees_of_freedom is None else x.degrees_of_freedom
            for x in both
        ]
        known = any(x.degrees_of_freedom is not None for x in both)
        return self._with(
            degrees_of_freedom=np.concatenate(freedom) if known else None,
            observations=self.observations
            and other.observations
            and self.observations + other.observations,
            names=self.names + other.names,
            values=np.concatenate([self.values, other.values]),
            covariance=covariance,
            sample_size=None,
            origins=self.origins + other.origins,
        )

    def matching(self, name: str) -> np.ndarray:
        """Which cells a moment's name, or a selection such as `married[year=1950]`, covers."""
        base, selectors = split_name(name)
        cells = [split_name(cell) for cell in self.names]
        found = np.array([b == base and set(selectors) <= set(s) for b, s in cells])
        if not found.any():
            known = dict.fromkeys([*(b for b, _ in cells), *self.names])
            raise InputError(f"There is no target named {name!r}. {suggest(name, known)}")
        return found

    def locate(self, layouts: Mapping[str, Layout]) -> tuple["Targets", list[tuple[str, int]]]:
        """These targets under a model's names, and each one's moment and flat position."""
        found = {
            name: find_cells(name, layouts, "moment")
            for name in dict.fromkeys(origin[0] for origin in self.origins)
        }
        places = []
        for name, shape, position in self.origins:
            layout, cells = found[name]
            named = [axis for axis, _ in split_name(name)[1]]
            rest = [
                size
                for axis, size in zip(layout.axes, layout.shape, strict=True)
                if axis not in named
            ]
            if cells.size != np.prod(shape) or (len(shape) > 1 and list(shape) != rest):
                raise InputError(
                    f"The target {name} has shape {shape}, but names "
                    f"{cells.size} cells of a moment "
                    f"of shape {layout.shape}. Name each cell, as in {layout.cell(0)!r}, or give "
                    "the whole array."
                )
            places.append((layout.name, int(cells[position])))
        names = tuple(layouts[name].cell(position) for name, position in places)
        _refuse_repeats(names)
        return self._with(names=names, origins=tuple((name, (), 0) for name in names)), places

    def to_frame(self) -> "pd.DataFrame":
        """The columns `value` and `standard_error`, indexed by name."""
        import pandas as pd

        columns = {"value": self.values, "standard_error": self.standard_errors}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="name"))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return repr(self.to_frame())

    def _with(self, **changes: Any) -> "Targets":
        return assign(self, changes)

    def _take(self, rows: Int[np.ndarray, " kept"]) -> "Targets":
        if not len(rows):
            raise InputError("There are no targets. Give at least one moment with a value.")
        freedom = self.degrees_of_freedom
        return self._with(
            names=tuple(self.names[i] for i in rows),
            values=self.values[rows],
            covariance=None if self.covariance is None else self.covariance[np.ix_(rows, rows)],
            origins=tuple(self.origins[i] for i in rows),
            degrees_of_freedom=None if freedom is None else freedom[rows],
        )


def flatten(values: Any, what: str) -> tuple[tuple[str, ...], np.ndarray, tuple]:
    """The name, number and origin of every cell in a dict of numbers, arrays and Series."""
    if not hasattr(values, "items"):
        raise InputError(
            f"The {what} must be a dict of numbers by name, not {type(values).__name__}. "
            "For a file, use jm.Targets.read(path)."
        )
    names, numbers, origins = [], [np.zeros(0)], []
    for name, value in _entries(values):
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} = {value!r} in the {what} is not a number.") from None
        require_room(len(names) + array.size)
        names += Layout.of(name, array.shape, (), {}).cells()
        numbers.append(array.ravel())
        origins += [(name, array.shape, i) for i in range(array.size)]
    _refuse_repeats(names)
    return tuple(names), np.concatenate(numbers), tuple(origins)


def _with_draws(freedom: Any, draws: int, moments: int) -> Any:
    """A bootstrap's degrees of freedom, whose own noise compounds that of the sample."""
    if draws < 5 * moments:
        warnings.warn(
            f"draws = {draws} is few for {moments} moments, and makes their covariance noisy. "
            "Draw five for each moment.",
            ModelWarning,
            stacklevel=3,
        )
    few, many = np.minimum(freedom, draws - 1), np.maximum(freedom, draws - 1)
    return np.maximum(1 / (1 / few + np.maximum(1 - moments / few, 0) / many), 1)


def _freedom(given: Any, count: int) -> Float[np.ndarray, " moment"] | None:
    if given is None:
        return None
    freedom = np.ravel(np.asarray(given, dtype=float))
    if freedom.size not in (1, count) or not np.all(freedom >= 1):
        raise InputError(
            f"degrees_of_freedom = {given!r} must be at least 1: one number, or one for each "
            "target. Give the clusters less the strata."
        )
    return np.broadcast_to(freedom, count).copy()


def _entries(values: Any) -> Iterable[tuple[str, Any]]:
    for name, value in values.items():
        axes = getattr(getattr(value, "index", None), "names", None)
        if axes is None:
            yield str(name), value
            continue
        if hasattr(value, "columns"):
            value = value.stack(list(range(value.columns.nlevels)), future_stack=True)
            axes = value.index.names
        if None in axes:
            raise InputError(
                f"The table for {name} has an unnamed index or columns. Name each after its axis, "
                'as in .rename_axis("year"), or pass a plain array.'
            )
        for labels, number in value.items():
            pairs = zip(axes, labels if isinstance(labels, tuple) else (labels,), strict=True)
            yield f"{name}[{','.join(f'{axis}={label_text(x)}' for axis, x in pairs)}]", number


def _refuse_repeats(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if same_name(name) in seen:
            raise InputError(f"The target {name} is given twice. Keep one.")
        seen.add(same_name(name))


def _errors(given: Any, names: tuple[str, ...]) -> Float[np.ndarray, " moment"]:
    if hasattr(given, "items"):
        own, numbers, _ = flatten(given, "standard errors")
        known = {same_name(n) for name in names for n in (name, name.partition("[")[0])}
        for name in [name for name in own if same_name(name) not in known]:
            raise InputError(f"{name} has a standard error but no target. {suggest(name, names)}")
        by_name = dict(zip(map(same_name, own), numbers, strict=True))
        whole = [by_name.get(same_name(name.partition("[")[0]), np.nan) for name in names]
        errors = np.array([by_name.get(same_name(n), x) for n, x in zip(names, whole, strict=True)])
    else:
        errors = np.ravel(np.asarray(given, dtype=float))
        if errors.size not in (1, len(names)):
            raise InputError(
                f"There are {errors.size} standard errors for {len(names)} targets. Give one each."
            )
        errors = np.broadcast_to(errors, len(names))
    for i in np.flatnonzero((errors < 0) | np.isinf(errors))[:1]:
        raise InputError(
            f"The standard error of {names[i]} is {errors[i]}. Give a positive number."
        )
    return errors
