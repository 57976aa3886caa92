"""From the lanes' totals to moments by year, age and region, and the event study."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.tree.forest import national
from jaxmarriage.core import InputError
from jaxmarriage.estimation.regressions.event_study import event_study_arrays
from jaxmarriage.family.declare.statistics import PEOPLE
from jaxmarriage.family.grid.world import World
from jaxmarriage.family.steps.tally import Observer

Moments = dict[str, Float[Array, "..."]]


def observer_of(economy: History) -> Observer:
    """The family's moments."""
    return Observer(World(economy.model._family()))


def yearly(economy: History, record: PyTree) -> Moments:
    """Moments from totals by year and age: of everyone alive, and then by age."""
    (sums, entry_values), observer = record, observer_of(economy)
    sizes = economy._cohort_sizes()
    shares = sizes / sizes.sum(-1, keepdims=True)
    found: Moments = OrderedDict()
    for name in observer.moments:
        found[name] = observer.combine(
            name, [jnp.einsum("ya,ya...->y...", shares, x) for x in sums[name]]
        )
    found |= {name: x[:, 0] for name, x in entry_values.items()}
    return found | {
        f"{name}_by_age": observer.combine(name, sums[name]) for name in observer.moments
    }


def count(
    economy: History,
    record: PyTree,
    lane: Int[Array, "region cohort age"],
    shares: Float[Array, " region"],
) -> tuple[PyTree, Moments]:
    """The part of the nation that shares a tree, and its regions' moments."""
    frame = economy._frame()
    regions = frame.in_years(record, lane, frame.path_years)
    return national(frame, record, lane, shares), jax.vmap(lambda x: yearly(economy, x))(regions)


def measure(economy: History, prices: Array, nation: PyTree, regions: Moments) -> Moments:
    """Every moment, under its public name."""
    found = yearly(economy, nation)
    found |= {name: prices[:, place] for place, (name, _) in enumerate(economy.conditions)}
    return OrderedDict(
        {name: x[1:] for name, x in found.items()}
        | {f"{name}_by_region": x[:, 1:] for name, x in regions.items()}
        | {f"steady_{name}": x[0] for name, x in found.items()}
        | {f"steady_{name}_by_region": x[:, 0] for name, x in regions.items()}
        | _event_study(economy, regions)
    )


def _studied(economy: History, observer: Observer) -> list[str]:
    staggered = economy.reforms and len(economy.calendar.regions) > 1
    return [name for name in observer.moments if staggered and not observer.shape(name)]


def _event_study(economy: History, regions: Moments) -> Moments:
    """Regress the regions' moments on periods since the first reform, with fixed effects."""
    if not (names := _studied(economy, observer_of(economy))):
        return {}
    outcomes = jnp.stack([regions[name][:, 1:] for name in names], -1)
    defined = jnp.isfinite(outcomes).all((0, 1))
    fit = event_study_arrays(
        jnp.where(defined, outcomes, 0.0),
        jnp.round(economy._in_periods(economy.reforms[0])[0]),
        np.arange(len(economy.calendar.years)),
        weights=economy.tables["population"],
        bins=economy.event_bins,
    )
    effects = jnp.where(defined, fit.coefficients, jnp.nan)
    return {f"event_{name}": effects[:, place] for place, name in enumerate(names)}


def axes(economy: History) -> dict[str, tuple[str, ...]]:
    """The axes of every moment. Names that would clash are refused."""
    observer, local = observer_of(economy), []
    for name, moment in observer.moments.items():
        groups = tuple(axis for axis in moment.by if axis != "age")
        local += [(name, groups), (f"{name}_by_age", ("age", *groups))]
        for axis in {"year", "region", "cohort", "bin"}.intersection(groups):
            raise InputError(f"{name} is grouped by {axis!r}, which Cohorts has too. Rename yours.")
    local += [(f"entry_{kind}_{sex}", ()) for kind in ("value", "gain") for sex in PEOPLE]
    every: list[tuple[str, Any]] = [(f"event_{x}", ("bin",)) for x in _studied(economy, observer)]
    for name, own in (*local, *((name, ()) for name, _ in economy.conditions)):
        every += [(name, ("year", *own)), (f"steady_{name}", own)]
    for name, own in local:
        every += [(f"{name}_by_region", ("region", "year", *own))]
        every += [(f"steady_{name}_by_region", ("region", *own))]
    names = [name for name, _ in every]
    for name in [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two of the economy's moments would be {name!r}. Rename one in `observe`."
        )
    return dict(every)
