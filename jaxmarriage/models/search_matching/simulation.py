"""Lives drawn from the steady state."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmarriage.core import Panel, Solution
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching.market import meeting_chances

Codes = Int[Array, " person"]


class _Person(NamedTuple):
    """Positions in tables that are stacked by sex, men first."""

    sex: Codes
    age: Codes
    education: Codes
    wage_bin: Codes


class _Life(NamedTuple):
    """A person at the start of a period, once wages are drawn and before any choice."""

    person: _Person
    alive: Bool[Array, " person"]
    partner: _Person
    intact: Bool[Array, " person"]
    widowed: Bool[Array, " person"]
    wedding: Codes


def _by_sex(men: Array, women: Array, leading: tuple[int, ...]) -> Array:
    """Stack two tables, padding their leading axes with zeros to the same sizes."""

    def pad(table: Array) -> Array:
        widths = [(0, size - table.shape[axis]) for axis, size in enumerate(leading)]
        return jnp.pad(table, widths + [(0, 0)] * (table.ndim - len(leading)))

    return jnp.stack([pad(men), pad(women)])


def _pick(chances: Float[Array, "person choice"], draw: Float[Array, " person"]) -> Codes:
    """Invert the distribution function; one past the last choice means that none happened."""
    return (jnp.cumsum(chances, axis=-1) <= draw[:, None]).sum(-1)


def _choose(condition: Array, first: _Person, second: _Person) -> _Person:
    return _Person(*(jnp.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def simulate(solution: Solution, key: PRNGKeyArray, n: int) -> Panel:
    """Follow `n` entrants until they exit; their person-periods sample the whole population.

    Partners come from the equilibrium pool of singles and are not in the panel themselves.
    `utility` is the period's flow, including the person's share of the couple's shock.
    """
    model = solution.model
    periods, bins = max(model.men.periods, model.women.periods), model.wage_bins
    levels = len(model.men.education)
    transition, wage, reservation = (
        _by_sex(solution[f"{name}_men"], solution[f"{name}_women"], (periods,))
        for name in ("transition", "wage", "reservation")
    )
    his = meeting_chances(solution.meeting_rates, solution.searchers_women)
    hers = meeting_chances(solution.meeting_rates.T, solution.searchers_men)
    meetings = jnp.cumsum(_by_sex(his, hers, (periods, periods * levels * bins)), axis=-1)

    def grow(person: _Person, draw: Array) -> tuple[_Person, Array]:
        wage_bin = _pick(transition[person], draw)
        older = jnp.minimum(person.age + 1, periods - 1)
        return person._replace(age=older, wage_bin=wage_bin % bins), wage_bin < bins

    def live(life: _Life, period: tuple[Array, PRNGKeyArray]) -> tuple[_Life, dict[str, Array]]:
        age, key = period
        meet, taste, work, own_luck, partner_luck = jax.random.uniform(key, (5, n))
        person, woman = life.person, life.person.sex == 1
        match = jnp.where(
            woman, *(jnp.searchsorted(meetings[s, age], meet, "right") for s in (1, 0))
        )
        met = ~life.intact & ~life.widowed & (match < meetings.shape[-1])
        traits = jnp.unravel_index(match.astype(int), (periods, levels, bins))
        partner = _choose(life.intact, life.partner, _Person(1 - person.sex, *traits))
        couple = (*_choose(woman, partner, person)[1:], *_choose(woman, person, partner)[1:])

        noise = jax.scipy.special.logit(taste)
        new_shock = model.marriage_shock_scale * (noise - model.marriage_cost)
        shock = jnp.where(life.intact, model.divorce_shock_scale * noise, new_shock)
        married = (life.intact | met) & (solution.surplus[couple] + shock > 0)
        wedding = jnp.where(life.intact, life.wedding, age)

        chances = solution.hours_probability[(slice(None), *couple)].T
        hours = _pick(chances[:, :-1], work)
        # In a nested logit, the best level's surplus plus its shock is S̄ plus the nest's shock.
        shock -= model.hours_shock_scale * jnp.log(chances[jnp.arange(n), hours])
        share = jnp.where(woman, model.wife_share, 1 - model.wife_share)
        together = reservation[person] + share * (solution.flow_surplus[hours, *couple] + shock)

        def if_married(value: Array) -> Array:
            return jnp.where(married, value, jnp.nan)

        row = {
            "present": life.alive,
            "age": jnp.full(n, model.men.entry_age + model.men.period_years * age),
            "wage": wage[person],
            "wage_bin": person.wage_bin,
            "married": married,
            "widowed": life.widowed,
            "partner_id": if_married(n + jnp.arange(n) * periods + wedding),
            "partner_age": if_married(model.men.entry_age + model.men.period_years * partner.age),
            "partner_education": jnp.where(married, partner.education, -1),
            "partner_wage": if_married(wage[partner]),
            "partner_wage_bin": if_married(partner.wage_bin),
            "wife_hours": if_married(jnp.array(model.hours, dtype=float)[hours]),
            "utility": jnp.where(married, together, jnp.log(wage[person])),
        }
        person, survives = grow(person, own_luck)
        partner, partner_survives = grow(partner, partner_luck)
        fate = married & partner_survives, married & ~partner_survives
        return _Life(person, life.alive & survives, partner, *fate, wedding), OrderedDict(row)

    entry_key, life_key = jax.random.split(key)
    entrants = jnp.stack([solution.population_men[0], solution.population_women[0]])
    entry = jax.random.choice(entry_key, entrants.size, (n,), p=entrants.ravel() / entrants.sum())
    sex, education, wage_bin = jnp.unravel_index(entry.astype(int), entrants.shape)
    zero, no = jnp.zeros(n, int), jnp.zeros(n, bool)
    person = _Person(sex, zero, education, wage_bin)
    waves = jnp.arange(periods)
    start = _Life(person, ~no, person, no, no, zero)
    rows = jax.lax.scan(live, start, (waves, jax.random.split(life_key, periods)))[1]
    columns = {"sex": sex, "education": education, **{name: x.T for name, x in rows.items()}}
    present = columns.pop("present")
    labels = model.men.education
    categories = {"sex": SEXES, "education": labels, "partner_education": labels}
    return Panel(columns, waves, "wave", present, categories)
