"""Named calibrations and sizes."""

from jaxmarriage.core import Preset

_STAND_INS = (
    "discount_factor", "birth_probability", "wage_profile", "asset_ceiling", "asset_ceiling_slope",
    "initial_assets_median", "initial_assets_log_sd", "initial_assets_cap", "quality_step_ratio",
)  # fmt: skip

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
_CHOSEN = (*_STAND_INS, *_TABLE_2)

_COARSE = {"asset_nodes": 10, "cash_nodes": 16, "meeting_nodes": 4}
_SMALL = {**_COARSE, "states": ("CA", "NY", "OH", "TX")}

PRESETS = {
    "start": Preset(
        "Starting values, close to the paper's first and last steady states; not an estimate",
        stand_ins=_CHOSEN,
    ),
    "paper": Preset(
        "The closest reading of Table 2, for the record: almost nobody is never married at 30",
        _TABLE_2,
        _STAND_INS,
    ),
    "small": Preset("Four states on coarse grids, for first tries", _SMALL, _CHOSEN),
    "coarse": Preset("All states on coarse grids, for searches", _COARSE, _CHOSEN),
    "benchmark": Preset("All 51 jurisdictions at the paper's size", stand_ins=_CHOSEN),
    "fine": Preset(
        "Grids on which the numerical error is negligible",
        {"asset_nodes": 40, "cash_nodes": 64, "wage_nodes": 7, "meeting_nodes": 14},
        _CHOSEN,
    ),
}
