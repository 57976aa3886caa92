"""Experiments that fix the demand for skills and clear the labour market (Shi, section 5)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.core import InputError, Solution, is_traced, suggest
from jaxmarriage.core.model.fields import SettingSpec
from jaxmarriage.core.model.parameters import assign, declared
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.results.moments import SEXES

Economy = TypeVar("Economy", bound=Primitives)

FORCES = ("quality_mean", "skill_demand", "gender_ratio", "wage_variance", "law")
"""The paper's five forces: μ^θ, λ^E, λ^G, λ^ω and the divorce reforms."""

_OF_CAREERS = ("marriage_delay", "fertility")
_NO_MEETINGS = -1e3


def _forces(economy: Primitives) -> tuple[str, ...]:
    return FORCES + _OF_CAREERS * hasattr(economy, "marriage_delay")


def _baseline(economy: Primitives, given: Solution | None) -> Solution:
    if given is None:
        return economy.solve()
    idle = {"cohort_batch": economy.cohort_batch, "state_batch": economy.state_batch}
    own = assign(given.model, idle) if isinstance(given.model, Primitives) else None
    if not is_traced((economy, given.model)) and not eqx.tree_equal(economy, own):
        raise InputError("baseline is not this economy's solution. Leave it out, and it is solved.")
    return given


def general_equilibrium(economy: Economy, baseline: Solution | None = None) -> Economy:
    """The same economy with its demand shifter fixed, so that prices respond to any change."""
    if economy.skill_demand is not None:
        return economy
    return economy.replace(skill_demand=_baseline(economy, baseline).skill_demand)


def solve(
    economy: Primitives, changes: Mapping[str, Any], baseline: Solution | None, balanced: bool
) -> Solution:
    """Change an economy whose prices clear the market, refusing what could have no effect."""
    for name in changes:
        if name.startswith(("skill_premium", "premium_path")):
            raise InputError(
                f"{name} has no effect in a counterfactual, where the premium clears the market. "
                "Change skill_demand, or use replace(...).solve() to take prices as given."
            )
    if baseline is None and economy.skill_demand is not None and not balanced:
        return economy.replace(changes).solve()
    baseline = _baseline(economy, baseline)
    kept = {"revenue_path": baseline.tax_revenue} if balanced else {}
    if economy.skill_demand is None:
        kept["skill_demand"] = baseline.skill_demand
    changed = economy.replace(kept).replace(changes)
    # A guess serves only where the ages, the horizon and the grids are the same.
    alike = not any(name in declared(economy, SettingSpec) for name in changes)
    return changed.solve(baseline.guess if alike and not is_traced(changed) else None)


def only_forces(economy: Economy, *forces: str, **shares: ArrayLike) -> Economy:
    """The economy in which only the named forces move; the others stay at their old levels.

    Args:
        economy: An economy from `general_equilibrium()`.
        *forces: Names from `FORCES` that move in full. A `CareerEconomy` also has
            "marriage_delay" and "fertility".
        **shares: The share of its change that a force makes, such as `skill_demand=0.05`.
    """
    if economy.skill_demand is None:
        raise InputError("This economy takes prices as given. Pass economy.general_equilibrium().")
    known = _forces(economy)
    for name in (*forces, *shares):
        if name not in known:
            raise InputError(f"{name!r} is not a force. {suggest(name, known)}")
    if "law" in shares:
        raise InputError('The law changes in full or not at all. Name it as "law", with no share.')
    share = {**dict.fromkeys(known, 0.0), **dict.fromkeys(forces, 1.0), **shares}
    demand = economy.skill_demand
    changes = {"skill_demand": demand[0] + share["skill_demand"] * (demand - demand[0])}
    if "fertility" in known:
        changes["birth_change"] = share["fertility"] * economy.parameters()["birth_change"].value
    for name in [x for x in known if x not in ("skill_demand", "law", "fertility")]:
        force = getattr(economy, name)
        changes[f"{name}.new"] = force.old + share[name] * (force.new - force.old)
    if "law" not in forces:
        changes["reform_year"] = jnp.full_like(economy.reform_year, jnp.inf)
    return economy.replace(changes)


def decompose(economy: Primitives, baseline: Solution | None = None) -> dict[str, Solution]:
    """The baseline, and the transition under each force alone (Figures 16–24)."""
    baseline = _baseline(economy, baseline)
    cleared = general_equilibrium(economy, baseline)
    return {
        "baseline": baseline,
        **{name: only_forces(cleared, name).solve() for name in _forces(economy)},
    }


class CollegeMotives(NamedTuple):
    """Entrants' mean gain from college before its cost, and its two parts (Figure 25).

    Attributes:
        total: The whole gain.
        labour: The gain in a life with no marriage, at the same prices.
        marriage: The rest.
    """

    total: Float[Array, "year sex"]
    labour: Float[Array, "year sex"]
    marriage: Float[Array, "year sex"]


def college_motives(solution: Solution) -> CollegeMotives:
    """Split the value of college, for each entering cohort of the moment years."""
    economy = solution.model
    if economy.price_mode == "cleared":
        economy = economy.replace(skill_demand=None, premium_path=solution.skill_premium)
    alone = economy.replace(meeting_intercept=_NO_MEETINGS, meeting_slope=0.0).solve()
    total, labour = (
        jnp.stack([x[f"college_gain_{sex}"] for sex in SEXES], axis=-1) for x in (solution, alone)
    )
    return CollegeMotives(total, labour, total - labour)
