"""Panels with one row per person and period, read against the schema that a model declares."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int, Shaped

from jaxmarriage.core import DataError, InputError, suggest
from jaxmarriage.data.cells import cells
from jaxmarriage.data.schema import Column

if TYPE_CHECKING:
    import pandas as pd

    from jaxmarriage.data.cells.raw import RawTable

PERSON = "person_id"
_PERSON_SYNONYMS = ("id", "person", "pid", "individual", "individual_id", "respondent_id", "caseid")
_TIME_SYNONYMS = ("period", "wave", "year", "time", "t", "round")
_SHOWN = 5
_THREADS = min(os.cpu_count() or 1, 4)


@dataclasses.dataclass(frozen=True)
class PanelSchema:
    """The columns of a person panel, besides `person_id`.

    Attributes:
        columns: The columns to read. Others in the file are ignored.
        time: The name of the column of periods, which are whole numbers.
        time_synonyms: Other names of that column.
    """

    columns: Sequence[Column] = ()
    time: str = "period"
    time_synonyms: Sequence[str] = _TIME_SYNONYMS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PersonPanel:
    """A checked panel, sorted by person and then by period. `panel[name]` is a column.

    A category is held as positions among its labels, and an identifier as a position in `ids`.
    Both are -1 where blank.

    Attributes:
        schema: What was asked for.
        columns: The arrays, by name.
        ids: The identifiers: the panel's people as they first appear, and then any outsiders.
        rows: Each row's number in the source.
        source: The source's name, for messages.
    """

    schema: PanelSchema
    columns: dict[str, Any]
    ids: pd.Index
    rows: Int[np.ndarray, " row"]
    source: str

    def __getitem__(self, name: str) -> Shaped[np.ndarray, " row"]:
        if name not in self.columns:
            raise InputError(f"The panel has no column {name!r}. {suggest(name, self.columns)}")
        return np.asarray(self.columns[name])

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"PersonPanel({self.people:,} people, {len(self):,} rows: {', '.join(self.columns)})"

    @property
    def person(self) -> Int[np.ndarray, " row"]:
        """Each row's person, numbered from 0."""
        return self.columns[PERSON]

    @property
    def time(self) -> Int[np.ndarray, " row"]:
        """Each row's period."""
        return self.columns[self.schema.time]

    @property
    def people(self) -> int:
        """The number of people."""
        return int(self.person[-1]) + 1

    @property
    def first(self) -> Bool[np.ndarray, " row"]:
        """Whether a row is its person's first."""
        return np.concatenate([[True], self.person[1:] != self.person[:-1]])

    @property
    def last(self) -> Bool[np.ndarray, " row"]:
        """Whether a row is its person's last."""
        return np.roll(self.first, -1)

    def previous(self, name: str) -> Shaped[np.ndarray, " row"]:
        """Return a column one period earlier. A person's first row repeats itself."""
        return np.where(self.first, self[name], np.roll(self[name], 1))

    def families(self, partnered: Bool[np.ndarray, " row"]) -> Int[np.ndarray, " person"]:
        """Number the sets of people whom a chain of `partner_id` links, in the marked rows."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        linked = partnered & (self["partner_id"] >= 0)
        ends = self.person[linked], self["partner_id"][linked]
        links = coo_array((np.ones(linked.sum(), bool), ends), shape=(len(self.ids),) * 2)
        return connected_components(links, directed=False)[1][: self.people]

    def reject(self, wrong: Bool[np.ndarray, " row"], problem: str, remedy: str = "") -> None:
        """Raise an error that names the first few people and rows that are `wrong`, if any is.

        Args:
            wrong: Marks the offending rows.
            problem: What is wrong with them, as a clause.
            remedy: What to do, as a sentence.
        """
        if len(found := np.flatnonzero(wrong)):
            leading = found[np.unique(self.person[found], return_index=True)[1]]
            places = [
                f"person {cells.show(self.ids[self.person[at]])} in {self.schema.time} "
                f"{self.time[at]} (row {self.rows[at]})"
                for at in leading[:_SHOWN]
            ]
            listed = cells.listing(places, len(leading))
            raise DataError(f"{self.source}: {problem}: {listed}. {remedy}".rstrip())

    def to_frame(self) -> pd.DataFrame:
        """Return the panel with its identifiers and labels."""
        import pandas as pd

        frame = dict(self.columns)
        for column in (Column(PERSON, "id"), *self.schema.columns):
            if column.name in frame and column.kind == "category":
                frame[column.name] = pd.Categorical.from_codes(
                    self[column.name], pd.Index(column.labels)
                )
            elif column.name in frame and column.kind == "id":
                ids = self.ids.to_numpy()
                if (self[column.name] < 0).any():
                    ids = pd.array(ids)
                frame[column.name] = pd.api.extensions.take(ids, self[column.name], allow_fill=True)
        return pd.DataFrame(frame)


def read_person_panel(source: Any, schema: Any = None, **options: Any) -> PersonPanel:
    """Read and check a panel with one row per person and period.

    Args:
        source: A path, a DataFrame, a simulated `Panel` or a `PersonPanel`.
        schema: A model that takes panels, or a `PanelSchema`. Without one, every column is kept,
            with the type that its cells show.
        **options: Fields of `ReadOptions`, such as `columns={"person_id": "pid"}` or
            `codes={"sex": {1: "men", 2: "women"}}`.

    Raises:
        DataError: For a missing column, an unknown code, a value out of bounds, a duplicate
            person-period or a gap. It names the first few people and rows.
    """
    from jaxmarriage.data.readers.table import opened, source_name

    declared = schema.panel_schema() if hasattr(schema, "panel_schema") else schema
    if not isinstance(declared, PanelSchema | None):
        raise InputError(f"{type(schema).__name__} takes no person panel. Pass a PanelSchema.")
    if isinstance(source, PersonPanel) and declared in (None, source.schema) and not options:
        return source
    earlier = source if isinstance(source, PersonPanel) else None
    source = source.to_frame() if hasattr(type(source), "to_frame") else source
    wanted = declared or PanelSchema()
    expected = [PERSON, *_PERSON_SYNONYMS, wanted.time, *wanted.time_synonyms]
    with opened(source, options, [*expected, *(c.name for c in wanted.columns)]) as table:
        panel = _convert(table, wanted, source_name(source), keep_others=declared is None)
    if earlier is not None and len(earlier) == len(panel):
        panel = dataclasses.replace(panel, rows=earlier.rows, source=earlier.source)
    del table
    panel = _sorted(panel)
    _check_histories(panel)
    return panel


def _convert(table: RawTable, schema: PanelSchema, source: str, keep_others: bool) -> PersonPanel:
    """Find the schema's columns and give them their types."""
    from jaxmarriage.data.cells import columns, identifiers, inferred

    declared = {c.name: c for c in (Column(schema.time, "integer"), *schema.columns)}
    times = [*declared[schema.time].synonyms, *schema.time_synonyms]
    found: list[tuple[str | None, str]] = [
        (table.require(PERSON, _PERSON_SYNONYMS), PERSON),
        (table.require(schema.time, [name for name in times if name not in declared]), schema.time),
    ]
    for name, column in list(declared.items())[1:]:
        found.append(
            ((table.require if column.required else table.find)(name, column.synonyms), name)
        )
    table.rename(found)
    if table.frame.empty:
        raise DataError("it has column names, but no rows.")
    present = [column for name, column in declared.items() if name in table.names]

    def convert(column: Column) -> Any:
        if column.kind != "id":
            return columns.as_declared(table, column)
        positions, ids = identifiers.as_ids(table, column.name)
        if not column.blanks:
            columns.reject_blanks(table, column.name, positions < 0)
        return positions, ids

    # NumPy and pandas release the interpreter, so columns are converted side by side.
    with ThreadPoolExecutor(_THREADS) as pool:
        people, *jobs = (pool.submit(convert, c) for c in (Column(PERSON, "id"), *present))
    person, ids = people.result()
    arrays = {PERSON: person.astype(np.int64, copy=False)}
    try:
        for column, job in zip(present, jobs, strict=True):
            if column.kind != "id":
                arrays[column.name] = job.result()
            elif column.name != PERSON:
                positions, own = job.result()
                arrays[column.name], ids = identifiers.number_alike(positions, own, ids)
    except columns.CellError as error:
        whose = dict.fromkeys(person[error.wrong][:_SHOWN].tolist())
        people = cells.listing(cells.show(ids[at]) for at in whose)
        raise DataError(f"{error} The first rows are those of person {people}.") from None
    if keep_others:
        table.use_plain_names()
        others = [name for name in table.names if name not in arrays]
        with ThreadPoolExecutor(_THREADS) as pool:
            arrays.update(
                zip(others, pool.map(partial(inferred.as_found, table), others), strict=True)
            )
    return PersonPanel(schema, arrays, ids, np.asarray(table.frame.index), source)


