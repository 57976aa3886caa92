"""Beyond the paper: Model 1's life cycle under each degree of commitment."""

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

PANELS = {"married": "Share in couples", "mean_power": "Her power", "mean_savings": "Savings"}
REGIMES = {"limited": "-", "none": "--", "full_with_divorce": "-.", "full": ":"}

figure, axes = report.figure(1, 3, title="Commitment and the life cycle")
for regime, line in REGIMES.items():
    moments = jm.LimitedCommitment(commitment=regime).moments()
    print(f"{regime}: {moments['married'][-1]:.3f} married in the last period")
    for panel, (name, title) in zip(axes, PANELS.items(), strict=True):
        panel.plot(moments[name], line, label=regime)
        panel.set(title=title, xlabel="Period")
report.shared_legend(figure)
save("commitment", figure)
