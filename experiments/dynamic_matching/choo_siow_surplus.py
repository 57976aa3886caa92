"""The surplus of marriage by both spouses' ages, from US weddings in 1971–72.

The data are a subsample of those in Choo and Siow (2006), *Who Marries Whom and Why*. The
surplus has one number for each cell, so solving the one-period market at it must return the
table: that checks the inversion and the solver, and does not test the model.
"""

# Constructors convert numbers to the arrays that their fields declare.

import numpy as np
import pandas as pd

import jaxmarriage as jm
from experiments.common import read, save
from jaxmarriage import report

NEEDS = ("choo_siow_marriages.csv", "choo_siow_singles.csv")

dm = jm.dynamic_matching
marriages, singles = map(read, NEEDS)
table = marriages.pivot(index="husband_age", columns="wife_age")["marriages"]
ages, weddings = singles["age"].to_numpy(), table.to_numpy(float)
men, women = (singles[f"available_{sex}"].to_numpy(float) for sex in ("men", "women"))

found = dm.identify_surplus(weddings / men[:, None], weddings / women)
surplus = found["surplus"]
print(found)

market = jm.DynamicMatching(
    mode="clearing",
    periods=1,
    durations=1,
    divorce_cost=0.0,
    order_output=0.0,
    education_output=np.nan_to_num(surplus, nan=-200.0),  # empty cells get no weddings
    men=dm.Population(education=tuple(ages.tolist()), entrants=men),
    women=dm.Population(education=tuple(ages.tolist()), entrants=women),
)
solution = market.solve()
fitted = np.asarray(solution.sorting * solution.weddings[0, 0])
husband, wife = np.unravel_index(np.nanargmax(surplus), surplus.shape)
print(
    f"The surplus peaks at {surplus[husband, wife]:.2f}, at ages {ages[husband]} and {ages[wife]}."
)
print(f"{solution.steps} sweeps; largest error {np.abs(fitted - weddings).max():.1e} weddings.")

figure, axes = report.figure(
    1, 3, title="The Choo–Siow surplus", note="White cells have no weddings, so no finite surplus."
)
image = axes[0].pcolormesh(ages, ages, surplus, cmap=report.SEQUENTIAL)
figure.colorbar(image, ax=axes[0])
axes[0].set(title="Surplus Z", xlabel="Wife's age", ylabel="Husband's age")
axes[0].grid(False)
for label, counts, look in ("Model", fitted, report.MODEL), ("Data", weddings, report.DATA):
    axes[1].plot(ages, counts.sum(1) / men, label=f"{label}, men", **look)
    hers = look | {"color": report.COLOURS["vermilion"]}
    axes[1].plot(ages, counts.sum(0) / women, label=f"{label}, women", **hers)
    axes[2].plot(ages, ages - counts @ ages / counts.sum(1), label=label, **look)
axes[1].set(title="Singles who marry within two years", xlabel="Age")
axes[2].set(title="Husband's age less wife's, mean", xlabel="Husband's age")
axes[1].legend(frameon=False)
axes[2].legend(frameon=False)
save("choo_siow_surplus", figure)
save("choo_siow_surplus", pd.DataFrame(surplus, table.index, table.columns))
