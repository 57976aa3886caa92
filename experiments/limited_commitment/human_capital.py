"""Beyond the paper: a wife who would keep less on divorce works more, and builds more skill."""

import jax.numpy as jnp

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

model = jm.limited_commitment.HumanCapital()
figure, axes = report.figure(1, 3, title="The division of assets and wives' work")
for split, line in ((0.1, "-"), (0.5, "--"), (0.9, ":")):
    moments = model.replace(asset_split=split).moments()
    panels = {
        "Share of wives who work": moments["couple_choice"][:, 1],
        "Women's mean rung": moments["woman_state"] @ jnp.arange(model.rungs),
        "Her power": moments["mean_power"],
    }
    print(f"She keeps {split:.0%}: {moments['couple_choice'][:, 1].mean():.1%} of wives work")
    for panel, (title, values) in zip(axes, panels.items(), strict=True):
        panel.plot(values, line, label=f"She keeps {split:.0%}")
        panel.set(title=title, xlabel="Period")
report.shared_legend(figure)
save("human_capital", figure)
