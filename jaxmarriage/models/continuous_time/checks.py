"""Checks of the inputs before a solve, and of its results afterwards."""

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Constraint, Solution

if TYPE_CHECKING:
    from jaxmarriage.models.continuous_time.primitives import Economy

GRID_WARNING, GRID_FAILURE = 1e-6, 1e-3
"""Errors of the grid, in an integral whose value is known, that warn and that fail a solve."""


def constraints(model: "Economy") -> dict[str, Constraint]:
    """What the household's problem needs of its parameters together."""
    return {
        "wage above subsistence": Constraint(
            model.wage > model.subsistence,
            "Raise initial_wage, lower subsistence, or choose a year with a higher wage.",
            {"wage": model.wage, "subsistence": model.subsistence, "year": model.year},
        ),
        **{
            f"{name} is not zero": Constraint(
                getattr(model, name) != 0,
                "Equation 1 divides by it. Use a small number such as 1e-4 for the limit.",
                {name: getattr(model, name)},
            )
            for name in ("home_curvature", "goods_substitution")
        },
    }


def explain_failure(model: "Economy", solution: Solution) -> str:
    """Blame the grid if it is too coarse, and otherwise name the last threshold tried."""
    error, threshold = float(solution.grid_error), float(solution.last_threshold)
    if error > GRID_FAILURE:
        return f"The grid misses known integrals by {error:.1g}. {_finer_grid(model)}"
    place = f"The last trial for the divorce threshold was {threshold:.4g}."
    if model.scheme == "paper":
        return (
            f"{place} The paper's scheme needs it inside its fixed grid: raise grid_width or "
            'max_steps, or use scheme="exact".'
        )
    return f"{place} Raise max_steps, or check that the parameters are of a sensible size."


def warnings(model: "Economy", solution: Solution) -> list[str]:
    """What may make a converged solution inaccurate."""
    error = np.asarray(solution.diagnostics["grid_error"])
    if error <= GRID_WARNING:
        return []
    return [f"The moments may be off by about {error:.0e}. {_finer_grid(model)}"]


def _finer_grid(model: "Economy") -> str:
    return f"Raise nodes from {model.grid_nodes} to {2 * model.grid_nodes} or more."
