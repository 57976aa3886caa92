"""Files of moments and of their covariances. `jm.Targets.read` is the public way in."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxmarriage.core import DataError
from jaxmarriage.core.model.names import label_text, split_name
from jaxmarriage.data.cells import cells, columns, moment_names
from jaxmarriage.data.cells.raw import RawTable
from jaxmarriage.data.options import as_tuple
from jaxmarriage.data.readers import wide
from jaxmarriage.data.readers.covariance import read_covariance as read_covariance
from jaxmarriage.data.readers.state_panel import postal_code
from jaxmarriage.data.readers.table import UNNAMED, Source, opened
from jaxmarriage.data.schema import SEX, Column

AXES = ("sex", "education", "age", "year", "period", "duration", "state")
"""Columns of these names label a moment's cell. `axes=` names others."""

_NAME = ("moment", "moment_name", "moments", "statistic", "variable", "term", "series")
_VALUE = (
    "estimate",
    "est",
    "data",
    "mean",
    "observed",
    "coefficient",
    "coef",
    "b",
    "val",
    "target",
)
_ERROR = ("se", "std_err", "std_error", "st_err", "standard_errors", "standard_err", "sem")
_EXPECTED = ("name", "value", "standard_error", *_NAME, *_VALUE, *_ERROR, *AXES)
_SYNONYMS = {"year": wide.YEAR_SYNONYMS, "sex": ("gender",)}
_YEAR = re.compile(r"(19|20)\d\d")
_UNIT = re.compile(r"(?i)%|pct|per ?cent(age)?( points?)?|per (100|1,?000)\b.*")
_SPLIT = re.compile(r"-?0,\d{2,}|-?\d+,0\d+")  # A decimal comma that was taken for a separator.
_SEXES = {**{label: label for label in SEX.labels}, **SEX.aliases}


class _Series(NamedTuple):
    """A column of values, with what its place in the table says about their names."""

    value: str
    error: str | None
    moment: str | None = None
    year: int | None = None


