"""Checks of the inputs before a solve, and of its results afterwards."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, Solution
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.limited_commitment.allocation import Allocation
from jaxmarriage.models.limited_commitment.environment import (
    environment,
    meeting_probabilities,
    start_state,
)
from jaxmarriage.models.limited_commitment.grids import Love, power_grid
from jaxmarriage.models.limited_commitment.moments import Totals
from jaxmarriage.models.limited_commitment.values import Period

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

_MASSES = ("mass_beyond_assets", "mass_beyond_love", "mass_non_monotone", "mass_with_second_root")
DIAGNOSTIC_AXES = dict.fromkeys(
    ("euler_error", "single_euler_error", "folded_share", "non_monotone_share", *_MASSES),
    ("period",),
)
# A share of the cohort that can move a moment in its third decimal.
_NOTABLE_MASS = 2e-3
_NOTABLE_EULER_ERROR = 0.02
_FALLBACK = 'For such a utility, use the fallback method="grid_search".'


def constraints(model: "LimitedCommitment", extended: bool) -> dict[str, Constraint]:
    """What the solver needs of the parameters together, and of the hooks if they are `extended`."""
    meeting, reach = meeting_probabilities(model), model.love_limit or jnp.inf
    found = {
        "meeting probabilities are at most one": Constraint(
            holds=meeting <= 1,
            remedy="Lower meeting_probability or meeting_profile.",
            values={"meeting_probability × meeting_profile": meeting},
        ),
        "the first couples lie on the grids": Constraint(
            holds=(model.start_assets <= model.asset_limit) & (abs(model.start_love) <= reach),
            remedy="Raise asset_limit above start_assets, and love_limit above |start_love|.",
            values={"start_assets": model.start_assets, "start_love": model.start_love},
        ),
    }
    return {**found, **_hook_constraints(model)} if extended else found


def _hook_constraints(model: "LimitedCommitment") -> dict[str, Constraint]:
    """The conditions that the solver needs of a subclass's hooks."""
    start, given = start_state(model), environment(model)
    cash = given.cash
    moved = (given.divided, given.brought, given.pooled)
    lowest = jnp.min(jnp.stack([x.min() for x in moved]))
    found = {
        "resources are positive": Constraint(
            holds=jnp.all((cash > 0) & jnp.isfinite(cash)),
            remedy="`resources` must be positive in every situation, even with no assets. "
            "Add a benefit or an income floor.",
            values={"lowest resources": cash.min()},
        ),
        "resources rise with assets": Constraint(
            holds=jnp.diff(cash).min() >= 0,
            remedy="Make `resources` non-decreasing in assets.",
            values={"smallest change between asset nodes": jnp.diff(cash).min()},
        ),
        "assets stay non-negative": Constraint(
            holds=lowest >= 0,
            remedy="Nobody may borrow: floor `divide`, `pool` and `partner_assets` at zero.",
            values={"lowest assets": lowest},
        ),
    }
    for hook, rows in {
        "start_states": start,
        "transition": given.transition,
        "partner_states": given.pairing,
        "partner_assets": given.partner_weight.swapaxes(-1, -2),
    }.items():
        gap = abs(rows.sum(-1) - 1).max()
        found[f"{hook} gives probabilities"] = Constraint(
            holds=(rows.min() >= 0) & (gap < 1e-9),
            remedy=f"`{hook}` must return non-negative weights that sum to one.",
            values={"smallest weight": rows.min(), "largest gap from a sum of one": gap},
        )
    return found


