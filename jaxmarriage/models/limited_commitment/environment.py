"""The model's hooks for budgets, states and partners, tabulated on the grids.

A `state` is a pair: the woman's state and the man's, hers varying slowest. Singles are kept on
the same axis, and ignore the absent partner's half of it.

The `household` axis holds couples at each power node, then single men, then single women. All
face the same kind of problem, so one compiled step serves them.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmarriage.core import InputError
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.models.limited_commitment.grids import asset_grid
from jaxmarriage.models.limited_commitment.spouse import Situation

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


class Environment(NamedTuple):
    """What households take as given. Each array has a leading period axis outside the recursion.

    Attributes:
        cash: Resources M, for each kind of household: couples, single men and single women.
        transition: Probabilities of the next state.
        divided: Each spouse's assets on divorce.
        meeting: The probability p of meeting someone.
        pairing: Probabilities of the pair's state, given that of the single who meets.
        partner_weight: Probabilities of the partner's asset nodes. If partners bring equal
            assets, both sexes face the same meetings, and the `seeker` axis has one entry.
        brought: The assets that each sex brings to a meeting.
        pooled: The new household's assets.
    """

    cash: Float[Array, "... kind state choice assets"]
    transition: Float[Array, "... kind state choice state"]
    divided: Float[Array, "... sex state assets"]
    meeting: Float[Array, "..."]
    pairing: Float[Array, "... sex state state"]
    partner_weight: Float[Array, "... state seeker partner assets"]
    brought: Float[Array, "... sex state seeker partner assets"]
    pooled: Float[Array, "... state seeker partner assets"]


def by_household(
    model: "LimitedCommitment", table: Float[Array, "kind ..."]
) -> Float[Array, "household ..."]:
    """Repeat the couples' entry for each power node."""
    couples = jnp.broadcast_to(table[:1], (model.power_nodes, *table.shape[1:]))
    return jnp.concatenate([couples, table[1:]])


def state_count(model: "LimitedCommitment") -> int:
    """The number of pairs of states."""
    return len(model.states("women")) * len(model.states("men"))


def situation_at(
    model: "LimitedCommitment",
    state: Int[ArrayLike, ""],
    choice: Int[ArrayLike, ""] | None = None,
    period: Int[Array, ""] | None = None,
) -> Situation:
    """A couple's situation, from positions on the state and choice axes."""
    hers, his = jnp.divmod(state, len(model.states("men")))
    return Situation(
        jnp.asarray(model.states("women"), float)[hers],
        jnp.asarray(model.states("men"), float)[his],
        None if choice is None else jnp.asarray(model.choices(), float)[choice],
        period,
    )


def tabulate(
    model: "LimitedCommitment",
    function: Callable[[Situation], Any],
    period: Int[Array, ""] | None = None,
    *,
    by_choice: bool = True,
) -> Any:
    """Evaluate a function of a couple's situation on leading axes of state and choice."""

    def in_state(state: Array) -> Any:
        if not by_choice:
            return function(situation_at(model, state, None, period))
        return jax.vmap(lambda choice: function(situation_at(model, state, choice, period)))(
            jnp.arange(len(model.choices()))
        )

    return jax.vmap(in_state)(jnp.arange(state_count(model)))


def own_state(model: "LimitedCommitment", sex: Sex, situation: Situation) -> Float[Array, " own"]:
    """Certainty of the state that this member is in."""
    states = jnp.asarray(model.states(sex), float)
    return (states == situation.state(sex)).reshape(len(states), -1).all(-1).astype(float)


def _pair(
    model: "LimitedCommitment", hook: str, probabilities: Callable[[Sex], ArrayLike]
) -> Float[Array, " state"]:
    """The probabilities of pairs of states that are drawn independently."""
    his, hers = (jnp.asarray(probabilities(sex), float) for sex in SEXES)
    for sex, drawn in zip(SEXES, (his, hers), strict=True):
        if drawn.shape != (len(model.states(sex)),):
            raise InputError(
                f"{hook} returned shape {drawn.shape} for {sex}. Return one probability for each "
                f"of states({sex!r}) = {tuple(model.states(sex))}."
            )
    return jnp.outer(hers, his).ravel()


