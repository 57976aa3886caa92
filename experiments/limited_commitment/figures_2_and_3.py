"""Figures 2 and 3: the bargaining diagram, drawn from Model 1's last period at assets of 5."""

import numpy as np
from matplotlib.axes import Axes

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

model = jm.LimitedCommitment.preset("model_1")
solution, power = model.solve(), np.asarray(model.labels()["power"])


def diagram(panel: Axes, love: float, title: str) -> dict:
    found = jm.limited_commitment.couple_at(solution, period=9, power=power, love=love, assets=5.0)
    for spouse, line in (("woman", "-"), ("man", "--")):
        surplus = found[f"{spouse}_stay_value"] - found[f"{spouse}_outside_option"]
        panel.plot(power, surplus, line, marker=".", label=f"The {spouse}'s surplus")
    panel.axhline(0, color=report.COLOURS["black"], linewidth=0.8)
    if not found["divorced"][0]:
        ends = float(found["power_low"][0]), float(found["power_high"][0])
        panel.axvspan(*ends, color=report.COLOURS["sky"], alpha=0.2, label="Both stay")
    panel.set(title=f"{title} (love {love:g})", xlabel="Her power")
    return found


cases = {-0.15: "No power will do", 0.45: "Any power will do", -0.05: "No room", 0.0: "Room"}
figure, axes = report.figure(2, 2, title="Figure 2: the cases of bargaining")
for panel, (love, title) in zip(axes.flat, cases.items(), strict=True):
    diagram(panel, love, title)
report.shared_legend(figure)
save("figure_2", figure)

figure, (root, update) = report.figure(1, 2, title="Figure 3: the bargaining algorithm")
found = diagram(root, 0.0, "Her indifference point")
low, high = found["power_low"][0], found["power_high"][0]
root.plot(low, 0, **{**report.DATA, "markersize": 6})
root.set(xlim=(0.15, 0.3), ylim=(-0.015, 0.015), ylabel="Surplus")
update.plot(power, power, ":", color=report.COLOURS["grey"])
update.plot(power, found["power"], **report.MODEL)
update.set(title="The update of power", xlabel="Power on entering", ylabel="Power agreed")
save("figure_3", figure)
print(f"Indifference points: {low:.4f} and {high:.4f} (published: 0.23 and 0.77)")
