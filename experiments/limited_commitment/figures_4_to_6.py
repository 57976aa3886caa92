"""Figures 4 to 6: values, consumption and power in the last period, for three incoming powers."""

import numpy as np

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

POWERS = {0.05: ":", 0.5: "--", 0.95: "-"}
PANELS = {
    "woman_value": "Her value",
    "man_value": "His value",
    "woman_private": "Her private consumption",
    "man_private": "His private consumption",
    "public": "Public consumption",
    "power": "Power agreed",
}
by_assets = {"love": 0.0, "assets": np.linspace(0, 15, 301)}
by_love = {"love": np.linspace(-0.3, 0.5, 301), "assets": 5.0}

for number, preset, axis, state in (
    (4, "model_1", "assets", by_assets),
    (5, "model_2", "assets", by_assets),
    (6, "model_1", "love", by_love),
):
    solution = jm.LimitedCommitment.preset(preset).solve()
    power = np.array(list(POWERS))[:, None]
    found = jm.limited_commitment.couple_at(solution, period=9, power=power, **state)
    figure, axes = report.figure(3, 2, title=f"Figure {number}: Model {preset[-1]}, by {axis}")
    for panel, (name, title) in zip(axes.flat, PANELS.items(), strict=True):
        for values, (entering, line) in zip(found[name], POWERS.items(), strict=True):
            panel.plot(state[axis], values, line, label=f"Enters at {entering}")
        panel.set(title=title, xlabel=axis.capitalize())
    report.shared_legend(figure)
    save(f"figure_{number}", figure)
    if number == 5:
        binds = state["assets"][np.argmax(found["power"][1] < 0.5)]
        print(f"Model 2: at equal power his constraint binds from assets of {binds:.2f} (about 8)")
