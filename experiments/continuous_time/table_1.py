"""Table 1: Greenwood and Guner's parameter values, which are the defaults."""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save

table = pd.DataFrame(
    {"name": name, "symbol": p.spec.symbol, "value": float(p.value), "meaning": p.spec.doc}
    for name, p in jm.DiscreteTime().parameters().items()
    if name != "year"
)
print(table.to_string(index=False))
save("table_1", table)
