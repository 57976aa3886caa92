"""Numbers that are read as they stand, but may not be what they seem."""

import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Shaped

from jaxmarriage.data.cells import cells
from jaxmarriage.data.cells.raw import RawTable

_NINES = re.compile(r"9{2,12}(\.9{0,4}[6-9])?|9{2,11}[6-9]|98")
_SINGLE_LIMIT = 2**24
"""Beyond this, single precision cannot hold every whole number."""


def note_codes(table: RawTable, name: str, values: Shaped[np.ndarray, " row"]) -> None:
    """Note values such as 999999 or −9, which surveys use for no answer, if they stand apart."""
    marks = table.options.missing
    if values.dtype.kind not in "iuf" or len(values) < 3:
        return
    if isinstance(marks, Mapping) and table.setting(marks, name, None) == ():
        return
    single, found = table[name].dtype == np.float32, []

    def is_code(value: float) -> bool:
        rounded = single and value > _SINGLE_LIMIT and re.fullmatch("10+", cells.spell(value))
        return bool(rounded or _NINES.fullmatch(cells.spell(value)))

    if is_code(np.fmax.reduce(values).item()):
        top = np.unique(values[values >= 0.99 * np.fmax.reduce(values) - 1]).tolist()
        rest = np.fmax.reduce(values[values < top[0]], initial=0)
        # Short codes are often real values, so they must recur and stand far from the others.
        apart = top[0] > 9999 or (rest < top[0] / 2 and np.sum(values >= top[0]) > (top[0] < 999))
        found += top if apart and all(map(is_code, top)) else []
    lowest = np.fmin.reduce(values).item()
    if lowest < 0 and (lowest == -9 or _NINES.fullmatch(cells.spell(-lowest))):
        negative = np.unique(values[values < 0]).tolist()
        rare = np.mean(values < 0) < 0.4  # Otherwise it is rather a group's code.
        found += negative if rare and all(x == -9 or is_code(-x) for x in negative) else []
    if found and not set(found) <= table.labels.get(name, {}).keys():
        codes = ", ".join(map(cells.spell, found))
        table.notes.append(
            f"Column {name!r} has {codes}, which surveys use for no value. If so, pass "
            f"missing={{{name!r}: [{codes}]}}; missing={{{name!r}: []}} confirms them as numbers."
        )


def note_rounded_ids(table: RawTable, name: str, share: float = 0.0) -> None:
    """Note a single-precision column in which over a `share` of the values are too long for it."""
    if table[name].dtype == np.float32:
        long = np.abs(table[name].dropna().to_numpy()) > _SINGLE_LIMIT
        if long.sum() > share * len(long):
            table.notes.append(
                f"Column {name!r} is stored in single precision, which rounds numbers above "
                f"{_SINGLE_LIMIT:,}, so different identifiers may have become one. Make it again "
                "from its source, as a long, a double or text."
            )
