"""Named calibrations and sizes."""

import json
from importlib import resources

from jaxmarriage.core import Preset
from jaxmarriage.models.state_economy.inputs.forces import PARTS


def _values(file: str) -> dict[str, float]:
    path = resources.files("jaxmarriage.models.state_economy") / file
    return json.loads(path.read_text("utf-8"))


ESTIMATE = _values("estimate.json")
"""The defaults, as `experiments/state_economy/estimate.py` wrote them."""

NOT_IN_THE_PAPER = (
    "meeting_age_slope", "meeting_age_curvature", "college_meeting_delay", "divorced_search",
    "quality_age_slope",
)  # fmt: skip
"""The parameters of the life cycle that we add. At zero, the model is the paper's."""
_PAPERS_MODEL = dict.fromkeys(NOT_IN_THE_PAPER, 0.0)

_READINGS = (
    "birth_probability", "wage_profile", "asset_ceiling", "asset_ceiling_slope",
    "initial_assets_median", "initial_assets_log_sd", "initial_assets_cap",
)  # fmt: skip
_STAND_INS = ("discount_factor", "quality_step_ratio", *_READINGS)


def _force(name: str, *values: float) -> dict[str, float]:
    return {f"{name}.{part}": value for part, value in zip(PARTS, values, strict=True)}


_START = {
    **_PAPERS_MODEL,
    "discount_factor": 1 / 1.05,
    "work_cost": 0.668,
    "child_work_cost": 0.2395,
    "work_taste_sd": 0.3661,
    "single_terminal_power": 0.7916,
    "single_terminal_divisor": 0.1437,
    "married_terminal_power": 0.0038,
    "married_terminal_divisor": 1.1548,
    "married_terminal_level": 0.016,
    "divorce_cost": 27.4,
    "college_divorce_cost": 0.24,
    "divorce_taste_sd": 11.0,
    "quality_sd": 1.64,
    "quality_shock_probability": 0.38,
    "quality_step_ratio": 1.0,
    "quality_pass_through": 1.0,
    "homogamy": 0.68,
    "meeting_intercept": -1.35,
    "meeting_slope": 0.0445,
    "asset_ceiling": 1.23,
    "asset_ceiling_slope": 0.218,
    "college_cost_mean": (10.6, 10.6),
    "college_cost_sd": (23.7, 13.4),
    **_force("quality_mean", 4.57, 0.43, 1.21, 3.7),
    **_force("wage_variance", 0.326, 0.663, 1.13, 4.47),
    **_force("gender_ratio", 0.369, 0.666, 0.85, 1.86),
    **_force("skill_premium", 1.114, 2.212, 1.52, 1.62),
}
_TABLE_2 = {
    "work_cost": 0.5744,
    "divorce_cost": 7.775,
    "college_divorce_cost": 0.4999,
    "divorce_taste_sd": 19.9564,
    "quality_shock_probability": 0.2945,
    "quality_sd": 6.9896,
    "college_cost_mean": (7.443, 1.8577),
    "college_cost_sd": (14.5052, 2.8034),
    "homogamy": 0.4136,
    "meeting_intercept": 0.3068,
    "quality_mean.old": 23.34,
    "quality_mean.new": 14.9,
}
_COARSE = {"asset_nodes": 10, "cash_nodes": 16, "meeting_nodes": 4}
_FINE = {"asset_nodes": 40, "cash_nodes": 64, "wage_nodes": 7, "meeting_nodes": 14}

PRESETS = {
    "estimate": Preset("Our estimate, on the paper's series and US data by age", {}, _READINGS),
    "series": Preset(
        "The paper's model, estimated on its series alone: people marry far too young",
        _PAPERS_MODEL | _values("series.json"),
        _READINGS,
    ),
    "start": Preset(
        "Starting values, close to the paper's first and last steady states; not an estimate",
        _START,
        (*_STAND_INS, *_TABLE_2),
    ),
    "paper": Preset(
        "The closest reading of Table 2, for the record: almost nobody is never married at 30",
        _START | _TABLE_2,
        _STAND_INS,
    ),
    "small": Preset(
        "Four states on coarse grids, for first tries",
        _COARSE | {"states": ("CA", "NY", "OH", "TX")},
        _READINGS,
    ),
    "coarse": Preset("All states on coarse grids, for searches", _COARSE, _READINGS),
    "benchmark": Preset("All 51 jurisdictions at the paper's size", {}, _READINGS),
    "fine": Preset("Grids on which the numerical error is negligible", _FINE, _READINGS),
}
