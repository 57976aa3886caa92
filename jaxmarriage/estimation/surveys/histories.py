"""Rates and survival curves from spells, such as marriages that end in divorce or are censored."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxmarriage.core import DataError, InputError, suggest
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.surveys import columns
from jaxmarriage.estimation.surveys.columns import Codes, Numbers
from jaxmarriage.estimation.surveys.design import Influence
from jaxmarriage.estimation.surveys.means import Statistic, ratios

if TYPE_CHECKING:
    import pandas as pd


class Clock(NamedTuple):
    """Its ticks in a year, its reading as year 0 starts, and how far into a tick events fall."""

    ticks: int
    zero: int
    middle: float


CLOCKS = {
    "years": Clock(1, 0, 0.0),
    "months": Clock(12, 0, 0.5),
    "century months": Clock(12, 1 - 12 * 1900, 0.5),
}


class _Spells(NamedTuple):
    """The rows that have a spell, with its dates, whether it ended in the event, and a group."""

    rows: Codes
    start: Numbers
    entry: Numbers
    end: Numbers
    event: Bool[np.ndarray, " spell"]
    group: Codes


@dataclass(frozen=True, eq=False)
class _History:
    start: Any
    end: Any
    event: Any
    _: KW_ONLY
    entry: Any = None

    def _spells(self, name: str, frame: "pd.DataFrame", group: Codes, clock: Clock) -> _Spells:
        start, end, event = (_dates(frame, x) for x in (self.start, self.end, self.event))
        entry = start if self.entry is None else np.maximum(_dates(frame, self.entry), start)
        begun = ~np.isnan(start)
        faults = {
            "has no end. Give the date of censoring, such as the interview": np.isnan(end),
            "ends before it starts. Correct the dates, or blank its start": end < start,
            "has an event that is neither true nor false. Recode it": (event != 0) & (event != 1),
            "has no entry. Give it, or its start": np.isnan(entry),
            'has a date that is no whole number. Use clock="years"': (start % 1 + end % 1 > 0)
            & (clock.middle > 0),
        }
        for fault, wrong in faults.items():
            for i in np.flatnonzero(begun & wrong)[:1]:
                count = (begun & wrong).sum()
                raise DataError(
                    f"In {count:,} rows, such as {frame.index[i]}, {name}'s spell {fault}."
                )
        rows = np.flatnonzero(begun & (end >= entry))
        if not rows.size:
            raise DataError(f"No row has a spell of {name}. Check its start and entry.")
        return _Spells(rows, *(x[rows] for x in (start, entry, end, event == 1, group)))


@dataclass(frozen=True, eq=False)
class Rates(_History):
    """Events per year at risk, by any of age, calendar year and duration, for `from_histories`.

    A date or event is a column's name, a Series, an array or a number. A cell is named by its
    ranges, as in `divorce[age=20-24,year=1995-1999]`, or for a single year `duration=3`.

    Attributes:
        start: When the spell begins. A row where it is blank has no spell.
        end: When it ends, by the event or by censoring.
        event: Whether it ends by the event.
        entry: When it comes under observation, if that may be later.
        birth: The date of birth, for `age`.
        age: The edges of the age groups, in years: `range(15, 50, 5)` gives 15-19 to 40-44.
        year: Likewise, of calendar periods.
        duration: Likewise, of the time since the start.
        least_exposure: Leave out cells with fewer years at risk than this, unweighted.
    """

    _: KW_ONLY
    birth: Any = None
    age: Sequence[float] | None = None
    year: Sequence[float] | None = None
    duration: Sequence[float] | None = None
    least_exposure: float = 0.0

    def _statistic(
        self, name: str, frame: "pd.DataFrame", group: Codes, labels: list[list[str]], clock: Clock
    ) -> Statistic:
        spells = self._spells(name, frame, group, clock)
        origins = {"year": clock.zero, "duration": spells.start}
        if self.age is not None:
            birth = np.nan if self.birth is None else _dates(frame, self.birth)[spells.rows]
            if np.isnan(birth).any():
                raise DataError(f"{name} is by age, so give birth=, with a date for every spell.")
            origins["age"] = birth
        axes = {
            a: getattr(self, a) for a in ("age", "year", "duration") if getattr(self, a) is not None
        }
        ranges = [[(a, *pair) for pair in pairwise(_edges(a, x, 2))] for a, x in axes.items()]
        end, cells, entries = spells.end + clock.middle * spells.event, list(product(*ranges)), []
        for number, cell in enumerate(cells):
            low, high = spells.entry, np.inf
            for axis, first, last in cell:
                low = np.maximum(low, _rounded(origins[axis] + clock.ticks * first))
                high = np.minimum(high, _rounded(origins[axis] + clock.ticks * last))
            years = np.maximum(np.minimum(end, high) - low, 0) / clock.ticks
            event = spells.event & (low <= end) & (end < high)
            exposure = np.bincount(spells.group, years, len(labels))[spells.group]
            # In the month of censoring only events are seen, which alone make no rate.
            seen = np.bincount(spells.group, years > clock.middle / clock.ticks, len(labels)) > 0
            inside = ((years > 0) | event) & (exposure >= self.least_exposure) & seen[spells.group]
            place = spells.group * len(cells) + number
            entries.append([x[inside] for x in (spells.rows, place, 1.0 * event, years)])
        names = [
            columns.cell_name(name, [*own, *map(_selector, c)]) for own in labels for c in cells
        ]
        return ratios(names, *(np.concatenate(x) for x in zip(*entries, strict=True)))


@dataclass(frozen=True, eq=False)
class Survival(_History):
    """Kaplan and Meier's share of spells that last, as in `survival[duration=5]`.

    The first four attributes are those of `Rates`. On a clock of months, half of the events in
    an anniversary's own month are taken to come before it. A spell is at risk after its `entry`,
    up to its end. A duration is left out unless some spell is observed at every time before it.

    Attributes:
        duration: The years since the start at which to read the curve.
    """

    _: KW_ONLY
    duration: Sequence[float]

    def _statistic(
        self, name: str, frame: "pd.DataFrame", group: Codes, labels: list[list[str]], clock: Clock
    ) -> Statistic:
        spells, years = (
            self._spells(name, frame, group, clock),
            _edges("duration", self.duration, 1),
        )
        if np.all(spells.entry > spells.start):
            raise DataError(
                f"No spell of {name} is observed from its start, so early survival is unknown. For "
                "survival from some later point, give that point as the start."
            )
        parts = [_Spells(*(x[spells.group == g] for x in spells)) for g in range(len(labels))]
        curves = [_Curve(part, _rounded(years * clock.ticks), clock.middle) for part in parts]
        rows = np.concatenate([np.repeat(part.rows, len(years)) for part in parts])
        cells = np.concatenate(
            [(p.group[:, None] * len(years) + np.arange(len(years))).ravel() for p in parts]
        )

        def influence(weights: Numbers) -> Influence:
            return Influence(
                rows, cells, np.concatenate([c.influence(weights).ravel() for c in curves])
            )

        names = [
            columns.cell_name(name, [*own, f"duration={t:g}"]) for own in labels for t in years
        ]
        return Statistic(
            names, lambda w: np.concatenate([c.values(w) for c in curves]), influence, (rows, cells)
        )


class _Curve:
    """One group's survival. Each spell is at risk at the times from `first` up to `last`."""

    def __init__(self, spells: _Spells, at: Vector, before: float) -> None:
        length, wait = (_rounded(x - spells.start) for x in (spells.end, spells.entry))
        times = np.unique(length)
        self.first = np.where(wait > 0, np.searchsorted(times, wait, "right"), 0)
        self.rows, self.last, self.count = spells.rows, np.searchsorted(times, length), len(times)
        self.event = spells.event & (self.last >= self.first)
        order = np.argsort(wait)
        watched = np.maximum.accumulate(np.append(0.0, length[order]))
        horizon = watched[np.argmax(np.append(wait[order], np.inf) > watched)]
        sides = (("left", before), ("right", 1 - before))
        self.readings = [(np.searchsorted(times, at, side), share) for side, share in sides]  # pyright: ignore
        self.reached = (length[:, None] >= at) & (at <= horizon)
        self.whole = horizon == watched[-1]

    def values(self, weights: Numbers) -> Vector:
        curve = self._steps(weights)[2]
        found = sum(share * curve[passed] for passed, share in self.readings)
        return np.where(
            (weights[self.rows] @ self.reached > 0) | (self.whole and curve[-1] == 0), found, np.nan
        )

    def influence(self, weights: Numbers) -> np.ndarray:
        """By spell and duration: S times the change in the sum of log(1 − hazard)."""
        hazard, at_risk, curve = self._steps(weights)
        staying = at_risk * (1 - hazard)
        unit = 1 / np.where(staying > 0, staying, np.inf)
        expected, total = np.append(0.0, np.cumsum(hazard * unit)), 0.0
        for passed, share in self.readings:
            first, beyond = (np.minimum(x[:, None], passed) for x in (self.first, self.last + 1))
            own = (self.event * unit[self.last])[:, None] * (self.last[:, None] < passed)
            total = total + share * curve[passed] * (expected[beyond] - expected[first] - own)
        return weights[self.rows, None] * total

    def _steps(self, weights: Numbers) -> tuple[Vector, Vector, Vector]:
        """The hazard and the weight at risk at each time, and survival before and after them."""
        mass = weights[self.rows]

        def later(places: Codes) -> Vector:
            return np.cumsum(np.bincount(places, mass, self.count + 1)[::-1])[::-1]

        at_risk = later(self.last)[:-1] - later(self.first)[1:]
        ended = np.bincount(self.last, mass * self.event, self.count)
        hazard = np.minimum(ended / np.where(ended != 0, at_risk, 1.0), 1.0)
        hazard = np.where(hazard > 1 - 1e-12, 1.0, hazard)
        return hazard, at_risk, np.append(1.0, np.cumprod(1 - hazard))