def diagnose(
    love: Love,
    table: Allocation,
    periods: Period,
    flows: dict[str, Float[Array, " period"]],
    sums: Totals,
) -> dict[str, Any]:
    """Collect the diagnostics. Euler errors are means over those who save; zero if none do."""

    def mean(pair: Array) -> Array:
        return pair[:, 0] / jnp.where(pair[:, 1] > 0, pair[:, 1], 1.0)

    # Love drawn after the last period matters to nobody.
    escaping = (sums.mass[:, :-2].sum((1, 2, 3)) @ love.escape).at[-1].set(0.0)
    masses = {**flows, "mass_beyond_love": escaping}
    return {
        "euler_error": mean(sums.euler[..., :-2].sum(-1)),
        "single_euler_error": mean(sums.euler[..., -1]),
        "folded_share": periods.plan.folded,
        "non_monotone_share": periods.irregular[0].mean((1, 2, 3), dtype=float),
        **{name: masses[name] for name in _MASSES},
        "utility_tables": {
            "spending": table.spending,
            "solved": table.solved,
            "finite": jnp.isfinite(table.utility).all(0),
            "marginal": table.marginal,
        },
    }


def explain_failure(model: "LimitedCommitment", solution: Solution) -> str:
    """Name the first place at which the utility function breaks what the method needs."""
    tables = {name: np.asarray(x) for name, x in solution.utility_tables.items()}
    spending, marginal, solved = tables["spending"], tables["marginal"], tables["solved"]
    rises = ~(np.diff(marginal, prepend=np.inf) < 0) & solved & np.roll(solved, 1, -1)
    undefined = "If utility is undefined at low spending, set lowest_spending above that."
    faults = [
        (~tables["finite"], "Utility is not finite", undefined),
        (~(marginal > 0) & solved, "Marginal utility is not positive", _FALLBACK),
        (rises, "Marginal utility does not fall", _FALLBACK),
        (~solved, "Marginal utilities of the goods cannot be equated at a maximum", _FALLBACK),
    ]
    for where, fault, remedy in faults[: None if model.method == "egm" else 1]:
        if where.any():
            level, household, state, choice = np.argwhere(np.moveaxis(where, -1, 0))[0]
            return (
                f"{fault} at spending {spending[level]:.4g}, for "
                f"{_describe(model, household, state, choice)}; marginal utility there is "
                f"{marginal[household, state, choice, level]:.4g}. EGM needs it to be positive "
                f"and falling. {remedy}"
            )
    return "Some values are not finite. Check the hooks that you override, and the parameters."


def _describe(model: "LimitedCommitment", household: int, state: int, choice: int) -> str:
    power, labels = power_grid(model), model.labels()
    single = household - len(power)
    words = [
        f"single {SEXES[single]}" if single >= 0 else f"couples at power {power[household]:.3g}"
    ]
    hers, his = divmod(state, len(labels["man_state"]))
    for axis, position in (("woman_state", hers), ("man_state", his), ("choice", choice)):
        if len(labels[axis]) > 1:
            words.append(f"{axis} {labels[axis][position]}")
    return ", ".join(words)


def warnings(model: "LimitedCommitment", solution: Solution) -> list[str]:
    """What may make a converged solution inaccurate."""
    found = []
    for name, what, remedy in (
        ("mass_beyond_assets", "passes the top of the asset grid", "Raise asset_limit."),
        (
            "mass_beyond_love",
            "passes an end of the love grid",
            "Raise love_limit, or leave it None to follow love_sd.",
        ),
        (
            "mass_with_second_root",
            "bargains over a surplus that is not monotone in power and changes sign twice",
            "The outermost indifference points were used. Try more asset_nodes and power_nodes.",
        ),
    ):
        mass = np.asarray(solution[name])
        if mass.sum() > _NOTABLE_MASS:
            found.append(
                f"A mass of {mass.sum():.2g} {what}, most in period {mass.argmax()}. {remedy}"
            )
    worst = max(np.max(solution[name]) for name in ("euler_error", "single_euler_error"))
    if model.method == "egm" and worst > _NOTABLE_EULER_ERROR:
        found.append(f"The mean Euler error reaches {worst:.1%} of spending. Raise asset_nodes.")
    step, sd = np.diff(solution.love).min(), float(model.love_sd)
    if 0 < sd < 0.7 * step:
        found.append(
            f"love_sd = {sd:g} is small beside the love grid's step of {step:.3g}, so divorce is "
            "coarsely resolved. Raise love_nodes, or set a smaller love_limit."
        )
    return found
