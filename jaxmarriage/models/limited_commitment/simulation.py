"""Simulated lives of women (section 4.3), with love and assets off the grids."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmarriage.core import Panel, Solution
from jaxmarriage.models.limited_commitment import environment
from jaxmarriage.models.limited_commitment.arrays import unpack
from jaxmarriage.models.limited_commitment.policy import (
    couple_spending,
    single_spending,
    surplus_at,
)

# Each woman compares surpluses at every power node, so lives are drawn in blocks.
_BLOCK = 2000


class _Woman(NamedTuple):
    married: Bool[Array, ""]
    state: Int[Array, ""]
    power: Float[Array, ""]
    love: Float[Array, ""]
    assets: Float[Array, ""]


def simulate(solution: Solution, key: PRNGKeyArray, n: int) -> Panel:
    """Follow `n` women from the model's starting couple. A woman's draws do not depend on `n`."""
    model = solution.model
    periods = jnp.arange(model.periods, dtype=jnp.int32)

    def life(person: Array) -> dict[str, Array]:
        uniform_key, normal_key = jax.random.split(jax.random.fold_in(key, person))
        uniforms = jax.random.uniform(uniform_key, (model.periods + 1, 5))
        shocks = model.love_sd * jax.random.normal(normal_key, (model.periods,)) * (periods > 0)
        state = _draw(environment.start_state(model), uniforms[-1, 0])
        start = (jnp.array(True), state, model.start_power, model.start_love, model.start_assets)
        draws = (periods, shocks, uniforms[:-1])
        return jax.lax.scan(lambda her, x: _live(solution, her, *x), _Woman(*start), draws)[1]

    blocks = -(-n // _BLOCK)
    people = jnp.arange(blocks * min(n, _BLOCK)).reshape(blocks, -1)
    lives = jax.lax.map(jax.vmap(life), people)
    categories = {
        name: labels
        for name, labels in model.labels().items()
        if name in ("choice", "woman_state", "man_state") and len(labels) > 1
    }
    columns = {name: lives[name].reshape(-1, model.periods)[:n] for name in (*COLUMNS, *categories)}
    return Panel(columns, periods, "period", categories=categories)


COLUMNS = (
    *("married", "divorce", "wedding", "power", "love", "assets", "savings", "spending"),
    *("woman_private", "man_private", "public"),
)


def _draw(probabilities: Float[Array, " n"], uniform: Float[Array, ""]) -> Int[Array, ""]:
    return (jnp.cumsum(probabilities)[:-1] <= uniform).sum(dtype=jnp.int32)


def _bargain(
    solution: Solution, her: _Woman, period: Array, shock: Array, uniforms: Float[Array, " 3"]
) -> _Woman:
    """Let a wife keep, renegotiate or end her marriage, and a single woman meet and marry."""
    model, married = solution.model, her.married
    situation = environment.situation_at(model, her.state, None, period)
    divided = jnp.stack(model.divide(her.assets, situation)[::-1])
    pair = _draw(environment.paired_state(model, "women", situation), uniforms[0])
    weight, brought, pooled = environment.partners(
        model, "women", her.assets, environment.situation_at(model, pair, None, period)
    )
    partner = _draw(weight, uniforms[1])
    meets = uniforms[2] < environment.meeting_probabilities(model)[period]

    state = jnp.where(married, her.state, pair)
    love = jnp.where(married, her.love, 0.0) + shock
    joint = jnp.where(married, her.assets, pooled[partner])
    apart = jnp.where(married, divided, brought[:, partner])
    stay, alone = unpack(solution, "stay_value"), unpack(solution, "single_value")
    surplus, _ = surplus_at(
        model, stay, alone, period, state, love, joint, apart, married * model.divorce_cost
    )
    old, new = model.bargain(surplus, her.power[None]), model.wed(surplus)
    together = jnp.where(married, old.margin[0] >= 0, meets & (new.margin[0] >= 0))
    power = jnp.where(married, old.power[0], new.power[0])
    return _Woman(together, state, power, love, jnp.where(together, joint, apart[1]))


def _live(
    solution: Solution, before: _Woman, period: Array, shock: Array, uniforms: Float[Array, " 5"]
) -> tuple[_Woman, dict[str, Array]]:
    """One period: bargain, choose, spend, and draw the next state."""
    model = solution.model
    her = _bargain(solution, before, period, shock, uniforms[:3])
    couple = couple_spending(solution, period, her.state, her.power, her.love, her.assets)
    single = single_spending(solution, "women", period, her.state, her.assets)
    single = single._replace(private=jnp.stack([0 * single.private[0], single.private[0]]))
    plan = jax.tree.map(lambda a, b: jnp.where(her.married, a, b), couple, single)
    choice = _draw(plan.probability, uniforms[3])
    _, savings, spending, private = (x[..., choice] for x in plan)

    situation = environment.situation_at(model, her.state, choice, period)
    moves = [environment.next_state(model, situation, who) for who in (None, "women")]
    state = _draw(jnp.where(her.married, moves[0], moves[1]), uniforms[4])
    woman_state, man_state = jnp.divmod(her.state, len(model.states("men")))
    record = {
        "married": her.married,
        "divorce": before.married & ~her.married,
        "wedding": her.married & ~before.married,
        "power": jnp.where(her.married, her.power, jnp.nan),
        "love": jnp.where(her.married, her.love, jnp.nan),
        "assets": her.assets,
        "savings": savings,
        "spending": spending,
        "woman_private": private[1],
        "man_private": jnp.where(her.married, private[0], jnp.nan),
        "public": spending - private.sum(),
        "choice": choice,
        "woman_state": woman_state,
        "man_state": jnp.where(her.married, man_state, -1),
    }
    return her._replace(state=state, assets=savings), record
