"""Recognise tables that have their years across the columns."""

import re

from jaxmarriage.core import DataError
from jaxmarriage.data import cells
from jaxmarriage.data.raw import RawTable

YEAR_SYNONYMS = ("yr", "calendar_year", "survey_year", "time_period")

_YEAR_COLUMN = re.compile(
    r"(?P<stem>.*?[^\d\W_])??[\s_.-]*(?P<year>(1[89]|2[01])\d\d)(\.0)?"
    r"([ _]?\[?(YR|yr)\d{4}\]?| ?\(\w{1,2}\)|[ _]\d/?|[*†¹²³]+|[ _]?[pr])?"
)
_EMPTY_STEMS = ("", "x", "y", "yr", "year")  # R and Stata cannot start a name with a digit.


def year_columns(table: RawTable) -> dict[str, dict[int, str]]:
    """Return the columns named by a year, as `{stem: {year: column}}`.

    "1990", "X1990" and "y1990" have the stem "", and "rate_1990" has the stem "rate".
    """
    found: dict[str, dict[int, str]] = {}
    for name in table.names:
        if len(name) < 200 and (match := _YEAR_COLUMN.fullmatch(name)):
            stem, year = match["stem"] or "", int(match["year"])
            years = found.setdefault("" if cells.header_key(stem) in _EMPTY_STEMS else stem, {})
            if years.setdefault(year, name) != name:
                raise DataError(
                    f"the columns {years[year]!r} and {name!r} are both for {year}. Keep one."
                )
    return found
