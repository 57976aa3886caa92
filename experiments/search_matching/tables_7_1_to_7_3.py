"""Tables 7.1 to 7.3: the published medians, which are the defaults, and what the text derives.

The estimates themselves cannot be repeated, because the paper's sample and wages are unpublished.
"""

import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import save

model = jm.SearchMatching()
found = model.parameters()
table = pd.DataFrame(
    {"name": cell, "symbol": found[name].spec.symbol, "median": float(value)}
    for name in model.default_free()
    for cell, value in zip(found[name].layout.cells(), np.ravel(found[name].value), strict=True)
)
print(table.to_string(index=False))
save("tables_7_1_to_7_3", table)

gain = np.asarray(model.education_gain)
print(f"Supermodularity in education: {2 * gain.trace() - gain.sum():.2f} (paper: 3.33)")
linear, squared = np.asarray(model.age_gain)[2:]
periods = np.arange(1, model.women.periods + 1)
last = np.asarray(model.women.ages)[linear * periods + squared * periods**2 > 0].max()
print(f"The wife's age term is negative after age {last:g} (paper: about 28)")
