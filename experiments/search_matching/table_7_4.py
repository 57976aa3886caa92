"""Table 7.4: fit eight parameters to its data column, with wages from the 2005 CPS.

The column has eight independent moments. This is not a replication: the paper's wages are
unpublished, the CPS counts any college as college, and wage mobility stays at its stand-in.
"""

import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import read, save
from jaxmarriage import report

NEEDS = ("wage_by_age_cps.csv",)
FREE = [
    "meeting_rate",
    "marriage_cost",
    "marriage_shock_scale",
    "education_gain",  # Three cells; the first is normalised.
    "age_gain[age_term=husband_squared]",
    "age_gain[age_term=wife_squared]",
]
KINDS = ["neither", "wife", "husband", "both"]
DATA = {
    "couple_shares": [[0.513443, 0.125285], [0.123996, 0.237276]],
    "marriage_rate": 0.088313,
    "divorce_rate": 0.047261,
    "divorce_rate_by_education": [[0.062908, 0.050197], [0.039165, 0.016083]],
}
PAPER = {
    "couple_shares": [[0.564107, 0.13598], [0.118182, 0.181731]],
    "marriage_rate": 0.105347,
    "divorce_rate": 0.019881,
    "divorce_rate_by_education": [[0.030366, 0.03], [0.031119, 0.006516]],
}


def with_wages(model: jm.SearchMatching, cells: pd.DataFrame) -> jm.SearchMatching:
    """Pool single years of age into the model's two-year periods."""
    cells = cells.query("22 <= age <= 51")
    sums = pd.DataFrame(
        {
            "n": cells["n"],
            "first": cells["n"] * cells["mean_log_wage"],
            "second": cells["n"] * (cells["mean_log_wage"] ** 2 + cells["sd_log_wage"] ** 2),
        }
    )
    pooled = sums.groupby([cells["sex"], cells["age"] // 2, cells["education"] == "high"]).sum()
    for sex, name in (("men", "male"), ("women", "female")):
        n, first, second = np.asarray(pd.DataFrame(pooled).loc[name]).T.reshape(3, 15, 2)
        mean, sd = first / n, np.sqrt(second / n - (first / n) ** 2)
        model = model.replace({f"{sex}.log_wage_mean": mean, f"{sex}.log_wage_sd": sd})
    return model


start = with_wages(jm.SearchMatching(), read(*NEEDS))
fit = jm.estimate(start, jm.Targets(DATA), FREE, weights="relative")
print(fit.summary())

columns = {
    "Data": DATA,
    "Fitted here": fit.model.moments(),
    "Paper's model": PAPER,
    "Paper's medians, CPS wages": start.moments(),
}
table = pd.DataFrame(
    {label: np.hstack([np.ravel(x[name]) for name in DATA]) for label, x in columns.items()},
    index=pd.Index(
        [
            *(f"couples, {k}" for k in KINDS),
            "marriage",
            "divorce",
            *(f"divorce, {k}" for k in KINDS),
        ],
        name="moment",
    ),
)
print(table.round(4).to_string())
print("Largest meeting probability:", float(fit.model.solve().max_meeting_probability))
save("table_7_4", table)
save("table_7_4_estimates", fit.to_frame())

figure, axes = report.figure(
    1,
    3,
    title="Table 7.4: sorting and hazards against the data",
    note="Data: Ciscato, Table 7.4. Wages: March 2005 CPS. Not a replication.",
)
panels = (
    ("Share of couples", slice(0, 4), KINDS, "Who has a degree"),
    ("Divorce rate per two years", slice(6, 10), KINDS, "Who has a degree"),
    ("Gross rates per two years", slice(4, 6), ["marriage", "divorce"], ""),
)
for panel, (title, rows, ticks, axis) in zip(axes, panels, strict=True):
    for place, label in enumerate(table):
        offsets = np.arange(len(ticks)) + 0.2 * (place - 1.5)
        colour = ("black", *report.PALETTE)[place]
        panel.bar(offsets, table[label].iloc[rows], 0.2, label=label, color=colour)
    panel.set(title=title, xlabel=axis, xticks=range(len(ticks)), xticklabels=ticks)
report.shared_legend(figure)
save("table_7_4", figure)
save("table_7_4_life_cycle", fit.model.solve().plot())
