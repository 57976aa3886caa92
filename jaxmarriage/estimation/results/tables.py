"""Arrays as labelled tables, and those as text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.core.model.display import align
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.matrices import Matrix, Vector

if TYPE_CHECKING:
    import pandas as pd


def series(values: Vector, names: Iterable[Any], name: str) -> "pd.Series":
    return frame(values[:, None], names, [name]).loc[:, name]


def frame(
    values: Matrix, rows: Iterable[Any], columns: Iterable[Any], index: str = "parameter"
) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(np.array(values), pd.Index(list(rows), name=index), pd.Index(list(columns)))


def critical_value(level: float, freedom: Any = np.inf) -> Any:
    """Student's quantile for a two-sided interval, which is by default the normal one."""
    import scipy.special

    if not 0 < level < 1:
        raise InputError(f"level = {level!r} must lie between 0 and 1, such as 0.95.")
    share = (1 + level) / 2
    return np.where(
        freedom < 1e9,
        scipy.special.stdtrit(np.minimum(freedom, 1e9), share),
        scipy.special.ndtri(share),
    )


def intervals(
    names: Sequence[str], values: Vector, errors: Vector, freedom: Any, level: float, index: str
) -> "pd.DataFrame":
    reach = critical_value(level, freedom) * errors
    table = np.column_stack([values, errors, values - reach, values + reach])
    return frame(table, names, ("estimate", "standard_error", "lower", "upper"), index)


def moment_frame(targets: Targets, moments: Vector) -> "pd.DataFrame":
    gaps, errors = moments - targets.values, targets.standard_errors
    table = np.column_stack(
        [targets.values, errors, moments, gaps, gaps / np.where(errors > 0, errors, np.nan)]
    )
    return frame(table, targets.names, ("data", "standard_error", "model", "gap", "z"), "moment")


def text(table: "pd.DataFrame") -> str:
    """A table in aligned columns, with a dash for what is missing."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if np.isnan(value) else f"{value:.5g}"

    header = [str(table.index.name), *(str(column).replace("_", " ") for column in table.columns)]
    rows = [[str(name), *map(cell, values)] for name, *values in table.itertuples()]
    numeric = [i + 1 for i, kind in enumerate(table.dtypes) if kind.kind in "fi"]
    return align([header, *rows], right=numeric)


def paragraph(sentence: str) -> str:
    return textwrap.fill(sentence, 100, subsequent_indent="  ", break_on_hyphens=False)
