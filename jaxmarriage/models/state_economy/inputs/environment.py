"""What a cohort takes as given over its life: tastes, prices, risks and the law.

Nothing here depends on the cohort's pool of singles, so it is built once for all passes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmarriage.models.state_economy.inputs.budget import Budget
from jaxmarriage.models.state_economy.inputs.fertility import BIRTH_AGES
from jaxmarriage.models.state_economy.inputs.grids import GROUPS
from jaxmarriage.models.state_economy.inputs.primitives import Primitives, Scalar
from jaxmarriage.numerics.grids.quadrature import tauchen

_COLLEGE_YEARS = 5.0
"""The years in which the effect of college on meetings falls by a factor of e."""


class Paths(NamedTuple):
    """The forces by year: first the old steady state, then each year from the surprise.

    `levy` is the flat tax on earnings that balances the budget, where one must be balanced.
    """

    quality_mean: Float[Array, " year"]
    wage_variance: Float[Array, " year"]
    gender_ratio: Float[Array, " year"]
    skill_premium: Float[Array, " year"]
    levy: Float[Array, " year"] | None = None

    def named(self) -> dict[str, Float[Array, " year"]]:
        return {name: path for name, path in self._asdict().items() if path is not None}


FORCE_NAMES = Paths._fields[:-1]


class Circumstances(NamedTuple):
    """What sets one year of a life apart from any other.

    Attributes:
        age: Years since entry.
        year: The calendar year, or that of the old steady state for all before it.
        unilateral: Whether one spouse can end a marriage.
        forces: Their levels.
        drift: Next year's change in mean quality.
    """

    age: Int[Array, "..."]
    year: Int[Array, "..."]
    unilateral: Bool[Array, "..."]
    forces: Paths
    drift: Float[Array, "..."]


class Tastes(NamedTuple):
    """The parameters that are the same at every age, laid out by type where they vary by it."""

    discount_factor: Scalar
    gross_return: Scalar
    risk_aversion: Scalar
    husband_weight: Scalar
    scale: Float[Array, " household"]
    work_cost: Scalar
    single_work_cost: Float[Array, " single"]
    wife_work_cost: Float[Array, " couple"]
    work_spread: Scalar
    divorce_cost: Float[Array, "sex couple"]
    divorce_spread: Scalar
    settlement: Float[Array, " sex"]
    match_density: Float[Array, " match"]
    odds_ratio: Scalar
    meeting_slope: Scalar
    keenness: Float[Array, " status"]
    college_cost_mean: Float[Array, " sex"]
    college_cost_sd: Float[Array, " sex"]
    single_terminal: Float[Array, " asset"]
    married_terminal: Float[Array, " asset"]


class Search(NamedTuple):
    """How readily singles of one age meet.

    Attributes:
        intercept: The log odds of a meeting in an empty pool.
        presence: The share of their meetings that those of each education attend.
    """

    intercept: Scalar
    presence: Float[Array, " education"]


class Year(NamedTuple):
    """One year of a cohort's life; a whole life has a leading axis of ages.

    Attributes:
        unilateral: Whether one spouse can end a marriage.
        search: How readily singles meet.
        quality: Match quality θ by couple type.
        transition: For each pair of educations, the chances of next year's child and match node.
        ceiling: The most that a single can hold; a couple can hold twice as much.
        next_ceiling: The same next year.
        singles: Budgets by wage shock, origin (single already, or just divorced) and assets.
        couples: Budgets by the wife's option (home, then work at each shock), his shock and assets.
    """

    unilateral: Bool[Array, ""]
    search: Search
    quality: Float[Array, " couple"]
    transition: Float[Array, "group state state"]
    ceiling: Scalar
    next_ceiling: Scalar
    singles: Budget
    couples: Budget


def force_paths(economy: Primitives) -> Paths:
    """The forces until the last cohort's last year, at the prices that `economy` gives."""
    years = np.arange(economy.steady_year, economy.last_year + economy.ages + 1)
    progress = jnp.clip((years - economy.force_origin) / economy.force_duration, 0.0, 1.0)
    forces = [getattr(economy, name) for name in FORCE_NAMES]
    stacked = jax.tree.map(lambda *x: jnp.stack(x)[:, None], *map(jax.tree.leaves, forces))
    every = jax.tree.unflatten(jax.tree.structure(economy.quality_mean), stacked)
    paths = Paths(*every.path(progress.at[0].set(0.0)))
    return with_prices(paths, skill_premium=economy.premium_path)


