"""Simulated lives, drawn from the same chances that move the model's mass.

Assets, wage shocks and match quality lie on the model's nodes, so a panel's averages converge to
the model's moments exactly. Partners are drawn from the equilibrium pool, and are not followed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxmarriage.core import InputError, Panel, Solution, stop_gradient
from jaxmarriage.core.transforms.tracing import where
from jaxmarriage.models.state_economy.inputs import environment
from jaxmarriage.models.state_economy.inputs.environment import Paths, Search, Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import (
    GROUPS,
    SINGLE_TYPES,
    Stencil,
    locate_assets,
)
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import entry_years, make_frame, schedules
from jaxmarriage.models.state_economy.lanes.setting import entrants_assets
from jaxmarriage.models.state_economy.results.moments import EDUCATIONS, SEXES
from jaxmarriage.models.state_economy.year import market
from jaxmarriage.models.state_economy.year.distribution import enter
from jaxmarriage.models.state_economy.year.household import cash_and_ceiling
from jaxmarriage.models.state_economy.year.values import Policy, solve_values

NEVER_MARRIED, MARRIED, DIVORCED = range(3)
_Code = Int[Array, ""]


class _Person(NamedTuple):
    sex: _Code
    education: _Code
    status: _Code
    asset_node: _Code
    child: _Code
    spouse_education: _Code
    match_node: _Code

    def as_couple(self, nodes: int) -> tuple[_Code, _Code]:
        """The couple's group and type."""
        his, hers = _by_sex(self.sex, self.education, self.spouse_education)
        group = 2 * his + hers
        return group, (2 * group + self.child) * nodes + self.match_node


def _by_sex(sex: _Code, own: Array, other: Array) -> tuple[Array, Array]:
    """The man's and the woman's, of a person's own and their partner's."""
    return jnp.where(sex == 0, own, other), jnp.where(sex == 0, other, own)


def _draw(chances: Float[Array, " outcome"], uniform: Array) -> _Code:
    """An outcome, or one past the last if the chances sum to less than the draw."""
    return (jnp.cumsum(chances) <= uniform).sum()


def _lottery(stencil: Stencil, point: _Code, uniform: Array) -> _Code:
    upper = uniform < jnp.asarray(stencil.weights)[1, point]
    return (jnp.asarray(stencil.rows)[0, point] + upper).astype(int)