def _sorted(panel: PersonPanel) -> PersonPanel:
    person, time = panel.person, panel.time
    same = person[1:] == person[:-1]
    if np.all(person[1:] >= person[:-1]) and not np.any(same & (time[1:] < time[:-1])):
        return panel
    order, known = _order(panel)
    others = {name: x for name, x in panel.columns.items() if name not in known}
    with ThreadPoolExecutor(_THREADS) as pool:
        rows, *arrays = pool.map(partial(_reordered, order), [panel.rows, *others.values()])
    columns = {**panel.columns, **known, **dict(zip(others, arrays, strict=True))}
    return dataclasses.replace(panel, columns=columns, rows=rows)


def _order(panel: PersonPanel) -> tuple[Int[np.ndarray, " row"], dict[str, np.ndarray]]:
    """Order rows by person and time. Without gaps or duplicates, each row knows its place.

    Returns:
        The order, and any sorted columns that follow from it at no cost.
    """
    person, time = panel.person, panel.time
    counts = np.bincount(person)
    earliest = np.full(len(counts), time.max())
    np.minimum.at(earliest, person, time)
    shift = np.cumsum(counts) - counts - earliest
    place = shift.take(person)
    place += time
    if place.min() >= 0 and place.max() < len(place):
        number = np.arange(len(place), dtype=np.min_scalar_type(-len(place)))
        order = np.full_like(number, -1)
        order[place] = number
        if order.min() >= 0:  # By induction on people, this admits no gap either.
            people = np.repeat(np.arange(len(counts)), counts)
            times = number - np.repeat(shift, counts)
            return order.astype(np.intp), {PERSON: people, panel.schema.time: times}
    return np.lexsort((time, person)), {}


