"""Checks of the inputs before a solve, and of its results afterwards."""

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching.solution import COUPLE

if TYPE_CHECKING:
    from jaxmarriage.models.dynamic_matching.model import DynamicMatching

_SHARE_COEFFICIENTS = ("share_level", "share_slope", "share_curvature")


def unused(model: "DynamicMatching") -> dict[str, str]:
    """The parameters that the mode, or an array given in their place, switches off."""
    found = {}
    if model.mode == "clearing":
        given = () if model.husband_share is None else ("husband_share",)
        found |= dict.fromkeys((*_SHARE_COEFFICIENTS, *given), "the market sets the shares")
    elif model.husband_share is not None:
        found |= dict.fromkeys(_SHARE_COEFFICIENTS, "husband_share is given in its place")
    if model.output is not None:
        tables = "education_output", "order_output"
        found |= dict.fromkeys(tables, "output is given in its place")
    for sex in SEXES:
        if getattr(model, sex).flow is not None:
            parts = f"{sex}.single_flow", f"{sex}.latent_flow"
            found |= dict.fromkeys(parts, f"{sex}.flow is given in its place")
    return found


def explain_failure(model: "DynamicMatching", solution: Solution) -> str:
    """Where a failed solve went wrong, and what to try."""
    if "excess_demand" not in solution.diagnostics:
        return "Its values overflow. Check the scale of output, flows and divorce costs."
    labels = model.labels()
    place = np.unravel_index(int(solution.status.worst), solution.excess_demand.shape)
    period, husband, wife = (labels[axis][int(i)] for axis, i in zip(COUPLE, place, strict=True))
    where = (
        f"Men's and women's demands differ most in period {period}, for husbands of type "
        f"{husband} and wives of type {wife}."
    )
    if int(solution.steps) >= model.max_steps:
        where += " Raise max_steps."
    return (
        f"{where} Pass the guess of a solution at nearby parameters. Clearing also fails if a "
        "type's singles all but vanish, which makes its gain unbounded: then raise "
        "discount_factor, or lower output or periods."
    )
