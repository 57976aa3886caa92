"""Figures 2.1 (a, b) and 2.2 (c, d): degrees, and marriage by education, from other surveys.

The paper uses the Panel Study of Income Dynamics. These use the Census Bureau's tables of
attainment and the General Social Survey, which has no weights here and no cohabitation.
"""

import pandas as pd

from experiments.common import read, save
from jaxmarriage import report

NEEDS = ("us_series.csv", "marital_status_by_age_gss.csv")

series, cells = map(read, NEEDS)
series = series.set_index("year").loc[1980:]
figure, panel = report.figure(
    title="College graduates, as in Figure 2.1",
    note="US Census Bureau, Current Population Survey, historical Table A-1.",
    panel_size=(5.6, 3.4),
)
for sex, line in (("men", "-"), ("women", "--")):
    panel.plot(series[f"bachelor_{sex}_25_34"], line, label=sex.capitalize())
panel.set(xlabel="Year", ylabel="Share of those aged 25–34")
panel.legend(frameon=False)
save("figure_2_1", figure)

totals = pd.DataFrame(cells.query("22 <= age <= 51").groupby(["sex", "education", "period"]).sum())
married = pd.DataFrame(pd.Series(totals["n_married"] / totals["n"]).unstack())
figure, axes = report.figure(
    1,
    2,
    title="Marriage by education, as in Figure 2.2",
    note="NORC, General Social Survey, unweighted. A degree includes junior college.",
    sharey=True,
)
for panel, (sex, title) in zip(axes, (("male", "Men"), ("female", "Women")), strict=True):
    panel.plot(married.loc[sex, "degree"], "o-", label="With a degree")
    panel.plot(married.loc[sex, "no_degree"], "s--", label="Without")
    panel.set(title=title, xlabel="Years of the survey", ylabel="Share married, ages 22–51")
axes[0].legend(frameon=False)
print(married.round(3).to_string())
save("figure_2_2", figure)
save("figure_2_2", married)
