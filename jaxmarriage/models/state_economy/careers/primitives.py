"""The fields of `CareerEconomy`: those of `StateEconomy` at new defaults, and its additions."""

import copy
import dataclasses
import json
from importlib import resources
from typing import TYPE_CHECKING, Any

import equinox as eqx
from jaxtyping import Array, Float

from jaxmarriage.core import Preset, parameter, setting
from jaxmarriage.models.state_economy import presets
from jaxmarriage.models.state_economy.inputs.forces import PARTS, Force, PositiveForce
from jaxmarriage.models.state_economy.inputs.primitives import Scalar
from jaxmarriage.models.state_economy.model import StateEconomy
from jaxmarriage.models.state_economy.results.moments import EDUCATIONS, SEXES

_PATH = resources.files("jaxmarriage.models.state_economy.careers") / "estimate.json"
ESTIMATE = json.loads(_PATH.read_text("utf-8"))
"""The defaults, as `experiments/career_economy/estimate.py` wrote them."""
FIXED = ("asset_ceiling", "asset_ceiling_slope", "quality_step_ratio", "marriage_delay.old")
"""Those of them that are not estimated."""

OFF = {
    "return_to_experience": 0.0, "experience_nodes": 1, "return_to_work_cost": 0.0,
    "remembers_work": False, "child_stages": 1, "older_child_work_cost": 0.0,
    "college_work_cost": 0.0, "birth_trend": 0.0, "tax_progressivity": 0.0,
    "child_divorce_cost": 0.0, "divorce_cost_age_slope": 0.0, "marriage_delay.new": 0.0,
}  # fmt: skip
"""With these, and `divorced_search` at zero, the model is `StateEconomy`."""

_COARSE = {"asset_nodes": 8, "meeting_nodes": 3, "wage_nodes": 2, "experience_nodes": 3}
_FINE = {"asset_nodes": 24, "meeting_nodes": 8, "wage_nodes": 5, "experience_nodes": 7}
_READINGS = presets.PRESETS["estimate"].stand_ins
PRESETS = {
    "estimate": Preset("Our estimate", {}, _READINGS),
    "start": Preset(
        "The additions off, at the starting values of StateEconomy; not an estimate",
        {**presets.PRESETS["start"].changes, **OFF},
        presets.PRESETS["start"].stand_ins,
    ),
    "small": Preset(
        "Four states on coarse grids, for first tries",
        _COARSE | {"states": ("CA", "NY", "OH", "TX"), "cohort_stride": 6},
        _READINGS,
    ),
    "coarse": Preset("All states on coarse grids, for searches", _COARSE, _READINGS),
    "benchmark": Preset("All 51 jurisdictions, as by default", {}, _READINGS),
    "fine": Preset("Finer grids, to measure the default's error", _FINE, _READINGS),
}


def _cells(name: str) -> list[float]:
    """One parameter's estimates, in the order of its cells or parts."""
    ends = (
        [f".{x}" for x in PARTS]
        + [f"[sex={x}]" for x in SEXES]
        + [f"[education={x}]" for x in EDUCATIONS]
    )
    return [ESTIMATE[name + end] for end in ends if name + end in ESTIMATE]


def _with_defaults(**settings: Any) -> type:
    """`StateEconomy`, with the estimate and these settings as its defaults."""
    fields = {}
    for field in map(copy.copy, dataclasses.fields(StateEconomy)):
        name, cells = field.name, _cells(field.name)
        if name in settings:
            field.default, fields[name] = settings[name], field
        elif name in ESTIMATE or cells:
            kind = field.type if field.type in (Force, PositiveForce) else lambda *x: x
            field.default_factory = lambda n=name, k=kind, x=cells: k(*x) if x else ESTIMATE[n]  # pyright: ignore[reportCallIssue]
            fields[name] = field
    body = {"__annotations__": {x: y.type for x, y in fields.items()}, "__module__": __name__}
    return type(StateEconomy)("_Estimated", (StateEconomy,), body | fields)  # pyright: ignore[reportCallIssue, reportReturnType]


if TYPE_CHECKING:
    _Estimated = StateEconomy
else:
    _Estimated = _with_defaults(
        asset_nodes=12, meeting_nodes=5, last_year=2040, cohort_stride=4, reform_stride=4,
        reform_capacity=16, tolerance=1e-5,
    )  # fmt: skip


class CareerPrimitives(_Estimated):
    """The fields of `CareerEconomy`, at their estimates."""

    return_to_experience: Float[Array, " education"] = parameter(
        _cells("return_to_experience"),
        lower=0.0,
        axes=("education",),
        doc="A woman's log wage after a year at work, less after one at home",
    )
    experience_depreciation: Scalar = parameter(
        ESTIMATE["experience_depreciation"], above=0.0, upper=1.0, symbol="δ", doc="Yearly rust"
    )
    return_to_work_cost: Scalar = parameter(
        ESTIMATE["return_to_work_cost"], doc="Disutility if a wife works after a year at home"
    )
    college_work_cost: Scalar = parameter(
        ESTIMATE["college_work_cost"], doc="Added to work_cost for a woman with college"
    )
    older_child_work_cost: Scalar = parameter(
        ESTIMATE["older_child_work_cost"], doc="child_work_cost once no child is young"
    )
    child_ageing: Scalar = parameter(
        1 / 6, lower=0.0, upper=1.0, doc="Yearly chance that the youngest is young no more"
    )
    birth_trend: Scalar = parameter(
        1.0, lower=0.0, upper=1.0, doc="1: births follow each year's rates; 0: their mean"
    )
    birth_change: Scalar = parameter(
        1.0, lower=0.0, upper=1.0, doc="The share that they make of their change since 1963"
    )
    tax_progressivity: Scalar = parameter(
        0.18, lower=0.0, below=1.0, symbol="τ", doc="Net earnings go as earnings to the 1 − τ"
    )
    tax_threshold: Scalar = parameter(0.25, above=0.0, doc="Earnings on which no tax is due")
    joint_filing: Scalar = parameter(
        1.0, lower=0.0, upper=1.0, doc="1: spouses split their earnings; 0: each is taxed alone"
    )
    child_divorce_cost: Scalar = parameter(
        ESTIMATE["child_divorce_cost"], doc="Added to a parent's divorce_cost"
    )
    divorce_cost_age_slope: Scalar = parameter(
        ESTIMATE["divorce_cost_age_slope"], doc="Added to it with each decade of age"
    )
    marriage_delay: Force = eqx.field(default_factory=lambda: Force(*_cells("marriage_delay")))
    delay_years: Scalar = parameter(
        ESTIMATE["delay_years"], above=0.0, doc="Years of age in which marriage_delay fades by e"
    )

    commitment: str = setting(
        "fixed", choices=("fixed", "limited"), doc="Whether unilateral divorce lets power move"
    )
    child_stages: int = setting(2, choices=(1, 2), doc="2 if children grow up")
    remembers_work: bool = setting(
        True, choices=(True, False), doc="Whether last year's work counts"
    )
    experience_nodes: int = setting(4, minimum=1, doc="Nodes of experience; 1 leaves it out")
    power_nodes: int = setting(7, minimum=3, doc="Nodes of power, under limited commitment")
