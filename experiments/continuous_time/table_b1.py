"""Table B.1: the data beside both models, by the paper's schemes and solved exactly."""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage.data import us_marriage

models = {
    "continuous, paper": jm.ContinuousTime.preset("paper"),
    "discrete, paper": jm.DiscreteTime.preset("paper"),
    "continuous, exact": jm.ContinuousTime.preset("estimated"),
    "discrete, exact": jm.DiscreteTime(),
}
columns = {}
for year, data in us_marriage.VITAL_STATISTICS.items():
    columns[year, "data"] = data
    for label, model in models.items():
        moments = model.replace(year=year).moments()
        columns[year, label] = {name: float(moments[name]) for name in data}

table = pd.DataFrame(columns).T.rename_axis(["year", "source"])
print(table.round(3))
save("table_b1", table)