def with_prices(paths: Paths, **prices: Float[Array, " path_year"] | None) -> Paths:
    """Set the premium or the levy, and hold it at its last value beyond the horizon."""
    years, given = len(paths.skill_premium), {x: y for x, y in prices.items() if y is not None}
    return paths._replace(**{x: jnp.pad(y, (0, years - len(y)), "edge") for x, y in given.items()})


def match_nodes(economy: Primitives) -> Float[Array, " match"]:
    """The nodes z of match quality, in standard deviations from the mean."""
    return economy.quality_range * np.linspace(-1.0, 1.0, economy.match_nodes)


def ceiling(economy: Primitives, age: Int[Array, "..."] | np.ndarray | int) -> Array:
    """The most that a single can hold, `age` years after entry (Appendix D.4)."""
    return economy.asset_ceiling + economy.asset_ceiling_slope * age


def wage_level(economy: Primitives, age: Int[Array, "..."] | np.ndarray) -> Array:
    """The wage profile L(j), `age` years after entry."""
    constant, linear, quadratic = economy.wage_profile
    return constant + linear * age + quadratic * age**2


def efficiency(
    economy: Primitives, age: Array | np.ndarray, variance: Array
) -> Float[Array, "... shock"]:
    """Efficiency units at each wage shock (section 3.4)."""
    variance = variance[..., None]
    shock = jnp.sqrt(variance) * economy.grids.shocks - economy.wage_mean_correction * variance / 2
    return wage_level(economy, age)[..., None] * jnp.exp(shock)


def prices(forces: Paths) -> Float[Array, "... sex education"]:
    """The price of an efficiency unit, which is 1 for men without college."""
    one = jnp.ones_like(forces.skill_premium)
    by_sex = jnp.stack([one, forces.gender_ratio], axis=-1)
    return by_sex[..., None] * jnp.stack([one, forces.skill_premium], axis=-1)[..., None, :]


def net_earnings(
    economy: Primitives, forces: Paths, age: Array, year: Array
) -> tuple[Float[Array, "shock group"], Float[Array, "option shock group"]]:
    """Singles' and couples' earnings after tax; the wife's first option is to stay home."""

    def net(own: Array, spouse: Array, married: bool) -> Array:
        own, spouse = jnp.broadcast_arrays(own, spouse)
        owed = 0.0 if economy.tax is None else economy.tax(own, spouse, married, year)
        owed += 0.0 if forces.levy is None else forces.levy * (own + spouse)
        return (own + spouse - owed).reshape(*own.shape[:-2], GROUPS)

    wages = efficiency(economy, age, forces.wage_variance)[:, None, None] * prices(forces)
    hers = jnp.concatenate([jnp.zeros((1, 2)), wages[:, 1]])
    return net(wages, jnp.zeros(()), False), net(wages[:, 0, :, None], hers[:, None, None], True)


def by_couple(economy: Primitives, value: Array) -> Float[Array, " couple"]:
    """Flatten what broadcasts against (his education, her education, child, match node)."""
    return jnp.broadcast_to(value, (2, 2, 2, economy.match_nodes)).ravel()


def make_tastes(economy: Primitives) -> Tastes:
    """Lay the parameters out by type. Terminal values are those of section 3.5."""
    e, child = economy, np.arange(2.0)
    final = ceiling(e, e.ages) * e.grids.assets + e.terminal_shift
    cost = e.divorce_cost * (1 + e.college_divorce_cost * np.arange(2.0))
    bell = jnp.exp(-(match_nodes(e) ** 2) / 2)
    return Tastes(
        discount_factor=e.discount_factor,
        gross_return=1 + e.interest_rate,
        risk_aversion=e.risk_aversion,
        husband_weight=e.husband_weight,
        scale=jnp.append(jnp.tile(e.single_scale, GROUPS), by_couple(e, e.couple_scale[:, None])),
        work_cost=e.work_cost,
        single_work_cost=jnp.tile(e.work_cost + e.child_work_cost * child, GROUPS),
        wife_work_cost=by_couple(
            e, (1 - e.husband_weight) * e.work_cost + e.child_work_cost * child[:, None]
        ),
        work_spread=math.sqrt(2) * e.work_taste_sd,
        divorce_cost=jnp.stack(
            [by_couple(e, cost[:, None, None, None]), by_couple(e, cost[:, None, None])]
        ),
        divorce_spread=math.sqrt(2) * e.divorce_taste_sd,
        settlement=_settlement(e),
        match_density=bell / jnp.trapezoid(bell),
        odds_ratio=(e.homogamy / (1 - e.homogamy)) ** 2,
        meeting_slope=e.meeting_slope,
        keenness=1 + e.divorced_search * np.arange(2.0),
        college_cost_mean=e.college_cost_mean,
        college_cost_sd=e.college_cost_sd,
        single_terminal=final**e.single_terminal_power / e.single_terminal_divisor,
        married_terminal=e.married_terminal_level
        + final**e.married_terminal_power / e.married_terminal_divisor,
    )


