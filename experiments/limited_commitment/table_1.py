"""Table 1: the parameters of Models 1 to 3, which are presets."""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save

models = {f"Model {n}": jm.LimitedCommitment.preset(f"model_{n}").parameters() for n in (1, 2, 3)}
table = pd.DataFrame(
    {"name": name, "symbol": first.spec.symbol}
    | {label: float(found[name].value) for label, found in models.items()}
    for name, first in models["Model 1"].items()
    if first.value.ndim == 0
)
print(table.to_string(index=False))
save("table_1", table)