def start_state(model: "LimitedCommitment") -> Float[Array, " state"]:
    """The distribution of the first couples' states."""
    return _pair(model, "start_states", model.start_states)


def next_state(
    model: "LimitedCommitment", couple: Situation, single: Sex | None = None
) -> Float[Array, " state"]:
    """The distribution of next period's state, for the couple or for one of them alone."""
    seen = couple if single is None else couple.alone(single)

    def moves(sex: Sex) -> ArrayLike:
        return model.transition(sex, seen) if sex in seen.members else own_state(model, sex, couple)

    return _pair(model, "transition", moves)


def paired_state(model: "LimitedCommitment", sex: Sex, couple: Situation) -> Float[Array, " state"]:
    """The distribution of the pair's state when a single of that sex meets someone."""
    partner = model.partner_states(sex, couple.alone(sex))
    return _pair(
        model, "partner_states", lambda s: own_state(model, s, couple) if s == sex else partner
    )


def partners(
    model: "LimitedCommitment", sex: Sex, assets: Float[Array, ""], couple: Situation
) -> tuple[Float[Array, " partner"], Float[Array, "sex partner"], Float[Array, " partner"]]:
    """The weight of each partner whom a single may meet, both sexes' assets, and their pool."""
    drawn = model.partner_assets(sex, assets, couple.alone(sex)) or (assets[None], jnp.ones(1))
    theirs, weight = (jnp.asarray(x, float) for x in drawn)
    if theirs.ndim != 1 or theirs.shape != weight.shape:
        raise InputError(
            f"partner_assets returned shapes {theirs.shape} and {weight.shape}. "
            "Return two vectors of one length: the partner's assets and their probabilities."
        )
    own = jnp.broadcast_to(assets, theirs.shape)
    his, hers = (own, theirs) if sex == "men" else (theirs, own)
    pooled = jax.vmap(lambda a, b: model.pool(a, b, couple))(hers, his)
    return weight, jnp.stack([his, hers]), pooled


def meeting_probabilities(model: "LimitedCommitment") -> Float[Array, " period"]:
    """The paper's p_t."""
    profile = jnp.ones(model.periods) if model.meeting_profile is None else model.meeting_profile
    return model.meeting_probability * profile


def environment(model: "LimitedCommitment") -> Environment:
    """Tabulate every hook but `utility`, for all periods."""
    assets = jnp.asarray(asset_grid(model))

    def cash(situation: Situation) -> Array:
        return jax.vmap(lambda a: model.resources(a, situation))(assets)

    def divided(couple: Situation) -> Array:
        return jax.vmap(lambda a: jnp.stack(model.divide(a, couple)[::-1]), out_axes=1)(assets)

    def meetings(couple: Situation) -> tuple[Array, ...]:
        equal = all(model.partner_assets(s, assets[0], couple.alone(s)) is None for s in SEXES)
        seekers: tuple[Sex, ...] = ("women",) if equal else SEXES
        found = [
            jax.vmap(functools.partial(partners, model, sex, couple=couple), out_axes=-1)(assets)
            for sex in seekers
        ]
        if found[0][0].shape != found[-1][0].shape:
            raise InputError("partner_assets must return as many nodes for men as for women.")
        return tuple(jnp.stack(x, axis=-3) for x in zip(*found, strict=True))

    def in_period(period: Array, meeting: Array) -> Environment:
        def each(function: Callable[..., Array], whom: tuple, by_choice: bool = True) -> Array:
            tables = (functools.partial(function, who) for who in whom)
            return jnp.stack([tabulate(model, x, period, by_choice=by_choice) for x in tables])

        kinds = (None, *SEXES)
        weight, brought, pooled = tabulate(model, meetings, period, by_choice=False)
        return Environment(
            cash=each(lambda who, s: cash(s if who is None else s.alone(who)), kinds),
            transition=each(lambda who, s: next_state(model, s, who), kinds),
            divided=tabulate(model, divided, period, by_choice=False).swapaxes(0, 1),
            meeting=meeting,
            pairing=each(functools.partial(paired_state, model), SEXES, by_choice=False),
            partner_weight=weight,
            brought=brought.swapaxes(0, 1),
            pooled=pooled,
        )

    return jax.vmap(in_period)(jnp.arange(model.periods), meeting_probabilities(model))