def read_targets(
    source: Source, *, axes: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read moments and their standard errors.

    A file may have a row for each moment, with its cell in the name or in columns such as
    `year`; or years across the columns; or a column for each moment, beside `year` or the like.

    Args:
        source: A path or a DataFrame.
        axes: The columns that label cells, if they are not those of `AXES`.
        **options: Fields of `ReadOptions`.

    Returns:
        `value` and `standard_error` (NaN where there is none), indexed by moment name.
    """
    with opened(source, options, _EXPECTED) as table:
        if axes is None:
            found = [(table.find(a, _SYNONYMS.get(a, ())), a) for a in AXES]
            axis_of = {column: axis for column, axis in found if column}
        else:
            axis_of = {table.require(axis): axis for axis in as_tuple(axes)}
        axis_of = {name: axis_of[name] for name in table.names if name in axis_of}
        name, series = _layout(table, axis_of)
        _note_unread(table, {name, *axis_of}, series)
        labels = {axis: _labels(table, column, axis) for column, axis in axis_of.items()}
        rows = [row for one in series for row in _read_series(table, one, name, labels)]
        frame = pd.DataFrame(rows, columns=["name", "value", "standard_error", "row"])
        moment_names.check_distinct(
            list(frame["name"]),
            list(frame["row"]),
            " Name any column that tells them apart in axes=[...].",
        )
        frame = _without_gaps(frame, table)
    return frame.set_index("name").drop(columns="row")


def _layout(table: RawTable, axis_of: dict[str, str]) -> tuple[str | None, list[_Series]]:
    """Find the column of names, if there is one, and the columns of values."""
    numeric = columns.numeric_names(table)
    # A column called "target" may hold either.
    name = table.find("name", _NAME) or table.find("target")
    name = None if name in numeric and cells.header_key(name) == "target" else name
    if name is None and UNNAMED in table.names and UNNAMED not in numeric:
        name = UNNAMED
    value = table.find(
        "value", [v for v in _VALUE if cells.header_key(v) != cells.header_key(name)]
    )
    years = wide.year_columns(table)
    if value is None and years and "year" not in axis_of.values():
        errors = [stem for stem in years if _is_error(stem)]
        stems = [stem for stem in years if stem not in errors]
        if name is None and "" in stems:
            name = table.require("name")
        if name is not None and len(stems) != 1:
            raise DataError(
                f"the years head several sets of columns: {cells.listing(years)}. Keep one."
            )
        return name, [
            _Series(column, _error_of(years, stem, year), None if name else stem, year)
            for stem in stems
            for year, column in years[stem].items()
        ]
    if name is None and value is None and (axis_of or len(table.frame) == 1):
        others = [c for c in table.names if c not in axis_of and c != UNNAMED]
        error_of = {
            _without_error(c): c
            for c in others
            if _without_error(c) in others and _without_error(c) != c
        }
        moments = [c for c in others if c not in error_of.values()]
        return None, [_Series(column, error_of.get(column), column) for column in moments]
    name, value = name or table.require("name"), value or table.require("value")
    return name, [_Series(value, table.find("standard_error", _ERROR))]


def _note_unread(table: RawTable, used: set[str | None], series: list[_Series]) -> None:
    """Note the columns left over that may hold values, standard errors, years or units."""
    used = {*used, UNNAMED, *(one.value for one in series), *(one.error for one in series)}
    unread = {
        column: [text for text in columns.as_texts(table, column) if text]
        for column in table.names
        if column not in used and (table[column].dtype.kind != "O" or _is_flat(table[column]))
    }
    numeric = [
        c for c, texts in unread.items() if texts and cells.is_number(texts[0].strip("()[]"))
    ]
    across = any(one.year is not None for one in series)
    if numeric and across:
        table.notes.append(
            f"{cells.listing(map(repr, numeric))} went unread. Where years run across, name the "
            "columns as in 1950 and se_1950."
        )
    elif numeric and not any(one.error for one in series):
        table.notes.append(
            f"No column holds standard errors, and {cells.listing(map(repr, numeric))} went unread."
            f" If they are there, pass columns={{'standard_error': {numeric[0]!r}}}."
        )
    for column, texts in unread.items():
        if texts and not across and all(map(_YEAR.fullmatch, texts)):
            table.notes.append(
                f"Column {column!r} looks like years, and went unread. If it labels the moments, "
                f"pass columns={{'year': {column!r}}}."
            )
        elif any(map(_UNIT.fullmatch, texts)):
            table.notes.append(
                f"Column {column!r} gives units, and went unread: no value was rescaled. Write "
                "shares as 0.816 or 81.6%."
            )


def _is_flat(column: pd.Series) -> bool:
    return all(map(pd.api.types.is_scalar, column))


def _without_error(name: str) -> str:
    """Remove the "se" from a name such as `married_se`."""
    error = r"(se|std[_ .]*err(or)?\.?|standard[_ ]error)"
    return re.sub(rf"(?i)^{error}([_ .]|$)|[_ .]{error}$", "", name)


def _is_error(stem: str) -> bool:
    return _without_error(stem) != stem


def _error_of(years: dict[str, dict[int, str]], stem: str, year: int) -> str | None:
    matching = (s for s in years if _is_error(s) and _without_error(s) in (stem, ""))
    return next((years[s].get(year) for s in matching), None)


def _labels(table: RawTable, column: str, axis: str) -> list[str | None]:
    """Spell an axis's labels as the models do."""

    def spelling(text: str) -> str:
        if axis == "sex":
            return _SEXES.get(cells.code_key(text), text)
        return (postal_code(text) or text) if axis == "state" else label_text(text)

    texts = columns.as_texts(table, column)
    given = list(filter(None, texts))
    with_commas = any("," in text for text in given) and all(map(cells.is_number, given))
    if with_commas or table[column].dtype.kind == "M":
        return [None if np.isnan(x) else label_text(x) for x in columns.as_numbers(table, column)]
    return [text and spelling(text) for text in texts]


def _read_series(
    table: RawTable, series: _Series, name: str | None, labels: dict[str, list[str | None]]
) -> Iterator[tuple[str, float, float, int]]:
    """Yield the name, value, standard error and row of each cell of a column."""
    values = columns.as_declared(table, Column(series.value, blanks=True))
    errors = np.full(len(values), np.nan)
    if series.error:
        errors = _standard_errors(table, series.error, series.value)
    names = moment_names.read(table, name) if name else [series.moment or ""] * len(values)
    totalled = len(names) > 2 and cells.header_key(names[-1]) in ("total", "totals", "sum")
    if name and totalled and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3):
        raise DataError(
            f"row {table.row(-1)} is a total of the rows above, and not a moment. "
            f"Leave it out with last_row={table.row(-2)}."
        )
    for at, given in enumerate(names):
        base, pairs = split_name(given)
        more = [(axis, label) for axis in labels if (label := labels[axis][at])]
        for axis, label in more + [("year", str(series.year))] * (series.year is not None):
            if dict(pairs).get(axis, label) != label:
                raise DataError(
                    f"row {table.row(at)} names {given!r}, but has {axis} {label}. Give it once."
                )
            pairs += [(axis, label)] * (axis not in dict(pairs))
        yield moment_names.join(base, pairs), values[at], errors[at], table.row(at)


def _standard_errors(table: RawTable, error: str, value: str) -> Float[np.ndarray, " row"]:
    """Read standard errors, which tables often put in brackets."""
    if table[error].dtype.kind == "O":
        table.frame[error] = [
            re.sub(r"^\s*[(\[]([^a-zA-Z].*)[)\]]\s*$", r"\1", v) if isinstance(v, str) else v
            for v in table[error]
        ]
    if table.separator == "," and not table.options.decimal:
        rows = zip(table[value], table[error], strict=True)
        columns.reject(
            table,
            error,
            np.array([bool(_SPLIT.fullmatch(f"{a},{b}")) for a, b in rows], dtype=bool),
            "seems to hold the decimals of the value before it",
            'Write decimal points, or separate the cells with semicolons; decimal="." reads it as '
            "it stands.",
        )
    errors = columns.as_declared(table, Column(error, blanks=True, lower=0))
    percent = {c: np.array(["%" in str(v) for v in table[c]], dtype=bool) for c in (value, error)}
    columns.reject(
        table,
        error,
        percent[value] & ~percent[error] & (errors > 0),
        "has no percent sign where the value has one, so its unit is unclear",
        "Write both with a percent sign, or both as fractions.",
    )
    return errors


def _without_gaps(frame: pd.DataFrame, table: RawTable) -> pd.DataFrame:
    """Leave out the moments that have no value, and say so."""
    absent = np.isnan(frame["value"].to_numpy(dtype=float))
    if absent.all():
        raise DataError("it has column names, but no moment with a value.")
    if absent.any():
        gaps = [
            f"{name} (row {row})" for name, *_, row in frame.loc[absent].itertuples(index=False)
        ]
        table.notes.append(f"Moments without a value were left out: {cells.listing(gaps)}.")
    return frame.loc[~absent]
