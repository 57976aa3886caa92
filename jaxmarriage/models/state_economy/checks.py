"""Checks of an economy's inputs before a solve, and of its results afterwards."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarriage.cohorts.tree.plan import check_fits_somewhere
from jaxmarriage.cohorts.tree.schedule import room_for_reforms
from jaxmarriage.core import Constraint, InputError, Solution
from jaxmarriage.models.state_economy.inputs import environment
from jaxmarriage.models.state_economy.inputs.places import BY_STATE
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import calendars, entry_years, make_frame, needs

_CEILING_SHARE = 0.01
_PRICE_DRIFT = 5e-4
"""A premium that still moves by this share a year at the horizon's end has not settled."""


def check_settings(economy: Primitives) -> None:
    """Raise for ages, years, shapes or sizes that cannot work."""
    ages, years = (economy.first_age, economy.last_age), (economy.steady_year, economy.last_year)
    if economy.ages < 2 or economy.last_year < economy.surprise_year:
        raise InputError(
            f"Ages run over {ages} and years over {years}. Put last_age after first_age, and "
            "last_year at or after surprise_year."
        )
    for name in (
        "college_age",
        "event_college_age",
        "never_married_age",
        "divorced_ages",
        "working_ages",
    ):
        _check_range(economy, name, ages, "first_age and last_age")
    for name in ("moment_years", "event_years", "asset_years"):
        _check_range(economy, name, years, "surprise_year − 1 and last_year")
    shapes = dict.fromkeys(BY_STATE, ((len(economy.places),), "state"))
    shapes |= dict.fromkeys(
        ("skill_demand", "premium_path", "revenue_path"),
        ((years[1] - years[0] + 1,), f"year of {years}"),
    )
    for name, (shape, unit) in shapes.items():
        value = getattr(economy, name)
        if value is not None and value.shape != shape:
            raise InputError(
                f"{name} has shape {value.shape}. Give one value for each {unit}: {shape[0]}."
            )
    for name in ("reform_capacity", "cohort_batch", "state_batch"):
        if not isinstance(getattr(economy, name), int | None):
            raise InputError(f"{name} = {getattr(economy, name)!r} must be a whole number.")
    if not isinstance(economy.derivative_tolerance, int | float | None):
        raise InputError(
            f"derivative_tolerance = {economy.derivative_tolerance!r} must be a number, or None."
        )
    if economy.tax is not None and not callable(economy.tax):
        raise InputError(
            f"tax = {economy.tax!r} is not a function. "
            "Give tax(earnings, spouse_earnings, married, year)."
        )
    check_fits_somewhere(make_frame(economy), needs(economy))


def _check_range(economy: Primitives, name: str, limits: tuple[int, int], source: str) -> None:
    value = getattr(economy, name)
    pair = (value, value) if name.endswith("age") else value
    whole = isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(x, int) for x in pair)
    if not whole or not limits[0] <= pair[0] <= pair[1] <= limits[1]:
        kind = "a whole number" if name.endswith("age") else "a (first, last) pair of whole numbers"
        raise InputError(f"{name} = {value!r} must be {kind} within {limits}, which {source} set.")


def constraints(economy: Primitives) -> dict[str, Constraint]:
    """The joint conditions on parameters."""
    reform, notice, first, last = (
        economy.reform_year,
        economy.reform_notice,
        economy.surprise_year,
        economy.last_year,
    )
    inside = (reform - notice >= first) & (reform <= last) & (reform % 1 == 0) & (notice % 1 == 0)
    profile = environment.wage_level(economy, np.arange(economy.ages))
    found = {
        "reform within the horizon": Constraint(
            inside | (reform == jnp.inf),
            f"Give whole years, with the reform and its announcement in {first}–{last}, "
            "or inf for never.",
            {"state": np.array(economy.places), "reform_year": reform, "reform_notice": notice},
        ),
        **room_for_reforms(make_frame(economy), calendars(economy)),
        "somebody lives somewhere": Constraint(
            economy.population.sum() > 0, "Give some state a positive population."
        ),
        "positive wages": Constraint(
            profile > 0,
            "Change wage_profile, so that it is positive at every age.",
            {"age": economy.first_age + np.arange(economy.ages), "wage": profile},
        ),
        "entrants within the ceiling": Constraint(
            economy.initial_assets_cap <= economy.asset_ceiling,
            "Raise asset_ceiling, or lower initial_assets_cap.",
            {
                "initial_assets_cap": economy.initial_assets_cap,
                "asset_ceiling": economy.asset_ceiling,
            },
        ),
    }
    if economy.tax is not None:
        least = _least_net_earnings(economy)
        found["earnings left after tax"] = Constraint(
            least > 0, "Make tax less than a household's earnings.", {"least net earnings": least}
        )
    return found


