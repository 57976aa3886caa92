"""Turning users' names for states and regions into labels, and their tables into arrays."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxmarriage.core import InputError, suggest
from jaxmarriage.data.us import us_states
from jaxmarriage.models.state_economy.inputs.primitives import Primitives

BY_STATE = (
    "reform_year",
    "reform_notice",
    "population",
    "state_assets_median",
    "state_assets_log_sd",
)


def check_names(states: Any, regions: Any) -> dict[str, tuple[str, ...]]:
    """Postal codes for `states` and plain names for `regions`, with no repeats."""
    states, regions = ((x,) if isinstance(x, str) else tuple(x) for x in (states, regions))
    for name in [] if regions else states:
        if us_states.lookup(name) is None:
            known = [*us_states.CODES, *(state.name for state in us_states.STATES)]
            raise InputError(
                f"states has {name!r}, which is not a US state. {suggest(str(name), known)} "
                "For places of your own, pass regions=, with reform_year and population."
            )
    names = {
        "states": tuple(us_states.find(x).code for x in states),
        "regions": tuple(map(str, regions)),
    }
    field = "regions" if regions else "states"
    if not names[field]:
        raise InputError("states is empty. Name at least one state, or pass regions=.")
    repeated = [name for name in names[field] if names[field].count(name) > 1]
    if repeated:
        raise InputError(f"{field} has {repeated[0]!r} more than once. Name each place once.")
    return names


def state_tables(
    economy: Primitives, names: Mapping[str, tuple[str, ...]], given: Mapping[str, Any], fresh: bool
) -> dict[str, Any]:
    """The tables by state for the places in `names`.

    A table may be an array, a list with None for "never", or a mapping that changes some places.
    A place that is not given keeps its value in `economy` (unless `fresh`), or takes its default.
    """
    places, own = names["regions"] or names["states"], bool(names["regions"])
    before = () if fresh else economy.places
    tables = {}
    for field in BY_STATE:
        value, current = given.get(field), None if fresh else getattr(economy, field)
        optional = field.startswith("state_assets")
        if value is None and optional and (field in given or current is None):
            tables[field] = None
        elif value is None and field == "reform_year" and field in given and not fresh:
            tables[field] = [math.inf] * len(places)
        elif value is None and places == before:
            tables[field] = current
        elif value is None or hasattr(value, "items"):
            cells = {} if current is None else dict(zip(before, current, strict=True))
            cells |= {
                _label(field, x, places, own): y
                for x, y in ({} if value is None else value).items()
            }
            value = [cells[x] if x in cells else _default(economy, field, x, own) for x in places]
            tables[field] = _never_as_infinity(field, value)
        else:
            tables[field] = _never_as_infinity(field, value)
    return tables


def _label(field: str, name: Any, places: tuple[str, ...], own: bool) -> str:
    state = None if own else us_states.lookup(name)
    label = str(name) if state is None else state.code
    if label not in places:
        raise InputError(
            f"{field} names {name!r}, which is not in this economy. {suggest(label, places)}"
        )
    return label


def _default(economy: Primitives, field: str, place: str, own: bool) -> Any:
    if field == "reform_notice":
        return 0.0
    if field.startswith("state_assets"):
        return jnp.asarray(getattr(economy, field.replace("state", "initial")), float)
    if own:
        raise InputError(
            f"{field} has no value for the region {place!r}. Give one for each region."
        )
    source = us_states.reform_years if field == "reform_year" else us_states.populations
    return source([place])[0]


def _never_as_infinity(field: str, value: Any) -> Any:
    if field == "reform_year" and isinstance(value, list | tuple):
        return [math.inf if year is None else year for year in value]
    return value
