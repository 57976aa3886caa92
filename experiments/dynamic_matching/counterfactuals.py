"""Counterfactuals under market clearing, in the stand-in economy. They illustrate the method."""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save

model = jm.DynamicMatching.preset("paper_size_clearing", observed_periods=27)
CHANGES = {
    "divorce 1 cheaper": {"divorce_cost": model.divorce_cost - 1},
    "10% more men": {"sex_ratio": 1.1},
    "more graduate women": {"women_education": [0.2, 0.35, 0.45]},
    "output 0.05 higher": {"education_output": model.education_output + 0.05},
}
runs = {name: jm.dynamic_matching.counterfactual(model, each) for name, each in CHANGES.items()}
table = pd.DataFrame({name: run["change"] for name, run in runs.items()})
table.insert(0, "baseline", runs["10% more men"]["baseline"])
shown = r"^(married\[.*period=20|divorce_hazard_by_order|sorting\[|total_share_by_order|welfare)"
print(table.filter(regex=shown, axis=0).round(4).to_string())
save("counterfactuals", table)
