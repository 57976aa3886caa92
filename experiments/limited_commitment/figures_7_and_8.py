"""Figures 7 and 8: couples' life cycles in Models 1 to 3, by moved mass and by 10,000 lives."""

import pandas as pd

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

FIGURES = {
    7: {"married": "Share in couples", "power": "Her power", "love": "Love", "savings": "Savings"},
    8: {
        "woman_private": "Her private consumption",
        "man_private": "His private consumption",
        "public": "Public consumption",
        "spending": "Total consumption",
    },
}

moved, drawn = {}, {}
for number in (1, 2, 3):
    model = jm.LimitedCommitment.preset(f"model_{number}")
    moved[f"Model {number}"] = pd.DataFrame(model.moments()).rename(
        columns=lambda name: name.removeprefix("mean_")
    )
    lives = model.simulate(0, 10_000).to_frame()
    means = pd.DataFrame(lives[lives["married"]].groupby("period").mean())
    drawn[f"Model {number}"] = means.assign(married=lives.groupby("period")["married"].mean())

for number, panels in FIGURES.items():
    note = "Lines move probability mass. Dots are means over 10,000 simulated women."
    figure, axes = report.figure(2, 2, title=f"Figure {number}: means among couples", note=note)
    for panel, (name, title) in zip(axes.flat, panels.items(), strict=True):
        for label, style in zip(moved, ("-", "--", ":"), strict=True):
            (line,) = panel.plot(moved[label][name], style, label=label)
            panel.plot(drawn[label][name], ".", color=line.get_color())
        panel.set(title=title, xlabel="Period")
    report.shared_legend(figure)
    save(f"figure_{number}", figure)

table = pd.concat(moved, names=["model", "period"])
print(table[list(FIGURES[7])].round(3).to_string())
save("figures_7_and_8", table)
