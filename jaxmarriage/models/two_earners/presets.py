"""The sizes that are worth a name."""

from jaxmarriage.core import Preset

PRESETS = {
    "small": Preset(
        "Eight periods and one type on coarse grids, for first tries and tests",
        {
            "periods": 8,
            "types": 1,
            "power_nodes": 7,
            "love_nodes": 21,
            "capital_nodes": 3,
            "capital_limit": 3.0,
            "asset_nodes": 16,
            "asset_limit": 200.0,
            "spending_nodes": 80,
        },
    ),
    "benchmark": Preset(
        "The authors' numbers of nodes: 13.2 million couple states, far from converged",
        {
            "types": 4,
            "power_nodes": 11,
            "power_edge": 1e-6,
            "love_nodes": 5,
            "capital_nodes": 5,
            "capital_limit": 10.0,
            "asset_nodes": 15,
            "asset_limit": 3000.0,
            "savings_nodes": 30,
        },
    ),
}
