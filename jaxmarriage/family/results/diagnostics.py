"""What a solve says of its own accuracy, and where it failed."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmarriage.core import Solution
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.grid.world import Layout, World
from jaxmarriage.family.solving import Life
from jaxmarriage.family.steps.tables import Tables

# A share of the cohort that can move a moment in its third decimal.
_NOTABLE_MASS = 2e-3
_NOTABLE_EULER_ERROR = 0.02
# A walk whose step is under this share of its grid's is coarsely resolved.
_SMALLEST_STEP = 0.7
_FALLBACK = 'For such a utility, use the fallback method="grid_search".'
_SECOND_ROOT = "mass_with_second_root"
SETTINGS = {
    "assets": "the top of fm.Saving",
    "asset nodes": "the nodes of fm.Saving",
    "power nodes": "the nodes of fm.Power",
}
"""What warnings tell the user to raise. A model with settings of its own names those."""


def diagnose(life: Life) -> dict[str, Any]:
    """The diagnostics, by age. Euler errors are means over those who save; zero if none do."""
    world, found, flows = life.world, {}, {}
    for cohort in reversed(life.cohorts.values()):
        flows |= cohort.flows
    for status in (x for x in world.houses if f"euler {x}" in flows):
        savers = flows[f"savers {status}"]
        found[f"{status}.euler_error"] = flows[f"euler {status}"] / jnp.where(
            savers > 0, savers, 1.0
        )
    for name, mass in flows.items():
        if name.startswith(("beyond ", "non_monotone", "with_second_root")):
            found["mass_" + name.replace(" ", "_")] = mass
        elif name.startswith("meeting "):
            found[f"single_{name.split()[1]}.highest_meeting_chance"] = mass
    if life.periods.bargains:
        wrong = [
            x.irregular[0].reshape(len(world.ages), -1) for x in life.periods.bargains.values()
        ]
        found["non_monotone_share"] = jnp.concatenate(wrong, 1).mean(1, dtype=float)
    found |= spacings(world)
    if life.tables is not None:
        found["folded_share"] = life.periods.folded
        found["utility_tables"] = _summary(life.tables, world)
    return jax.lax.stop_gradient(found)


def spacings(world: World) -> dict[str, Any]:
    """Each random walk's step, over its grid's finest."""
    states = {name: x for house in world.houses.values() for name, x in house.states.items()}
    return {
        f"{name}.step_over_spacing": state.sd / jnp.diff(state.nodes).min()
        for name, state in states.items()
        if isinstance(state, RandomWalk)
    }


def _summary(tables: Tables, world: World) -> dict[str, Any]:
    """What `explain_failure` reads, with an axis for the versions of the parameters."""
    found = {
        "finite": jnp.isfinite(tables.utility).all(-3),
        "solved": tables.solved,
        "marginal": tables.marginal,
    }
    found = {name: x.reshape(-1, *x.shape[-2:]) for name, x in found.items()}
    shapes = {status: np.array(shape) for status, shape in tables.shapes}
    return {"spending": tables.levels.reshape(len(found["solved"]), -1), **found, "shapes": shapes}


def warnings(
    world: Layout, found: Mapping[str, Any], settings: Mapping[str, str] = SETTINGS
) -> list[str]:
    """What may make a converged solution inaccurate."""
    messages = []
    for name, values in found.items():
        subject = name.removeprefix("mass_beyond_")
        if name.startswith("mass_") and name != "mass_non_monotone":
            mass = np.asarray(values)
            what = f"passes an end of the grid of {subject}"
            remedy = f"Raise {settings.get(subject, 'its limit')}."
            if name == _SECOND_ROOT:
                what = (
                    "bargains over a surplus that is not monotone in power and changes sign twice"
                )
                remedy = "The outermost indifference points were used. Raise "
                remedy += f"{settings['asset nodes']} and {settings['power nodes']}."
            if mass.sum() > _NOTABLE_MASS:
                age = world.ages[mass.argmax()]
                messages.append(f"A mass of {mass.sum():.2g} {what}, most at age {age}. {remedy}")
        elif name.endswith(".step_over_spacing") and 0 < float(values) < _SMALLEST_STEP:
            state = name.rpartition(".")[0]
            nodes = settings.get(f"{state} nodes", "its nodes")
            messages.append(
                f"The steps of {state} are {float(values):.2g} of its grid's spacing, so its "
                f"thresholds are coarsely resolved. Raise {nodes}, or lower its limit."
            )
    errors = [np.max(x) for name, x in found.items() if name.endswith("euler_error")]
    if (
        errors
        and world.saving
        and world.saving.method == "egm"
        and max(errors) > _NOTABLE_EULER_ERROR
    ):
        messages.append(
            f"The mean Euler error reaches {max(errors):.1%} of spending. "
            f"Raise {settings['asset nodes']}."
        )
    return messages


def explain_failure(world: World, solution: Solution, market: bool) -> str:
    """Name the first place at which the declaration breaks what the method needs."""
    if "utility_tables" in solution.diagnostics and (found := _bad_utility(world, solution)):
        return found
    for name, chance in solution.diagnostics.items():
        if name.endswith("highest_meeting_chance") and np.max(chance) > 1 + 1e-9:
            return (
                f"In `market`: a {name.partition('.')[0]} meets someone with a chance of "
                f"{np.max(chance):.3g} at age {world.ages[np.argmax(chance)]}. Lower the rate."
            )
    if market and np.isfinite(solution.residual):
        return (
            "The singles that people expect are not those that their choices produce. In "
            "fm.Search, lower mixing or raise max_steps. If nothing smooths the decision to join "
            "or to part, such as a rule's sd or a RandomWalk, no equilibrium may exist."
        )
    return (
        "Some values are not finite, or no best split among goods was found. Check `utility`, "
        "`goods` and `terminal` at the ends of the grids."
    )


def _bad_utility(world: World, solution: Solution) -> str | None:
    tables = jax.tree.map(np.asarray, solution.diagnostics["utility_tables"])
    spending, marginal, solved = tables["spending"], tables["marginal"], tables["solved"]
    rises = ~(np.diff(marginal, prepend=np.inf) < 0) & solved & np.roll(solved, 1, -1)
    undefined = "If utility is undefined at low spending, set lowest_spending above that."
    faults = [
        (~tables["finite"], "Utility is not finite", undefined),
        (~(marginal > 0) & solved, "Marginal utility is not positive", _FALLBACK),
        (rises, "Marginal utility does not fall", _FALLBACK),
        (~solved, "Marginal utilities of the goods cannot be equated at a maximum", _FALLBACK),
    ]
    assert world.saving is not None
    for where, fault, remedy in faults[: None if world.saving.method == "egm" else 1]:
        if where.any():
            level, version, row = np.argwhere(np.moveaxis(where, -1, 0))[0]
            return (
                f"{fault} at spending {spending[version, level]:.4g}, for "
                f"{_describe(world, tables['shapes'], row)}; marginal utility there is "
                f"{marginal[version, row, level]:.4g}. EGM needs it to be positive and falling. "
                f"{remedy}"
            )
    return None


def _describe(world: World, shapes: Mapping[str, np.ndarray], row: int) -> str:
    """The household of a row of the tables."""
    for status, house in world.houses.items():
        shape = shapes[status].tolist()
        if row >= math.prod(shape):
            row -= math.prod(shape)
            continue
        age, *place = np.unravel_index(row, shape)
        words = [status] + [f"age {world.ages[age]}"] * (shape[0] > 1)
        for name, values in house.nodes(choosing=True).values.items():
            if values.size > 1 and shape[1 + values.shape.index(values.size)] > 1:
                words.append(f"{name} {values.ravel()[place[values.shape.index(values.size)]]:.3g}")
        return ", ".join(words)
    return "some household"
