"""Checks of an economy of cohorts before a solve, and of its results afterwards."""

import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarriage.cohorts.history import History
from jaxmarriage.cohorts.tree.schedule import room_for_reforms
from jaxmarriage.core import Constraint, InputError, Solution
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.family.results import diagnostics

_NOTABLE_MISS = 0.25
"""The neighbours are twice as far as those of a lane that is interpolated."""
_PRICE_DRIFT = 2e-3
"""A price that still moves by this share a period at the horizon's end has not settled."""


def constraints(economy: History) -> dict[str, Constraint]:
    """The joint conditions on the economy's own parameters."""
    (years, _, step, names), tables = economy.calendar, economy.tables
    regions, population = np.array(names), tables["population"]
    found = {
        "somebody lives somewhere": Constraint(
            (population >= 0).all() & (population.sum() > 0),
            "Give some region a positive population.",
        ),
        "every cohort has members": Constraint(
            (tables["cohort_size"] > 0).all(), "Make every cohort_size positive."
        ),
    }
    if economy.reform_capacity is not None:
        found |= room_for_reforms(economy._frame(), economy._calendars())
    for name in economy.reforms:
        year, news = economy._in_periods(name)
        whole = (abs(year - jnp.round(year)) < 1e-6) & (abs(news - jnp.round(news)) < 1e-6)
        found[f"the reform {name} is on the calendar"] = Constraint(
            (whole & (news > -0.5) & (news <= year)) | (year == jnp.inf),
            f"Give years in steps of {step:g} from {years[0]:g}, with no announcement before that, "
            "or None for never. What held in the old steady state belongs in `regions`.",
            {"region": regions, "year": tables[f"{name}.year"], "notice": tables[f"{name}.notice"]},
        )
    for one, other in itertools.combinations(economy.reforms, 2):
        if shared := [x for x in economy._set_by(one) if x in economy._set_by(other)]:
            early, late = tables[f"{one}.year"], tables[f"{other}.year"]
            found[f"{one} comes no later than {other}"] = Constraint(
                (early <= late) | (early == jnp.inf),
                f"Both set {shared[0]}. List reforms in the order in which they come.",
                {"region": regions, one: early, other: late},
            )
    return found | _by_year(economy)


def _by_year(economy: History) -> dict[str, Constraint]:
    """Each year's parameters stay in their domains, and leave the states' nodes where they are."""
    frame, known, prices = economy._frame(), economy.model.parameters(), economy._first_prices()
    periods = jnp.arange(len(frame.entry_years) - 1)
    laws = jnp.arange(-1, frame.reforms)[:, None] == jnp.arange(frame.reforms)

    def nodes(family: Any) -> dict[str, Any]:
        states = Layout(family._family()).states.values()
        return {x: y.nodes for named in states for x, y in named.items() if not y.passing}

    def one(tree: Any, period: Any, law: Any) -> tuple[dict, dict]:
        family = economy._regional(tree)
        # A reform's values matter only from its first year in any region.
        earliest = jnp.array([economy._in_periods(x)[0].min() for x in economy.reforms])
        changes = economy._changes(family, prices, period, law & (period >= earliest - 0.5))
        raised = {name: changes[name] + 0.01 for name, _ in economy.conditions}
        before, after = nodes(family), nodes(family._assign(changes | raised))
        return changes, {x: jnp.allclose(before[x], after[x], 1e-12, 0.0) for x in before}

    every = jax.vmap(jax.vmap(jax.vmap(one, (None, None, 0)), (None, 0, None)), (0, None, None))
    changes, still = every(jnp.arange(frame.trees), periods, laws)
    shape, axes = (frame.trees, len(periods), len(laws)), economy.calendar
    places = np.array(axes.regions if frame.trees > 1 else ["any"])[:, None, None]
    years = np.array(axes.years_from(0, len(periods)))[:, None]
    where = {"region": np.broadcast_to(places, shape), "year": np.broadcast_to(years, shape)}
    found = {}
    for name, values in changes.items():
        domain = known[name].spec.domain
        quoted = {name: values} if values.shape == shape else {}
        found[f"{name} stays in its domain"] = Constraint(
            domain.contains(values).reshape(*shape, -1).all(-1),
            f"Keep it in {domain.describe(values.shape[3:])}.",
            where | quoted,
        )
    for name, holds in still.items():
        found[f"paths, reforms and prices leave the nodes of {name} where they are"] = Constraint(
            holds,
            "People's states would change with them. Give the state a fixed limit, or keep the "
            "parameter out of its values.",
            where,
        )
    return found


