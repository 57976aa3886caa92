"""Checks of the inputs before a solve, and of its results afterwards."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarriage.core import Constraint, Solution, Status
from jaxmarriage.data.schema import SEXES

if TYPE_CHECKING:
    from jaxmarriage.models.search_matching.model import SearchMatching

_ROUNDING = 1e-12


def constraints(model: "SearchMatching") -> dict[str, Constraint]:
    """What the choice of hours needs of the shocks' scales together."""
    if len(model.hours) == 1:
        return {}
    names = ("hours_shock_scale", "marriage_shock_scale", "divorce_shock_scale")
    outer = jnp.minimum(model.marriage_shock_scale, model.divorce_shock_scale)
    return {
        "nested logit is a random-utility model": Constraint(
            model.hours_shock_scale <= outer,
            "Lower hours_shock_scale to at most the other two scales.",
            {name: getattr(model, name) for name in names},
        )
    }


def if_feasible(status: Status, diagnostics: dict[str, Array]) -> Status:
    """Fail a fixed point at which some type's meeting probability exceeds one."""
    feasible = diagnostics["max_meeting_probability"] <= 1 + _ROUNDING
    return eqx.tree_at(lambda status: status.converged, status, status.converged & feasible)


def explain_failure(model: "SearchMatching", solution: Solution) -> str:
    """Name the meeting probability that exceeds one, or else the place of the residual."""
    if not np.isfinite(solution.residual):
        return "The first sweep was not finite. Check that `production` is finite for every couple."
    highest = float(solution.max_meeting_probability)
    if highest > 1 + _ROUNDING:
        sex = max(SEXES, key=lambda sex: solution[f"meeting_probability_{sex}"].max())
        age = getattr(model, sex).ages[np.argmax(solution[f"meeting_probability_{sex}"])]
        return (
            f"It found no feasible equilibrium: the meeting probability of {sex} aged {age} is "
            f"{highest:.6g}, above one. Lower meeting_rate (now {float(model.meeting_rate):.6g}) "
            "or age_gap_decay, or scale `entrants` down: meetings are quadratic in the masses, "
            "and in the paper each sex totals one."
        )
    shape = solution.guess[0].shape
    block, cell = divmod(int(solution.status.worst), int(np.prod(shape)))
    age, education, wage_bin = np.unravel_index(cell, shape)
    women = (
        f"women aged {model.women.ages[age]}, {model.women.education[education]}, bin {wage_bin}"
    )
    places = f"the reservation flow of {women}", f"the single share of {women}", "χ"
    return (
        f"The residual is largest in {places[block]}. Raise max_steps, or pass a guess from a "
        "solution at nearby parameters."
    )
