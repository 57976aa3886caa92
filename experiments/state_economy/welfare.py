"""Beyond the paper: who gains from four policies, in equivalent consumption.

They are no reforms, announced reforms, more of the assets for wives, and a tax on wives' earnings.
"""

import numpy as np
import pandas as pd
from _common import NOTE, economy
from _options import save
from jaxtyping import Array

import jaxmarriage as jm
from jaxmarriage import report


def flat_tax(earnings: Array, spouse_earnings: Array, married: bool, year: Array) -> Array:
    """A tenth of wives' earnings from 1980. The revenue is not handed back."""
    return 0.1 * spouse_earnings * (year >= 1980)


policies = {
    "No state reforms": {"reform_year": np.full(len(economy.states), np.inf)},
    "Reforms announced 3 years ahead": {"reform_notice": np.full(len(economy.states), 3.0)},
    "Wives get 70% of assets on divorce": {"asset_split": 0.7},
    "A 10% tax on wives' earnings": {"tax": flat_tax},
}
baseline, labels = economy.solve(), economy.labels()
cohorts = np.array(labels["cohort"])
shown = cohorts <= 2018
figure, axes = report.figure(2, 2, title="Welfare by cohort", note=NOTE, panel_size=(5.2, 3.2))
tables = {}
for panel, (policy, changes) in zip(axes.flat, policies.items(), strict=True):
    print("Solving:", policy)
    gains = jm.state_economy.welfare(baseline, economy.counterfactual(changes, baseline=baseline))
    percent = 100 * np.asarray(gains.by_education)
    for sex, education in np.ndindex(2, 2):
        group = f"{labels['sex'][sex].capitalize()}, {('no college', 'college')[education]}"
        look = {"color": report.PALETTE[sex], "linestyle": ("--", "-")[education]}
        panel.plot(cohorts[shown], percent[shown, sex, education], label=group, **look)
        tables[policy, group] = percent[np.isin(cohorts, (1950, 1970, 1990, 2010)), sex, education]
    panel.set(title=policy, xlabel="Year of turning 20", ylabel="% of consumption")
report.shared_legend(figure)
save("welfare", figure)
table = pd.DataFrame(tables, index=pd.Index([1950, 1970, 1990, 2010])).T
save("welfare_percent", table.rename_axis(["policy", "group"]))
