"""Tables by US state and year."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells, columns, inferred
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.options import as_tuple
from jaxmarriage.data.readers import wide
from jaxmarriage.data.readers.table import UNNAMED, Source, opened
from jaxmarriage.data.schema import Column
from jaxmarriage.data.us import us_states

REFORM_YEAR = "reform_year"
_FIRST_YEAR, _LAST_YEAR = 1776, 2200
_STATE = (
    *("st", "state_code", "state_abbr", "state_abbrev", "stusps", "postal_code", "state_name"),
    *("statefip", "state_fips", "statefp", "fips", "geo_name", "area", "region", "name"),
)
_FOOTNOTE_MARK = re.compile(r"(?<=[^\W\d_])[ .]*(\(\w\)|\[\w\]|(\d,?){1,3}/?|[*†‡]+)$")


def postal_code(state: object) -> str | None:
    """Return the code of a state given by code, name or FIPS number, with any footnote mark."""
    text = _FOOTNOTE_MARK.sub(
        "", cells.trim(unicodedata.normalize("NFKC", cells.spell(state)))[:99]
    )
    text = cells.code_key(text).replace(".", "").replace(",", "")
    found = us_states.lookup("DC" if text in ("washington dc", "dist of columbia") else text)
    return found and found.code


def read_state_panel(
    source: Source,
    *,
    value: str = "value",
    no_reform: Sequence[float] | float | None = None,
    regions: Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Read a table by state and year, with the years down its rows or across its columns.

    Args:
        source: A path or a DataFrame.
        value: The name to give the values, when bare years head the columns.
        no_reform: The codes that stand for "no reform" among reform years, such as `[2000, 0]`.
            They become NaN. `[]` says that there are none.
        regions: Names to accept besides the 50 states and DC, such as `["United States"]`.
        **options: Fields of `ReadOptions`.

    Returns:
        `state` (postal codes), `year` and the file's other columns with their names in lower
        case and underscores, sorted by state and year.

    Raises:
        DataError: For an unknown state, a repeated state-year, or a value in `reform_year` that
            is no year. In other columns of reform years, such a value gives a `DataWarning`.
    """
    with opened(source, options, ["state", "year", *_STATE]) as table:
        if table.frame.empty:
            raise DataError("it has column names, but no rows.")
        table.use_plain_names()
        state = next(filter(None, (table.find(name) for name in ("state", *_STATE, UNNAMED))), None)
        year = table.find("year", wide.YEAR_SYNONYMS)
        across = {} if year else wide.year_columns(table)
        if not across:
            year = table.require("year", wide.YEAR_SYNONYMS)
        reform = table.find(REFORM_YEAR)
        table.rename(
            [(state or table.require("state"), "state"), (year, "year"), (reform, REFORM_YEAR)]
        )
        states = _states(table, as_tuple(regions))
        if across:
            years = np.full(len(states), max(max(years) for years in across.values()))
        else:
            years = columns.as_declared(
                table, Column("year", "integer", lower=_FIRST_YEAR, upper=_LAST_YEAR)
            )
        _check_distinct(table, states, years)
        spread = {column for years in across.values() for column in years.values()}
        if across:
            wide.note_stray_years(table, spread)
        others = {
            name: _read_column(table, name, states, int(years.max()), no_reform)
            for name in table.names
            if name not in ("state", "year", *spread)
        }
        frame = pd.DataFrame({"state": states, "year": years, **others})
        if across:
            frame = _lengthen(table, frame, {stem or value: across[stem] for stem in across})
    frame = frame.sort_values(["state", "year"], ignore_index=True)
    frame.attrs["notes"] = table.notes
    return frame


def _states(table: RawTable, regions: Sequence[str]) -> Shaped[np.ndarray, " row"]:
    own = {cells.code_key(region): region for region in regions}
    positions, values = columns.distinct(table, "state", keep=own)
    columns.reject_blanks(table, "state", np.array([v is None for v in values])[positions])
    codes = np.array([own.get(cells.code_key(v)) or postal_code(v) for v in values], dtype=object)
    if (unknown := np.array([code is None for code in codes])[positions]).any():
        at = int(np.argmax(unknown))
        given = cells.spell(values[positions[at]])
        hint = cells.nearest(given, [state.name for state in us_states.STATES])
        remedy = (
            f"Give a postal code, a name or a FIPS number.{hint} "
            f"To keep another area, pass regions=[{cells.show(given)}]; to leave a row out, "
            f"skip_rows=[{table.row(at)}]."
        )
        columns.reject(table, "state", unknown, "has unknown states", remedy)
    return codes[positions]