def couple_transition(
    economy: Primitives, age: Array, drift: Scalar
) -> Float[Array, "group state state"]:
    """Births and the random walk of match quality (section 3.3).

    `drift` is next year's change in mean quality. Nodes move with the mean, so the part of the
    change that is not to reach existing marriages moves them between nodes, by at most one a year.
    """
    nodes, stay = match_nodes(economy), np.eye(economy.match_nodes)
    step = tauchen(nodes, nodes, economy.quality_step_ratio)
    walk = stay + economy.quality_shock_probability * (step - stay)
    shift = (
        (economy.quality_pass_through - 1) * drift / (economy.quality_sd * (nodes[1] - nodes[0]))
    )
    up = stay[np.minimum(np.arange(len(stay)) + 1, len(stay) - 1)] - stay
    walk = walk @ (stay + jnp.clip(shift, 0, 1) * up + jnp.clip(-shift, 0, 1) * up[::-1, ::-1])
    row = jnp.clip(age + economy.first_age - BIRTH_AGES[0], 0, len(BIRTH_AGES) - 1)
    birth = economy.birth_probability[row].reshape(GROUPS, 1, 1)
    child = birth * np.array([[-1.0, 1.0], [0.0, 0.0]]) + np.eye(2)
    return (child[:, :, None, :, None] * walk[:, None]).reshape(GROUPS, 2 * len(walk), -1)


def calendar(economy: Primitives, entry: Int[Array, "..."]) -> Int[Array, "... age"]:
    """The position in `Paths` of each year of a cohort's life."""
    return jnp.maximum(entry[..., None] + np.arange(economy.ages) - economy.steady_year, 0)


def circumstances(
    economy: Primitives, paths: Paths, entry: Int[Array, ""], reform: Scalar
) -> Circumstances:
    """By age, for the cohort that enters in `entry`, with unilateral divorce from `reform`."""
    ages, position = jnp.arange(economy.ages), calendar(economy, entry)
    last = len(paths.quality_mean) - 1
    forces = jax.tree.map(lambda path: path[jnp.minimum(position, last)], paths)
    following = paths.quality_mean[jnp.minimum(position + 1, last)]
    drift = jnp.where(position > 0, following - forces.quality_mean, 0.0)
    return Circumstances(
        ages, economy.steady_year + position, entry + ages >= reform, forces, drift
    )


def _settlement(economy: Primitives) -> Float[Array, " sex"]:
    """What each spouse takes from a divorce, for each unit of the couple's assets per head."""
    return 2 * jnp.stack([1 - economy.asset_split, economy.asset_split])


def _search(economy: Primitives, age: Array) -> Search:
    e, decades = economy, age / 10
    by_age = decades * (e.meeting_age_slope + e.meeting_age_curvature * decades)
    absence = e.college_meeting_delay * jnp.exp(-age / _COLLEGE_YEARS) * np.arange(2.0)
    return Search(e.meeting_intercept + by_age, jnp.exp(-absence))


def _quality(economy: Primitives, now: Circumstances) -> Float[Array, " couple"]:
    mean = now.forces.quality_mean + economy.quality_age_slope * now.age / 10
    return by_couple(economy, mean + economy.quality_sd * match_nodes(economy))


def make_year(economy: Primitives, now: Circumstances) -> Year:
    """Prices, risks and the law at one age."""
    assets, top = economy.grids.assets[:, None], ceiling(economy, now.age)
    holdings = jnp.stack([jnp.ones(GROUPS), jnp.repeat(_settlement(economy), 2)])[:, None] * assets
    single, couple = net_earnings(economy, now.forces, now.age, now.year)
    return Year(
        now.unilateral,
        _search(economy, now.age),
        _quality(economy, now),
        couple_transition(economy, now.age, now.drift),
        top,
        ceiling(economy, now.age + 1),
        Budget.at_points(single[:, None, None] + top * holdings, economy.cash_nodes),
        Budget.at_points(couple[:, :, None] + 2 * top * assets, economy.cash_nodes),
    )


def make_life(economy: Primitives, paths: Paths, entry: Int[Array, ""], reform: Scalar) -> Year:
    """Every year of the cohort that `circumstances` describes."""
    every = circumstances(economy, paths, entry, reform)
    return jax.vmap(lambda now: make_year(economy, now))(every)
