"""Figure 7.1's layout: the share single by sex, age, education and wage quartile.

The paper's medians are solved with stand-in wages, so this is not the published figure.
"""

import numpy as np

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

model = jm.SearchMatching.preset("paper_size_stand_in", wage_groups=4)
solution = model.solve()
figure, axes = report.figure(
    2, 2, title="Share single, as in Figure 7.1", note="Published medians with invented wages."
)
for row, sex in zip(axes, ("men", "women"), strict=True):
    shares = np.asarray(solution[f"single_share_{sex}"])
    for level, (panel, degree) in enumerate(zip(row, ("without", "with"), strict=True)):
        for quartile in range(4):
            panel.plot(
                model.men.ages, shares[:, level, quartile], label=f"Wage quartile {quartile + 1}"
            )
        panel.set(title=f"{sex.capitalize()} {degree} a degree", xlabel="Age", ylim=(0, 1))
report.shared_legend(figure)
save("figure_7_1", figure)
save("stand_in_moments", solution.to_frame())
print(f"Largest meeting probability: {float(solution.max_meeting_probability):.3f} (paper: 0.55)")
