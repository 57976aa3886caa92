"""The engine's results under this model's names, and back.

In public the sexes run men first, the choice follows the states, and singles have the axes of both
sexes' states. An array has an axis for a state or the choice only if that has several values.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.core import Panel, Solution
from jaxmarriage.family.results import diagnostics
from jaxmarriage.family.results.arrays import Record
from jaxmarriage.family.solving import Life
from jaxmarriage.family.steps.choosing import Plan
from jaxmarriage.models.limited_commitment.declaration import MEANS

_STATES = ("woman_state", "man_state")
_COUPLE_PLAN = ("period", "power", *_STATES, "choice", "love_node", "assets")
_SINGLE_PLAN = ("period", "sex", *_STATES, "choice", "assets")
_BY_PERIOD = (
    *("married", "divorces", "marriages", "divorce_rate", "love_variance", "single_savings"),
    *(f"mean_{name.replace('.', '_')}" for name in MEANS),
    *("euler_error", "single_euler_error", "folded_share", "non_monotone_share"),
    *("mass_beyond_assets", "mass_beyond_love", "mass_non_monotone", "mass_with_second_root"),
)
_AXES = {
    **dict.fromkeys(_BY_PERIOD, ("period",)),
    **dict.fromkeys(("couple_choice", "woman_choice"), ("period", "choice")),
    "woman_state": ("period", "woman_state"),
    "love": ("love_node",),
    "stay_value": ("period", "sex", "power", *_STATES, "love_node", "assets"),
    **dict.fromkeys(("savings", "choice_probability"), _COUPLE_PLAN),
    **dict.fromkeys(
        ("single_value", "single_entry_value", "outside_option"),
        ("period", "sex", *_STATES, "assets"),
    ),
    **dict.fromkeys(("single_savings_rule", "single_choice_probability"), _SINGLE_PLAN),
    **dict.fromkeys(
        ("power_low", "power_high", "margin"), ("period", *_STATES, "love_node", "assets")
    ),
    "couple_mass": ("period", "power", *_STATES, "love_node", "assets"),
    "single_mass": ("period", *_STATES, "assets"),
    "spending_levels": ("spending_node",),
    "private_share": ("sex", "power", *_STATES, "choice", "spending_node"),
    "single_private_share": ("sex", *_STATES, "choice", "spending_node"),
    "marginal_utility": ("power", *_STATES, "choice", "spending_node"),
}
# The engine's axes for couples and for singles, after any for the period and the members.
_COUPLE = ("power", "choice", *_STATES, "love_node", "assets")
_SINGLES = {f"single_{x}": ("power", "choice", f"{x}_state", "assets") for x in ("man", "woman")}


def public_axes(model: Any) -> dict[str, tuple[str, ...]]:
    """The axes of each moment and array that users see."""
    sizes = _sizes(model)
    optional = [axis for axis in (*_STATES, "choice") if sizes[axis] == 1]
    return {name: tuple(x for x in axes if x not in optional) for name, axes in _AXES.items()}


def _sizes(model: Any) -> dict[str, int]:
    return {axis: len(labels) for axis, labels in model.labels().items()}


def _arranged(array: Array, given: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """An array on other named axes. It keeps the first entry of those that go."""
    array = array[tuple(slice(None) if axis in wanted else 0 for axis in given)]
    kept = [axis for axis in given if axis in wanted]
    array = array.transpose([kept.index(axis) for axis in wanted if axis in kept])
    return jnp.expand_dims(array, [i for i, axis in enumerate(wanted) if axis not in kept])


def publish(model: Any, life: Life) -> Solution:
    """Name the engine's results. The tables of utility are those before any reform."""
    periods, cohort, sizes, shown = (
        life.periods,
        life.cohorts["woman"],
        _sizes(model),
        public_axes(model),
    )
    tables = (
        life.tables if life.tables.levels.ndim == 1 else jax.tree.map(lambda x: x[0], life.tables)
    )
    arrays: dict[str, Array] = {"love": life.world.houses["married"].states["love"].nodes}

    def put(name: str, *parts: tuple[Array | None, tuple[str, ...]]) -> None:
        """One array; or his and hers, if it has two parts."""
        if parts[0][0] is not None:
            shape = [1 if x == "sex" and len(parts) == 2 else sizes[x] for x in _AXES[name]]
            found = [jnp.broadcast_to(_arranged(*x, _AXES[name]), shape) for x in parts]  # pyright: ignore[reportArgumentType]
            whole = (
                jnp.concatenate(found, _AXES[name].index("sex")) if len(found) == 2 else found[0]
            )
            arrays[name] = whole.reshape([sizes[axis] for axis in shown[name]])

    def of_singles(name: str, by_status: dict[str, Any], *lead: str) -> None:
        put(name, *((by_status[x], ("period", *lead, *axes)) for x, axes in _SINGLES.items()))

    def by_spending(status: str, table: Array, axes: tuple[str, ...]) -> tuple[Array, tuple]:
        return table.reshape(*dict(tables.shapes)[status][1:-1], -1), (*axes[:-1], "spending_node")

    couple, plans = ("period", *_COUPLE), periods.plans
    put("stay_value", (periods.values["married"][:, ::-1], ("period", "sex", *_COUPLE)))
    put("savings", (plans["married"].savings, couple))
    put("choice_probability", (plans["married"].probability, couple))
    of_singles("single_value", periods.values, "member")
    of_singles("single_entry_value", periods.entering, "member")
    put("outside_option", (periods.outside["married"][:, ::-1], ("period", "sex", *_COUPLE)))
    of_singles("single_savings_rule", {x: plan.savings for x, plan in plans.items()})
    of_singles("single_choice_probability", {x: plan.probability for x, plan in plans.items()})
    for name, array in zip(
        ("power_low", "power_high", "margin"), periods.bargains["married"][:3], strict=True
    ):
        put(name, (array, couple))
    put("couple_mass", (cohort.mass["married"], couple))
    # A single woman has no husband's state, so all her mass stands at his first.
    alone = cohort.mass["single_woman"][..., None, :] * jnp.eye(sizes["man_state"])[:, :1]
    put("single_mass", (alone, ("period", "power", "choice", *_STATES, "assets")))
    arrays["spending_levels"] = tables.levels
    put(
        "private_share",
        *(by_spending("married", tables.shares["married"][i], _COUPLE) for i in (1, 0)),
    )
    put(
        "single_private_share",
        *(by_spending(x, tables.shares[x][0], axes) for x, axes in _SINGLES.items()),
    )
    put(
        "marginal_utility", by_spending("married", tables.marginal[tables.span("married")], _COUPLE)
    )

    found = diagnostics.diagnose(life)
    found["euler_error"] = found.pop("married.euler_error")
    found["single_euler_error"] = found.pop("single_woman.euler_error")
    moments = {name: x for name, x in life.moments.items() if name in _AXES}
    return Solution(life.status, moments, diagnostics=found, **arrays)