def _check_distinct(
    table: RawTable, states: Shaped[np.ndarray, " row"], years: Int[np.ndarray, " row"]
) -> None:
    for at in np.flatnonzero(pd.MultiIndex.from_arrays([states, years]).duplicated())[:1]:
        earlier = np.argmax((states == states[at]) & (years == years[at]))
        raise DataError(
            f"rows {table.row(earlier)} and {table.row(at)} are both for {states[at]} in "
            f"{years[at]}. Keep one row for each state and year, or use read_table."
        )


def _read_column(
    table: RawTable, name: str, states: Shaped[np.ndarray, " row"], last_year: int, no_reform: Any
) -> Any:
    """Read a column, and see that a column of reform years holds nothing but years."""
    values = (
        columns.as_numbers(table, name) if name == REFORM_YEAR else inferred.as_found(table, name)
    )
    if name != REFORM_YEAR and not _holds_reform_years(values, states):
        return values
    values = np.asarray(values, dtype=float)
    if no_reform is not None:
        values = np.where(
            np.isin(values, np.array(as_tuple(no_reform), dtype=float)), np.nan, values
        )
    doubtful = np.isfinite(values) & ~_is_year(values)
    if no_reform is None:
        latest = values == np.max(values, where=_is_year(values), initial=0)
        shared = len(set(states[latest])) > 1
        doubtful |= latest & _is_year(values) & ((values == 2000) | (shared & (values > last_year)))
    if doubtful.any():
        found = [
            f"{cells.spell(code)} ({cells.listing(pd.unique(states[values == code]), most=2)}; "
            f"row {table.row(np.argmax(values == code))})"
            for code in np.unique(values[doubtful])
        ]
        problem = f"{table.former.get(name, name)!r} has {cells.listing(found)}"
        if name == REFORM_YEAR:
            raise DataError(f"column {problem}. {_remedy(name)}")
        table.notes.append(f"Column {problem}.")
        table.notes[:] = [note for note in table.notes if note != _remedy("its name")]
        table.notes.append(_remedy("its name"))
    return values


def _remedy(name: str) -> str:
    return (
        'Such values are unlikely to be years. Name the codes for "no reform" in no_reform=[...] '
        f"(empty if there are none), and correct a typo with codes={{{name!r}: {{wrong: right}}}}."
    )


def _is_year(values: Float[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
    return (values >= _FIRST_YEAR) & (values <= _LAST_YEAR) & (values == np.round(values))


def _holds_reform_years(values: Any, states: Shaped[np.ndarray, " row"]) -> bool:
    """Tell whether a column has one whole number for each state, and those are mostly years."""
    if values.dtype.kind not in "if":
        return False
    series = pd.Series(values, dtype=float)
    distinct = np.unique(series.dropna())
    return bool(
        np.all(distinct == np.round(distinct))
        and 0 < len(distinct) <= 2 * _is_year(distinct).sum()
        and series.groupby(states).nunique().max() == 1
    )


def _lengthen(
    table: RawTable, frame: pd.DataFrame, across: dict[str, dict[int, str]]
) -> pd.DataFrame:
    """Repeat each state's row for every year, and add the columns that were spread across."""
    years = sorted({year for by_year in across.values() for year in by_year})
    gap = np.full(len(frame), np.nan)
    long = frame.iloc[np.tile(np.arange(len(frame)), len(years))].copy()
    long["year"] = np.repeat(years, len(frame))
    for name, by_year in across.items():
        if name in long.columns:
            raise DataError(f"{name!r} names both a column and the values by year. Pass value=.")
        long[name] = np.concatenate(
            [columns.as_numbers(table, by_year[y]) if y in by_year else gap for y in years]
        )
    return long