def _meet(
    economy: Primitives,
    tastes: Tastes,
    search: Search,
    policy: Policy,
    pool: Array,
    person: _Person,
    luck: Array,
) -> _Person:
    """A single's search, which may end in a wedding."""
    grids, sex = economy.grids, person.sex
    node = _lottery(grids.meeting_shares, person.asset_node, luck[0])
    own = 4 * node + 2 * person.education + person.child
    rates, singles = market.partners(market.meeting_rates(tastes, search, pool), pool)
    rates *= jnp.where(person.status == DIVORCED, tastes.keenness[1], 1.0)
    other = _draw(jnp.where(sex == 0, rates[own], rates[:, own]) * singles[1 - sex], luck[1])
    man, woman = _by_sex(sex, own, other)
    shares = market.wedding_shares(tastes, policy.threshold[man * len(rates) + woman, None])
    match = _draw(shares[:, 0], luck[2])
    wed = person._replace(
        status=jnp.asarray(MARRIED),
        asset_node=_lottery(grids.pooled_shares, node * len(pool) + other // 4, luck[3]),
        child=jnp.maximum(person.child, other % 2),
        spouse_education=other // 2 % 2,
        match_node=match,
    )
    return where((other < len(rates)) & (match < economy.match_nodes), wed, person)


def _live(
    economy: Primitives,
    tastes: Tastes,
    given: tuple[Year, Policy, Array, Float[Array, "shock sex education"]],
    person: _Person,
    luck: Float[Array, " 11"],
) -> tuple[_Person, dict[str, Array]]:
    """One year of one life."""
    (year, policy, pool, wages), grids = given, economy.grids
    nodes, matches, sex = economy.asset_nodes, economy.match_nodes, person.sex
    was_married = person.status == MARRIED
    parts = was_married & (
        luck[4] < policy.parting[person.asset_node, person.as_couple(matches)[1]]
    )
    stays = person._replace(status=jnp.where(parts, DIVORCED, MARRIED))
    person = where(
        was_married, stays, _meet(economy, tastes, year.search, policy, pool, person, luck)
    )
    married, asset = person.status == MARRIED, person.asset_node

    shocks = [_draw(jnp.asarray(grids.shock_weights[:-1]), luck[i]) for i in (5, 6)]
    his, hers = _by_sex(sex, *shocks)
    group, couple = person.as_couple(matches)
    wife_works = luck[7] >= policy.choices.home[hers, his, asset, couple]
    option = jnp.where(wife_works, 1 + hers, 0)
    together = ((option * economy.wage_nodes + his) * nodes + asset) * GROUPS + group
    alone = ((2 * shocks[0] + parts) * nodes + asset) * GROUPS + 2 * sex + person.education
    rows = (
        _lottery(year.couples.lottery(), together, luck[8]),
        _lottery(year.singles.lottery(), alone, luck[8]),
    )
    cash_node = jnp.where(married, *rows) % economy.cash_nodes
    kind = jnp.where(married, SINGLE_TYPES + couple, 4 * sex + 2 * person.education + person.child)
    saving = policy.choices.saving[kind, cash_node]
    cash, top = cash_and_ceiling(year)

    holding = jnp.where(married, 2.0, jnp.where(parts, tastes.settlement[sex], 1.0))
    works = ~married | (sex == 0) | wife_works
    seen = {
        "status": person.status,
        "married": married,
        "child": person.child,
        "spouse_education": jnp.where(married, person.spouse_education, -1),
        "match_quality": jnp.where(married, year.quality[couple], jnp.nan),
        "employed": works,
        "earnings": works * wages[shocks[0], sex, person.education],
        "household_assets": holding * year.ceiling * jnp.asarray(grids.assets)[asset],
        "household_consumption": cash[kind, cash_node]
        - top[kind, 0] * saving / tastes.gross_return,
    }
    place = locate_assets(saving, nodes)
    family = _draw(year.transition[group, couple % (2 * matches), :-1], luck[9])
    following = person._replace(
        asset_node=(place.below + (luck[10] < place.weight)).astype(int),
        child=jnp.where(married, family // matches, person.child),
        match_node=family % matches,
    )
    return following, seen


def _cohort(
    economy: Primitives,
    paths: Paths,
    pools: Float[Array, "tree lane age meeting single"],
    entry: Int[Array, ""],
    key: PRNGKeyArray,
    size: int,
) -> dict[str, Array]:
    """The lives of one cohort, through each lane that some state's history passes."""
    tastes, ages = environment.make_tastes(economy), jnp.arange(economy.ages)
    trees, lanes = schedules(economy)
    lanes = lanes[:, entry - entry_years(economy)[0]]
    pools = pools.reshape(-1, *pools.shape[2:])
    keys = jax.random.split(key, 4)
    state = jax.random.choice(
        keys[0], len(lanes), (size,), p=economy.population / economy.population.sum()
    )
    sex = jax.random.bernoulli(keys[1], shape=(size,)).astype(int)
    first_luck = jax.random.uniform(keys[2], (size,))
    luck = jax.random.uniform(keys[3], (economy.ages, size, 11))
    forces = jax.tree.map(lambda path: path[environment.calendar(economy, entry)], paths)
    wages = environment.efficiency(economy, ages, forces.wage_variance)[..., None, None]
    wages = wages * environment.prices(forces)[:, None]

    def follow(lane: Array, people: _Person, seen: dict | None) -> tuple[_Person, dict]:
        own = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[lane], trees)
        life = environment.make_life(economy, paths, own.entry, own.reform[0])
        policy = solve_values(economy.grids, tastes, life, pools[lane], own.first_age)
        inside = (lanes[state] == lane).T
        assets = entrants_assets(economy)[lane // make_frame(economy).capacity]
        entrants = enter(tastes, assets, policy.values.single[0])[0].reshape(-1, 2, 2, 2)[..., 0]
        kind = jax.vmap(lambda s, u: _draw(entrants[:, s].ravel()[:-1], u))(sex, first_luck)
        people = where(inside[0], people._replace(education=kind % 2, asset_node=kind // 2), people)

        def step(people: _Person, inputs: tuple) -> tuple[_Person, dict]:
            given, luck, inside, before = inputs
            following, now = jax.vmap(lambda *x: _live(economy, tastes, given, *x))(people, luck)
            return where(inside, following, people), where(inside, now, before or now)

        return jax.lax.scan(step, people, ((life, policy, pools[lane], wages), luck, inside, seen))

    def next_lane(carry: tuple) -> tuple:
        lane, *rest = carry
        return jnp.where(lanes > lane, lanes, len(pools)).min(), *follow(lane, *rest)

    people = _Person(sex, *[jnp.zeros(size, int)] * 6)
    shapes = jax.eval_shape(follow, lanes.min(), people, None)[1]
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    # A lane comes after its parent, so visiting lanes in order follows each life through time.
    _, people, seen = jax.lax.while_loop(
        lambda carry: carry[0] < len(pools), next_lane, (lanes.min(), people, blank)
    )
    return {
        "state": state,
        "cohort": jnp.full(size, entry),
        "sex": sex,
        "education": people.education,
        "year": jnp.broadcast_to(entry + ages, (size, economy.ages)),
        **{name: column.T for name, column in seen.items()},
    }


def simulate(solution: Solution, key: PRNGKeyArray, n: int, cohorts: Sequence[int] | None) -> Panel:
    """Draw `n` whole lives, spread evenly over `cohorts` and by population over states."""
    solution = stop_gradient(solution)
    economy: Primitives = solution.model
    years, paths = chosen_cohorts(economy, cohorts), environment.force_paths(economy)
    if economy.price_mode == "cleared":
        paths = environment.with_prices(paths, skill_premium=solution.skill_premium)
    paths = environment.with_prices(paths, levy=solution.arrays.get("levy"))
    pools = solution.guess.warm.under(schedules(economy)[0].name).pools
    size = math.ceil(n / len(years))
    columns = jax.lax.map(
        lambda x: _cohort(economy, paths, pools, x[0], x[1], size),
        (jnp.asarray(years, int), jax.random.split(key, len(years))),
    )
    fixed = ("state", "cohort", "sex", "education", "year")
    columns = {name: columns[name].swapaxes(0, 1) for name in (*fixed, *columns)}
    return panel(economy, {name: x.reshape(-1, *x.shape[2:])[:n] for name, x in columns.items()})


def chosen_cohorts(
    economy: Primitives, cohorts: Sequence[int] | None
) -> Int[np.ndarray, " cohort"]:
    """The years of entry to simulate; by default all in the moments."""
    (first, last), known = economy.moment_years, entry_years(economy)
    years = np.arange(first - economy.ages + 1, last + 1) if cohorts is None else np.ravel(cohorts)
    if not years.size or not np.isin(years, known).all():
        raise InputError(
            f"cohorts = {cohorts!r} must be years of entry from {known[0]} to {known[-1]}."
        )
    return years


def panel(economy: Primitives, columns: dict[str, Array]) -> Panel:
    """Lives, with the labels of their codes."""
    return Panel(
        columns,
        np.arange(economy.first_age, economy.last_age + 1),
        "age",
        categories={
            "state": economy.places,
            "sex": SEXES,
            "education": EDUCATIONS,
            "spouse_education": EDUCATIONS,
            "status": ("never married", "married", "divorced"),
        },
    )
