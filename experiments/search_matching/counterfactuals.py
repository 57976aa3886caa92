"""Sorting, welfare and inequality across steady states. The paper publishes no counterfactual.

The baseline has stand-in wages, so the numbers show the method and estimate nothing.
"""

import numpy as np

import jaxmarriage as jm
from experiments.common import save

model = jm.SearchMatching.preset("paper_size_stand_in")
both = {"men": model.men, "women": model.women}
changes = {
    "college premium +0.2": {
        f"{sex}.log_wage_mean": x.log_wage_mean + np.array([0, 0.2]) for sex, x in both.items()
    },
    "wage spread x1.25": {f"{sex}.log_wage_sd": 1.25 * x.log_wage_sd for sex, x in both.items()},
    "persistent wages": {f"{sex}.wage_correlation": 0.95 for sex in both},
    "half of women graduate": {"women.entrants": 1 / 30},
    "fewer meetings": {"meeting_rate": 1.0},
    "cheaper marriage": {"marriage_cost": 2.0},
    "wife's share 0.6": {"wife_share": 0.6},
}
table = jm.search_matching.compare(model, {name: model.replace(x) for name, x in changes.items()})
print(table.round(4).to_string())
save("counterfactuals", table)