def statistics(
    frame: "pd.DataFrame", moments: Any, by: Sequence[str], clock: str
) -> list[Statistic]:
    """The statistic of each of a user's `Rates` and `Survival`, by name."""
    if clock not in CLOCKS:
        raise InputError(f"clock = {clock!r} is unknown. {suggest(clock, CLOCKS)}")
    given = dict(moments) if hasattr(moments, "items") else {}
    if not given or not all(isinstance(x, Rates | Survival) for x in given.values()):
        raise InputError('moments must be a dict such as {"divorce": jm.Rates(start, end, event)}.')
    groups = columns.groups(frame, by)
    return [x._statistic(name, frame, *groups, CLOCKS[clock]) for name, x in given.items()]


def _dates(frame: "pd.DataFrame", given: Any) -> Numbers:
    if isinstance(given, int | float):
        return np.full(len(frame), float(given))
    return _rounded(columns.numbers(frame, given))


def _rounded(dates: Any) -> Any:
    """Dates such as 1990 + 1/12 must fall on the same side of an edge however they were reached."""
    return np.round(dates, 8)


def _edges(axis: str, given: Any, least: int) -> Vector:
    edges = np.asarray(given, dtype=float)
    if edges.ndim != 1 or len(edges) < least or not np.all(np.diff(edges) > 0):
        raise InputError(f"{axis} = {given!r} must be {least} or more rising numbers of years.")
    return edges


def _selector(part: tuple[str, float, float]) -> str:
    axis, first, last = part
    if last == np.inf:
        return f"{axis}={first:g}+"
    if first % 1 or last % 1:
        return f"{axis}={first:g} to {last:g}"
    return f"{axis}={first:g}" if last == first + 1 else f"{axis}={first:g}-{last - 1:g}"
