"""The event study on a user's table, with one row for each state and year."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxmarriage.core import DataError, InputError, ModelWarning, listing
from jaxmarriage.estimation.regressions import resampling
from jaxmarriage.estimation.regressions.clusters import (
    cluster_notes,
    nested_levels,
    singletons,
    singletons_note,
    two_way,
)
from jaxmarriage.estimation.regressions.columns import Columns
from jaxmarriage.estimation.regressions.event_study import (
    BINS,
    bin_labels,
    event_study_arrays,
    regressors,
)
from jaxmarriage.estimation.regressions.regression import Regression
from jaxmarriage.estimation.regressions.resampling import Rows
from jaxmarriage.estimation.surveys.columns import Names, as_list

_FARTHEST_REFORM = 300
"""A reform more than this many years before the sample is taken for a code or a typing error."""
_USUAL_CODES = (0, -1, -8, -9, -88, -98, -99)


def event_study(
    data: Any,
    outcome: str,
    *,
    state: str = "state",
    year: str = "year",
    reform_year: str | Mapping[Any, float | None] = "reform_year",
    never: float | Sequence[float] = (),
    weights: str | None = None,
    bins: Sequence[int] = BINS,
    trend: int = 0,
    errors: str = "clustered",
    clusters: Names | None = None,
    count_nested: bool = False,
    test: str | None = None,
    draws: int = 999,
    seed: int = 0,
) -> Regression:
    """Regress an outcome on years since a reform, with state and year effects.

    Args:
        data: A DataFrame, or a dict of columns. It need not be balanced or sorted.
        outcome: The column to explain. Rows where it is blank are left out, and counted in the
            summary.
        state: The column that names the states, or any other regions.
        year: The column of years.
        reform_year: The column of each state's first year under the reform, or a dict of them by
            state. Blank, None or infinity means never.
        never: Codes in `reform_year` that also mean never, such as `(0, 2000)`.
        weights: A column of weights, such as population.
        bins: First year of each bin, counting the reform year as 1 and the year before it as 0.
            The last bin is open. Earlier years, and states that never reform, are the comparison.
        trend: Degree of each state's own polynomial in time.
        errors: "clustered", "robust" or "classical".
        clusters: A column that groups the states. By default each state is a cluster. A second
            column, such as the year, makes the clusters two-way.
        count_nested: Count the states' effects among the coefficients of a clustered error, and
            keep rows that are alone in their state or year, as statsmodels does.
        test: Take the p-values from a "wild" cluster bootstrap, or from "randomisation" of the
            reform years among the states, which is the one to use if only one or two reform.
        draws: The test's number of draws.
        seed: Seeds them.

    Returns:
        Coefficients named by bin. An empty or collinear bin is NaN, with a warning.

    Raises:
        InputError: For an unknown column or option.
        DataError: For a repeated state-year, a state with two reform years, or an unusable cell.
    """
    labels = bin_labels(bins)
    resampling.check_test(test, draws, ("wild", "randomisation"))
    ways = sorted(as_list(clusters), key=lambda name: name == year)
    if len(ways) > 2 or (test and len(ways) > (test == "wild")):
        raise InputError(
            f"clusters = {clusters!r} names too many columns. Errors take two, test='wild' one, "
            "and test='randomisation' none."
        )
    optional = [name for name in (reform_year, weights, *ways) if isinstance(name, str)]
    table = Columns(data, [outcome, state, year, *optional])
    row, dates = table.codes(state), table.numbers(year)
    table.reject(state, row < 0, "is blank. Name the state, or drop the row")
    table.reject(year, np.isnan(dates), "is blank. Give the year, or drop the row")
    states = table[state][np.unique(row, return_index=True)[1]].tolist()
    years, column = np.unique(dates, return_inverse=True)
    _reject_repeats(row, column, states, years)

    values, weight = table.numbers(outcome), table.weights(weights)
    observed = ~np.isnan(values)
    if weights is not None:
        blank = observed & np.isnan(weight)
        table.reject(weights, blank, "is blank. Give the weight, or zero to leave the row out")
    if not (observed & (weight > 0)).any():
        raise DataError(f"No row has both {outcome!r} and a positive weight. Check the columns.")
    reform = _reform_years(table, reform_year, never, row, states, years[0])
    codes = [table.codes(name) for name in ways]
    for name, each in zip(ways, codes, strict=True):
        table.reject(name, each < 0, "is blank. Give every state a cluster")
    groups = _by_state(ways[0], codes[0], row, states) if ways else np.arange(len(states))

    used = observed & (weight > 0)
    alone = singletons([row, column], used) & (not count_nested)
    used, cells = used & ~alone, np.zeros((3, len(states), len(years)))
    cells[:, row[used], column[used]] = values[used], weight[used], (codes or [row])[-1][used]
    study = functools.partial(
        event_study_arrays, cells[0], years=years, weights=cells[1], bins=bins, trend=trend
    )
    fit, p_values = study(reform, errors=errors, clusters=groups, count_nested=count_nested), None
    if test == "randomisation":
        p_values = resampling.randomised_p_values(
            lambda x: study(x).coefficients, reform, draws, seed
        )
    elif test or (len(ways) > 1 and errors == "clustered"):
        design, blocks = regressors(jnp.asarray(reform), jnp.asarray(years), bins, trend)
        rows = Rows(design, jnp.ravel(cells[0]), jnp.ravel(cells[1]), blocks)
        both = [np.repeat(groups, len(years)), cells[2].ravel().astype(int)]
        if test:
            p_values = resampling.wild_p_values(fit, rows, both[0], draws, seed)
        else:
            effects = np.indices(cells.shape[1:]).reshape(2, -1)
            nested = sum(nested_levels(x, both, rows.weights > 0) for x in effects)
            fit, errors = two_way(fit, rows, both, nested * (not count_nested)), "two-way clustered"

    notes = [f"{(~observed).sum():,} rows with a blank outcome are left out."] * (
        not observed.all()
    )
    late = np.unique(reform[np.isfinite(reform) & (reform > years[-1])])
    cautions = []
    if late.size:
        notes.append(
            f"Reform years after the sample ({listing(f'{x:g}' for x in late)}) are taken as "
            "dates. If they are codes for no reform, list them in never=."
        )
        if years[-1] - late[0] + 1 >= bins[0]:  # Only then does the reading change a regressor.
            cautions.append(notes[-1])
    if (codes := np.intersect1d(reform[reform <= years[0]], _USUAL_CODES)).size:
        notes.append(
            f"The reform year {codes[0]:g} is taken as a date, so those states count as reformed "
            f"throughout. If it is a code for no reform, pass never={codes[0]:g}."
        )
        cautions.append(notes[-1])
    notes += singletons_note(alone) + cluster_notes(
        fit, labels, 'test="randomisation"' * (not test)
    )
    result = Regression(fit, labels, str(outcome), errors, tuple(notes), test, p_values)
    cautions += [f"Bin {name} is {why}, so it is NaN." for name, why in result.undefined.items()]
    if cautions:
        warnings.warn(" ".join(cautions), ModelWarning, stacklevel=2)
    return result


def _reject_repeats(
    row: Int[np.ndarray, " row"], column: Int[np.ndarray, " row"], states: list, years: np.ndarray
) -> None:
    cells, counts = np.unique(row * len(years) + column, return_counts=True)
    if counts.max() > 1:
        state, year = divmod(cells[counts.argmax()], len(years))
        raise DataError(
            f"State {states[state]!r} has {counts.max()} rows for {years[year]:g}. Keep one row "
            "for each state and year, or average them first."
        )


def _by_state(name: str, values: np.ndarray, row: Int[np.ndarray, " row"], states: list) -> Any:
    """A column that is constant within each state, as one value a state."""
    constant = np.empty(len(states), values.dtype)
    constant[row] = values
    differs = constant[row] != values
    if differs.any():
        raise DataError(
            f"{name} varies within {states[row[differs.argmax()]]!r}. Give all of a state's rows "
            "the same value, with no blanks among them."
        )
    return constant


def _reform_years(
    table: Columns,
    source: str | Mapping[Any, float | None],
    never: float | Sequence[float],
    row: Int[np.ndarray, " row"],
    states: list,
    first_year: float,
) -> Float[np.ndarray, " state"]:
    """Each state's reform year, with infinity for never."""
    if isinstance(source, str):
        name, dates = source, table.numbers(source, infinite=True)
    else:
        absent = [state for state in states if state not in source]
        if absent:
            raise InputError(f"reform_year lacks {listing(absent)}. Give None for no reform.")
        name = "reform_year"
        given = Columns({name: [source[state] for state in states]}, [name])
        dates = given.numbers(name, infinite=True)[row]
    dates = np.where(np.isnan(dates) | np.isin(dates, never), np.inf, dates)
    reform = _by_state(name, dates, row, states)
    remote = np.flatnonzero(reform < first_year - _FARTHEST_REFORM)
    if remote.size:
        raise DataError(
            f"{name} is not a plausible year for "
            f"{listing(f'{states[index]} ({reform[index]:g})' for index in remote)}. Correct it, "
            "or list the codes for no reform in never=."
        )
    return reform
