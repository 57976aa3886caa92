"""The husband's total share in the stand-in economies, beside the source's Tables 9, 11 and 12.

This is no replication. The source's estimates rest on Danish registers, and most of its
parameters are unpublished; here everything but Tables 3 and 4 is invented.
"""

import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import save

PUBLISHED = {
    "total_share_by_education": [0.417, 0.387, 0.402, 0.496, 0.463, 0.490, 0.530, 0.493, 0.498],
    "total_share_by_order": [0.464, 0.353, 0.563, 0.455],
    "total_share_by_period": [0.425, 0.465, 0.486, 0.505, 0.541],
}
"""Tables 9, 11 and 12 of Bruze, Svarer and Weiss (2015); the last is for ages 25, 30, …, 45."""

columns = {}
for preset in ("paper_size_shares", "paper_size_clearing"):
    solution = jm.DynamicMatching.preset(preset, observed_periods=27).solve()
    moments = solution.to_frame()["value"]
    education, order, period = (moments.filter(like=name) for name in PUBLISHED)
    columns[preset] = pd.concat([education, order, period.iloc[5:26:5]])
    save(preset, solution.plot())
table = pd.DataFrame(columns).assign(published=np.concatenate(list(PUBLISHED.values())))
print(table.round(3).to_string())
save("surplus_shares", table)
