"""A cohort of women followed by moving probability mass, which makes moments smooth."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.limited_commitment.allocation import Allocation
from jaxmarriage.models.limited_commitment.environment import (
    Environment,
    by_household,
    situation_at,
    start_state,
)
from jaxmarriage.models.limited_commitment.grids import Love, asset_grid, locate_love, power_grid
from jaxmarriage.models.limited_commitment.moments import Totals, totals
from jaxmarriage.models.limited_commitment.policy import renegotiate
from jaxmarriage.models.limited_commitment.values import Period
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    cell_indices,
    deposit,
    locate_fixed,
    materialise,
)

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment


class Cohort(NamedTuple):
    """The mass of women in couples and alone. It sums to one."""

    couples: Float[Array, "... power state love assets"]
    singles: Float[Array, "... state assets"]


def solve_distribution(
    model: "LimitedCommitment",
    environment: Environment,
    love: Love,
    table: Allocation,
    periods: Period,
) -> tuple[Cohort, dict[str, Float[Array, " period"]], Totals]:
    """Return the cohort after each period's bargaining, its flows, and its outcomes' sums."""
    opening, off_grid = _first_period(model, periods)

    def step(
        entering: Cohort, inputs: tuple[Environment, Period, Array]
    ) -> tuple[Cohort, tuple[Cohort, dict[str, Array], Totals]]:
        given, period, first = inputs
        # Nobody enters the first period on the grid: its couples are an atom, settled exactly.
        start = Cohort(first * opening.couples, first * opening.singles)
        cohort, flows = _bargain_and_marry(model, given, love, period, entering, start)

        # Single women fill the last household's first love node. No man is followed.
        singles = jnp.pad(cohort.singles[None, :, None], ((1, 0), (0, 0), (0, others), (0, 0)))
        mass = jnp.concatenate([cohort.couples, singles])[:, :, None]
        if period.plan.probability is not None:
            mass *= period.plan.probability
        mass = materialise(mass)
        sums = totals(model, given, table, period.plan, mass)
        saved, above = _save(model, mass, period.plan.savings, given.transition)

        flows["couples_entering"] += first
        flows["divorces"] += start.singles.sum()
        flows["mass_beyond_assets"] += above + first * off_grid
        entering = Cohort(love.transition.T @ saved[:-2], saved[-1, :, 0])
        return entering, (cohort, flows, sums)

    first, others = (jnp.arange(model.periods) == 0).astype(float), model.love_nodes - 1
    body = jax.checkpoint(step, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    nobody = jax.tree.map(jnp.zeros_like, opening)
    return jax.lax.scan(body, nobody, (environment, periods, first))[1]


def _on_assets(model: "LimitedCommitment", mass: Array, assets: Array) -> tuple[Bracket, Array]:
    """Where mass lands on the asset grid, and how much of it is stopped at the top."""
    place = materialise(locate_fixed(asset_grid(model), assets).clamped())
    # Grid search never saves beyond the top node, so reaching it counts too.
    return place, jnp.where(assets >= model.asset_limit * (1 - 1e-9), mass, 0.0).sum()


def _first_period(model: "LimitedCommitment", periods: Period) -> tuple[Cohort, Array]:
    """Let the first couples bargain at their exact state, then put them on the grid."""
    mass, first = start_state(model), jnp.zeros((), jnp.int32)
    state = jnp.arange(len(mass), dtype=jnp.int32)
    point = (model.start_power, model.start_love, model.start_assets)

    def settle(state: Array) -> tuple[Array, ...]:
        deal = renegotiate(model, periods.stay_value, periods.single_value, first, state, *point)
        hers, _ = model.divide(model.start_assets, situation_at(model, state, None, first))
        return deal.married, deal.power, hers

    def hats(place: Bracket, nodes: int) -> Array:
        below, weight = (x[..., None] for x in place.clamped())
        node = jnp.arange(nodes)
        return (node == below) * (1 - weight) + (node == below + 1) * weight

    married, power, hers = jax.vmap(settle)(state)
    staying, leaving = mass * married, mass * ~married
    her_place, off_grid = _on_assets(model, leaving, hers)
    couples = (
        (staying * hats(locate_fixed(power_grid(model), power), model.power_nodes).T)[
            ..., None, None
        ]
        * hats(locate_love(model, model.start_love), model.love_nodes)[:, None]
        * hats(locate_fixed(asset_grid(model), model.start_assets), model.asset_nodes)
    )
    return Cohort(couples, leaving[:, None] * hats(her_place, model.asset_nodes)), off_grid


def _bargain_and_marry(
    model: "LimitedCommitment",
    given: Environment,
    love: Love,
    period: Period,
    entering: Cohort,
    cohort: Cohort,
) -> tuple[Cohort, dict[str, Array]]:
    """Add the entering women to `cohort`, in the status and at the power that they agree."""
    power, (_, state, love_node, asset_node) = power_grid(model), cell_indices(cohort[0].shape)
    staying = entering.couples * period.bargain.share
    agreed = materialise(locate_fixed(power, period.bargain.power).clamped())
    couples = deposit(cohort.couples, staying, agreed, state, love_node, asset_node)
    leaving = (entering.couples - staying).sum(0).sum(1)
    her_place, above = _on_assets(model, leaving, given.divided[1])

    states, _, partners, assets = given.pooled.shape
    meets = given.meeting * given.pairing[1][..., None]
    offered = given.partner_weight[:, -1].reshape(states, 1, -1) * love.new_match[:, None]
    accepted = (offered * period.wedding.share[0]).reshape(states, -1, partners, assets)
    met = (meets * entering.singles[:, None]).sum(0)
    marrying = (accepted * met[:, None, None]).reshape(period.wedding.share.shape)
    pooled, also_above = _on_assets(model, marrying, given.pooled[:, -1].reshape(states, 1, -1))
    wedded = materialise(locate_fixed(power, period.wedding.power).clamped())
    couples = deposit(couples, marrying, wedded, state, love_node, pooled)

    remaining = entering.singles * (1 - (meets * accepted.sum((1, 2))).sum(1))
    singles = cohort.singles + remaining + her_place.spread(leaving, assets)
    present = entering.couples.sum(0)
    flows = {
        "couples_entering": present.sum(),
        "divorces": leaving.sum(),
        "marriages": marrying.sum(),
        "mass_beyond_assets": above + also_above,
        "mass_non_monotone": (present * period.irregular[0]).sum(),
        "mass_with_second_root": (present * period.irregular[1]).sum(),
    }
    return Cohort(couples, singles), flows


def _save(
    model: "LimitedCommitment",
    mass: Float[Array, "household state choice love assets"],
    savings: Float[Array, "household state choice love assets"],
    transition: Float[Array, "kind state choice state"],
) -> tuple[Float[Array, "household state love assets"], Float[Array, ""]]:
    """Move mass to its savings and to its next state."""
    place, above = _on_assets(model, mass, savings)
    saved = place.spread(mass, model.asset_nodes)
    if transition.shape[-1] == 1:
        return saved.sum(2), above
    return jnp.einsum("hscla,hscn->hnla", saved, by_household(model, transition)), above
