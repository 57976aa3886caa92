"""Tables 3 and 4: output by marriage order and divorce costs, which are the defaults."""

import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import save

model, orders = jm.DynamicMatching(), ["first marriage", "later marriage"]
output = np.asarray(model.order_output)
tables = {
    "table_3": pd.DataFrame(
        output, pd.Index(orders, name="husband's"), pd.Index(f"wife's {order}" for order in orders)
    ),
    "table_4": pd.DataFrame(
        {"divorce_cost": model.divorce_cost[:9]}, pd.RangeIndex(1, 10, name="duration")
    ),
}
for name, table in tables.items():
    print(table.to_string())
    save(name, table)
print(f"Supermodularity of Table 3: {2 * output.trace() - output.sum():.3f}")