def record(model: Any, solution: Solution) -> Record:
    """A solution's arrays, back in the engine's shapes."""
    sizes = _sizes(model)

    def unpack(name: str, wanted: tuple[str, ...], sex: int | None = None) -> Any:
        if name not in solution.arrays:
            return None
        array = jnp.reshape(solution[name], [sizes[axis] for axis in _AXES[name]])
        return _arranged(
            array if sex is None else array[:, sex : sex + 1], _AXES[name], ("period", *wanted)
        )

    values = {"married": unpack("stay_value", ("sex", *_COUPLE))[:, ::-1]}
    plans = {"married": Plan(unpack("savings", _COUPLE), unpack("choice_probability", _COUPLE))}
    entering = {}
    for sex, (status, axes) in enumerate(_SINGLES.items()):
        values[status] = unpack("single_value", ("sex", *axes), sex)
        plans[status] = Plan(
            *(unpack(f"single_{x}", axes, sex) for x in ("savings_rule", "choice_probability"))
        )
        if "single_entry_value" in solution.arrays:
            entering[status] = unpack("single_entry_value", ("sex", *axes), sex)
    return Record(values, {}, entering, plans, {})


def lives(model: Any, panel: Panel) -> Panel:
    """The engine's lives under this model's columns."""
    married, was_married = panel["married"], panel["arrived_as"] == 0
    columns = {
        "married": married,
        "divorce": was_married & ~married,
        "wedding": married & ~was_married,
    }
    names = (
        "power",
        "love",
        "assets",
        "savings",
        "spending",
        "woman.private",
        "man.private",
        "public",
    )
    columns |= {name.replace(".", "_"): panel[name] for name in names}
    categories = {
        x: y for x, y in model.labels().items() if x in ("choice", *_STATES) and len(y) > 1
    }
    for name in categories:
        columns[name] = jnp.nan_to_num(panel[name.replace("_", ".")], nan=-1).astype(jnp.int32)
    return Panel(
        columns, jnp.arange(model.periods, dtype=jnp.int32), "period", categories=categories
    )
