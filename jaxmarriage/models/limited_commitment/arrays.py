"""The solution's named arrays: their axes, and their shapes in public and in the solver.

In public an array has an axis for her state, his state or the choice only if that has more than
one value. The solver always has one axis for the pair of states, and one for the choice.
"""

from typing import TYPE_CHECKING

from jaxtyping import Array

from jaxmarriage.core import Solution
from jaxmarriage.models.limited_commitment.environment import state_count

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

_COUPLE_PLAN = ("period", "power", "state", "choice", "love_node", "assets")
_SINGLE_PLAN = ("period", "sex", "state", "choice", "assets")
_AXES = {
    "love": ("love_node",),
    "stay_value": ("period", "sex", "power", "state", "love_node", "assets"),
    "savings": _COUPLE_PLAN,
    "choice_probability": _COUPLE_PLAN,
    "single_value": ("period", "sex", "state", "assets"),
    "outside_option": ("period", "sex", "state", "assets"),
    "single_savings_rule": _SINGLE_PLAN,
    "single_choice_probability": _SINGLE_PLAN,
    **dict.fromkeys(
        ("power_low", "power_high", "margin"), ("period", "state", "love_node", "assets")
    ),
    "couple_mass": ("period", "power", "state", "love_node", "assets"),
    "single_mass": ("period", "state", "assets"),
    "spending_levels": ("spending_node",),
    "private_share": ("sex", "power", "state", "choice", "spending_node"),
    "single_private_share": ("sex", "state", "choice", "spending_node"),
    "marginal_utility": ("power", "state", "choice", "spending_node"),
}


def public_axes(model: "LimitedCommitment") -> dict[str, tuple[str, ...]]:
    """The axes of each array that users see."""
    labels = model.labels()
    optional = {"state": ("woman_state", "man_state"), "choice": ("choice",)}
    shown = {axis: [x for x in parts if len(labels[x]) > 1] for axis, parts in optional.items()}
    return {
        name: tuple(x for axis in axes for x in shown.get(axis, [axis]))
        for name, axes in _AXES.items()
    }


def publish(model: "LimitedCommitment", **arrays: Array | None) -> dict[str, Array]:
    """Give the solver's arrays their public shapes, and drop those that do not apply."""
    labels, axes = model.labels(), public_axes(model)
    return {
        name: array.reshape([len(labels[axis]) for axis in axes[name]])
        for name, array in arrays.items()
        if array is not None
    }


def unpack(solution: Solution, name: str) -> Array:
    """One of a solution's arrays, in the solver's shape."""
    sizes = {axis: len(labels) for axis, labels in solution.model.labels().items()}
    sizes["state"] = state_count(solution.model)
    return solution[name].reshape([sizes[axis] for axis in _AXES[name]])
