"""Named calibrations. The paper's estimates go with the paper's scheme, so each names its own."""

from jaxmarriage.core import Preset

_TABLE_2 = {"quality_mean": 0.951, "quality_variance": 0.83, "mean_reversion": 0.113}

CONTINUOUS = {
    "naive": Preset("Table 2's naive column, solved exactly: the default", {"scheme": "exact"}),
    "small": Preset("The default on a coarser grid", {"scheme": "exact", "nodes": 64}),
    "benchmark": Preset("The default, with errors below 1e-6", {"scheme": "exact", "nodes": 64}),
    "paper": Preset(
        "Table 2's estimates and the paper's algorithm, which give Table B.1",
        {**_TABLE_2, "scheme": "paper"},
        stand_ins=("nodes", "grid_width", "pseudo_time_step"),
    ),
    "estimated": Preset(
        "Table 2's estimates, solved exactly; they overstate marriage without the paper's scheme",
        {**_TABLE_2, "scheme": "exact"},
    ),
}

DISCRETE = {
    "small": Preset("Table 1 on a coarser grid", {"scheme": "exact", "nodes": 96}),
    "benchmark": Preset("Table 1, solved exactly: the default", {"scheme": "exact"}),
    "paper": Preset(
        "Table 1 on Tauchen's grid, which gives Table B.1",
        {"scheme": "paper"},
        stand_ins=("nodes", "grid_width"),
    ),
}


TRANSITION = {
    "small": Preset("Annual steps on a coarse grid", {"steps_per_year": 1, "nodes": 201}),
    "benchmark": Preset("The default, with the married share good to about 1e-4"),
}