def _least_net_earnings(economy: Primitives) -> jax.Array:
    paths = environment.force_paths(economy)

    def least(forces: environment.Paths, year: jax.Array, age: jax.Array) -> jax.Array:
        single, couple = environment.net_earnings(economy, forces, age, year)
        return jnp.minimum(single.min(), couple.min())

    years = economy.steady_year + jnp.arange(len(paths.quality_mean))
    by_age = jax.vmap(least, (None, None, 0))
    return jax.vmap(by_age, (0, 0, None))(paths, years, jnp.arange(economy.ages)).min()


def explain_failure(economy: Primitives, solution: Solution) -> str:
    """Name the market that did not clear."""
    state, cohort, age, residual = np.asarray(solution.worst_market)
    if residual > economy.tolerance:
        remedy = (
            "Raise max_steps, or loosen tolerance."
            if np.isfinite(residual)
            else "Check the parameters."
        )
        return (
            f"The marriage market did not clear in {economy.places[int(state)]}, for the cohort "
            f"that enters in {entry_years(economy)[int(cohort)]}, "
            f"at age {economy.first_age + int(age)}: its residual is {residual:.3g}. {remedy}"
        )
    by_year = np.nan_to_num(np.asarray(solution.price_residual), nan=np.inf)
    gaps = np.asarray(solution.diagnostics.get("budget_residual", np.zeros(1)))
    if abs(gaps).max() >= by_year.max():
        year = abs(gaps).argmax()
        return (
            f"No levy balanced the nation's budget in {economy.steady_year + year}: revenue misses "
            f"its target by {gaps[year]:.3g} of earnings. Lower revenue_path, or change the tax."
        )
    return (
        f"The labour market did not clear in {economy.steady_year + by_year.argmax()}: the log "
        f"premium is off by {by_year.max():.3g}. Raise max_steps, "
        "or approach the change in smaller steps with guess=."
    )


def ceiling_warnings(economy: Primitives, solution: Solution) -> list[str]:
    """Report mass that piles up at the asset ceiling."""
    shares = np.nan_to_num([solution.age_at_ceiling_singles, solution.age_at_ceiling_couples])
    if shares.max() <= _CEILING_SHARE:
        return []
    place = np.unravel_index(shares.argmax(), shares.shape)
    year = f" in {economy.steady_year + place[1]}" if shares.ndim == 3 else ""
    return [
        f"{shares.max():.0%} of {('singles', 'couples')[place[0]]} "
        f"aged {economy.first_age + place[-1]}{year} save up to the asset ceiling, so the "
        "results depend on it. Raise asset_ceiling_slope."
    ]


def horizon_warnings(economy: Primitives, solution: Solution) -> list[str]:
    """Warn if cleared prices, which are held fixed beyond the horizon, would still be moving."""
    if economy.skill_demand is None:
        return []
    drift = np.abs(np.diff(np.log(np.asarray(solution.skill_premium))))[-3:].mean()
    end = float(economy.force_origin + economy.force_duration)
    if drift <= _PRICE_DRIFT and economy.last_year >= end:
        return []
    return [
        f"The horizon may be too short: in {economy.last_year} the premium moves by {drift:.2%} "
        f"a year, and the forces move until {end:.0f}. Prices are held fixed beyond the horizon. "
        "Raise last_year."
    ]
