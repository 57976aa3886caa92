"""Model 3 and the last period's indifference points, as the power grid is refined.

With constant love, her power settles at 0.292 and spending at 2.117. The paper reports a power of
0.23, which is the last period's indifference point and leaves out her chance of remarrying.
"""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save

rows = {}
for nodes in (31, 401):
    solution = jm.LimitedCommitment.preset("model_3", power_nodes=nodes, love_nodes=3).solve()
    last = jm.limited_commitment.couple_at(solution, period=9, power=0.5, love=0.0, assets=0.0)
    rows[nodes] = {
        "first_power": solution.mean_power[0],
        "last_power": solution.mean_power[-1],
        "spending": solution.mean_spending.mean(),
        "power_low": last["power_low"],
        "power_high": last["power_high"],
    }

table = pd.DataFrame(rows, dtype=float).T.rename_axis("power_nodes")
print(table.round(4).to_string())
save("model_3", table)