def _reordered(order: Int[np.ndarray, " row"], column: Any) -> Any:
    """Return `column[order]`. Whole numbers are first made narrow, so that more fit in cache."""
    if not isinstance(column, np.ndarray) or column.dtype.kind != "i":
        return column.take(order)
    lowest, highest = int(column.min()), int(column.max())
    if highest - lowest == len(column) - 1 and (column[1:] > column[:-1]).all():
        return (order + lowest).astype(column.dtype, copy=False)  # Rows numbered in sequence.
    narrow = np.min_scalar_type(min(lowest, -highest - 1))
    return column.astype(narrow, copy=False).take(order).astype(column.dtype, copy=False)


def _check_histories(panel: PersonPanel) -> None:
    """Refuse duplicate person-periods, gaps, and changes in what must be constant."""
    time, later = panel.schema.time, ~panel.first
    step = np.diff(panel.time, prepend=0)
    if (repeated := later & (step == 0)).any():
        at = int(np.argmax(repeated))
        rows = " and ".join(map(str, sorted(panel.rows[at - 1 : at + 1].tolist())))
        remedy = f"Keep one row for each person and {time}; the first pair is rows {rows}."
        panel.reject(repeated, f"there are duplicate person-{time}s", remedy)
    panel.reject(
        later & (step > 1),
        f"there are gaps, with no row for the {time} before",
        f"Number the {time}s 1 apart, and fill each gap or end the history at it.",
    )
    for column in panel.schema.columns:
        if column.constant and column.name in panel:
            now = panel[column.name]
            before = np.roll(now, 1)
            changed = later & (now != before) & ((now == now) | (before == before))
            panel.reject(
                changed,
                f"{column.name} changes within a person",
                f"Give each person one value, and check that {PERSON} tells people apart.",
            )
