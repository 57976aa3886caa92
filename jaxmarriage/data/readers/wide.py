"""Recognise tables that have their years across the columns."""

import collections
import re
from collections.abc import Collection

from jaxmarriage.core import DataError
from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable

YEAR_SYNONYMS = ("yr", "calendar_year", "survey_year", "time_period")

_YEAR_COLUMN = re.compile(
    r"(?P<stem>.*?[^\d\W_])??[\s_.-]*(?P<year>(1[89]|2[01])\d\d)(\.0)?"
    r"([ _]?\[?(YR|yr)\d{4}\]?| ?\(\w{1,2}\)|[ _]\d/?|[*†¹²³]+|[ _]?[pr])?"
)
_YEAR_FIRST = re.compile(r"(?P<year>(1[89]|2[01])\d\d)[ _](?P<stem>[^\W\d_]\D+)")
_HAS_YEAR = re.compile(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)")
_EMPTY_STEMS = ("", "x", "y", "yr", "year")  # R and Stata cannot start a name with a digit.


def year_columns(table: RawTable) -> dict[str, dict[int, str]]:
    """Return the columns named by a year, as `{stem: {year: column}}`.

    "1990", "X1990" and "y1990" have the stem "", and "rate_1990" has the stem "rate". So has
    "1990 rate", which a header in two rows gives, if "rate" follows another year too.
    """
    found: dict[str, dict[int, str]] = {}
    leading = [match for name in table.names if (match := _YEAR_FIRST.fullmatch(name))]
    stems = collections.Counter(match["stem"] for match in leading)
    grouped = {match.string: match for match in leading if stems[match["stem"]] > 1}
    for name in table.names:
        if len(name) < 200 and (match := _YEAR_COLUMN.fullmatch(name) or grouped.get(name)):
            stem, year = match["stem"] or "", int(match["year"])
            years = found.setdefault("" if cells.header_key(stem) in _EMPTY_STEMS else stem, {})
            if years.setdefault(year, name) != name:
                raise DataError(
                    f"the columns {years[year]!r} and {name!r} are both for {year}. Keep one."
                )
    return found


def note_stray_years(table: RawTable, spread: Collection[str]) -> None:
    """Note columns such as "1993 (prelim.)", which name a year but are not among those `spread`."""
    if stray := [name for name in table.names if name not in spread and _HAS_YEAR.search(name)]:
        table.notes.append(
            f"{cells.listing(map(repr, stray))} did not count among the years across the columns. "
            f"If it should, name it like the others, with columns={{...: {stray[0]!r}}}."
        )
