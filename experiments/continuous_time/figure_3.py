"""Figure 3: run time and memory against the number of nodes.

Time is the best of five compiled solves. Memory is the compiled program's buffers, as XLA counts
them. The slope is fitted to the three largest sizes.
"""

import timeit

import jax
import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

LINEAR, QUADRATIC = (300, 3_000, 20_000, 100_000), (300, 1_000, 2_000, 4_000)
methods = {
    "Continuous, exact": (jm.ContinuousTime(), LINEAR),
    "Continuous, paper": (jm.ContinuousTime.preset("paper"), LINEAR),
    "Discrete, paper": (jm.DiscreteTime.preset("paper"), QUADRATIC),
}


def measure(model: jm.Model) -> dict[str, float]:
    program = jax.jit(lambda m: m.solve()).lower(model).compile()
    if not program(model).converged:
        raise SystemExit(f"No convergence for\n{model}")
    times = timeit.repeat(lambda: jax.block_until_ready(program(model)), number=1, repeat=5)
    memory = program.memory_analysis()
    assert memory is not None
    used = memory.temp_size_in_bytes + memory.output_size_in_bytes
    return {"seconds": min(times), "megabytes": used / 1e6}


table = pd.DataFrame(
    {"method": label, "nodes": nodes, **measure(model.replace(nodes=nodes))}
    for label, (model, sizes) in methods.items()
    for nodes in sizes
)
figure, axes = report.figure(1, 2, title="Figure 3: the cost of one solve", panel_size=(4.6, 3.6))
for panel, cost in zip(axes, ("seconds", "megabytes"), strict=True):
    for label, rows in table.groupby("method"):
        slope = np.polyfit(np.log(rows["nodes"])[-3:], np.log(rows[cost])[-3:], 1)[0]
        panel.loglog(rows["nodes"], rows[cost], marker="o", label=f"{label}: slope {slope:.2f}")
        print(f"{label}, {cost}: slope {slope:.2f}")
    panel.set(xlabel="Nodes", ylabel=cost.capitalize(), ylim=(None, 50 * table[cost].max()))
    panel.legend(frameon=False, fontsize=8, loc="upper right")

print(table.to_string(index=False))
save("figure_3", table)
save("figure_3", figure)