def _place(economy: History, found: Any) -> tuple[int, int, str]:
    """From what `worst_market` gives: the region, the period, and both in words."""
    region, cohort, age = (int(x) for x in np.asarray(found)[:3])
    axes, period = economy.calendar, cohort + age - economy.calendar.ages
    when = f"in {axes.years_from(period, 1)[0]:g}" if cohort else "in the old steady state"
    age = Layout(economy.model._family()).ages[age]
    return region, period, f"the region {axes.regions[region]!r} {when}, at age {age}"


def explain_failure(economy: History, solution: Solution) -> str:
    """Name the year, the region and the residual of what went wrong."""
    found, axes = solution.diagnostics, economy.calendar
    prices = found.get("last_prices", economy._first_prices())
    if found["first_invalid"][3] > 0:
        region, period, place = _place(economy, found["first_invalid"])
        family = economy._regional(region)
        law = jnp.array(
            [economy._in_periods(x)[0][region] <= period for x in economy.reforms], bool
        )
        try:
            family._assign(economy._changes(family, prices, jnp.array(period), law)).validate()
        except InputError as error:
            return f"The parameters are not valid for {place}. {error}"
        return f"The parameters that people expect are not valid for {place}."
    residual, place = float(found["worst_market"][3]), _place(economy, found["worst_market"])[2]
    for name in [x for x in found if x.endswith("meeting_chance") and found[x].max() > 1 + 1e-9]:
        return (
            f"In `market`: the chance of a meeting reaches {found[name].max():.3g}, first for the "
            f"cohort of {place}. Lower the rate."
        )
    if residual > economy.tolerance:
        return (
            f"The marriage market did not clear in {place}: its residual is {residual:.3g}. In "
            "fm.Search, lower mixing or raise max_steps."
        )
    if not found["lanes_converged"]:
        return (
            f"The cohort of {place} has no solution. Solve the family alone at that cohort's "
            "parameters to learn why."
        )
    gaps = np.asarray(found["price_residual"])
    year, price = np.unravel_index(np.nan_to_num(abs(gaps), nan=np.inf).argmax(), gaps.shape)
    name, when = (
        economy.conditions[price][0],
        f"{axes.years[year - 1]:g}" if year else "the old steady state",
    )
    if not np.isfinite(gaps[year, price]):
        return (
            f"The national condition for {name} is {gaps[year, price]} in {when}. Check its "
            "function, and the moments that it reads."
        )
    return (
        f"No {name} was found that clears its condition in {when}, for the nation: the least "
        f"residual is {gaps[year, price]:.3g}, near {name} = {prices[year, price]:.4g}. "
        "Perhaps none does. Otherwise start the family nearer to it, or raise max_steps."
    )


def grid_warnings(
    layout: Layout, found: Mapping[str, Any], settings: Mapping[str, str] = diagnostics.SETTINGS
) -> list[str]:
    """The family's own warnings, for its worst cohort, and those of the strides."""
    messages = diagnostics.warnings(layout, found, settings)
    if (miss := np.asarray(found.get("stride_miss", 0.0))).max() > _NOTABLE_MISS:
        age = layout.ages[miss.argmax()]
        messages.append(
            f"The strides may be too long: at age {age}, a solved cohort's neighbours miss one of "
            f"its totals by {miss.max():.0%} of the largest. An effect that jumps at some age or "
            "in some year does that. Compare with cohort_stride=1 and reform_stride=1."
        )
    return messages


def warnings(economy: History, solution: Solution) -> list[str]:
    """Those of the grids, and signs of a horizon that is too short."""
    (years, _, _, regions), found = economy.calendar, solution.diagnostics
    messages = grid_warnings(Layout(economy.model._family()), found)
    for name in economy.reforms:
        news = np.asarray(economy.tables[f"{name}.year"] - economy.tables[f"{name}.notice"])
        for region in np.flatnonzero(np.isfinite(news) & (news > years[-1]))[:1]:
            messages.append(
                f"The horizon is too short for the reform {name}: {regions[region]!r} hears of it "
                f"in {news[region]:g}, after {years[-1]:g}, so it changes no moment. "
                "Raise the last year."
            )
    for place, (name, _) in enumerate(economy.conditions):
        before, last = np.asarray(found["last_prices"])[-2:, place]
        if abs(last - before) > _PRICE_DRIFT * abs(last) + 100 * economy.tolerance:
            messages.append(
                f"The horizon may be too short: in {years[-1]:g} the nation's {name} still moves, "
                f"from {before:.5g} to {last:.5g}, and is held fixed after that. Holding it for "
                f"that one year would leave a residual of {found['residual_if_held'][place]:.3g}. "
                "Raise the last year."
            )
    return messages
