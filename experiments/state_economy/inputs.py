"""Tables 1 and 3, Figures 5, 26, 27 and 31: the calibration and the reform calendar."""

import numpy as np
import pandas as pd
from _common import economy, years
from _options import save

from jaxmarriage import report

labels = economy.labels()
ages, since_entry = labels["age"], np.arange(economy.ages)
figure, axes = report.figure(
    2, 2, title="Inputs", note="All but the first are read from Shi's figures."
)
reforms, wages, births, ceiling = axes.flat

reformed = np.array(years)[:, None] >= np.asarray(economy.reform_year)
reforms.step(years, np.average(reformed, axis=1, weights=economy.population), where="post")
reforms.set(title="Population under unilateral divorce", xlabel="Year")

wages.plot(ages, np.polyval(economy.wage_profile[::-1], since_entry))
wages.set(title="Wage of men without college", xlabel="Age", ylabel="$10,000 of 1968")

for his, hers in np.ndindex(2, 2):
    couple = f"Husband {labels['education'][his]}, wife {labels['education'][hers]}"
    births.plot(labels["birth_age"], economy.birth_probability[:, his, hers], label=couple)
births.set(title="Chance of a first birth, by education", xlabel="Age")

singles = economy.asset_ceiling + economy.asset_ceiling_slope * since_entry
ceiling.plot(ages, singles, label="Singles")
ceiling.plot(ages, 2 * singles, label="Couples")
ceiling.set(title="Asset ceiling", xlabel="Age", ylabel="$10,000 of 1968")

for panel in (births, ceiling):
    panel.legend(frameon=False, fontsize=8)
save("figures_5_26_27_31", figure)

calibrated = (
    "risk_aversion", "capital_share", "education_elasticity", "husband_weight", "interest_rate",
    "force_origin",
)  # fmt: skip
save("table_1", pd.Series({x: float(getattr(economy, x)) for x in calibrated}).to_frame("value"))
save("table_3", pd.Series(np.asarray(economy.reform_year), economy.states).to_frame("reform_year"))
