"""The paper's Table 1, and the sizes that are worth a name."""

from jaxmarriage.core import Preset

SMALL = {"power_nodes": 22, "love_nodes": 61, "asset_nodes": 40, "spending_nodes": 40}

PRESETS = {
    "small": Preset("Model 1 on coarse grids, for first tries and tests", SMALL),
    "benchmark": Preset(
        "Model 1 on the grids of the authors' program",
        {
            "scheme": "paper",
            "power_nodes": 21,
            "love_nodes": 41,
            "love_limit": 1.0,
            "asset_nodes": 50,
            "savings_nodes": 100,
            "asset_limit": 15.0,
            "spending_nodes": 100,
        },
    ),
    "model_1": Preset("Table 1, Model 1: love shocks and an equal split of assets"),
    "model_2": Preset("Table 1, Model 2: she keeps 23% of assets", {"asset_split": 0.23}),
    "model_3": Preset("Table 1, Model 3: love never changes", {"love_sd": 0.0}),
}
