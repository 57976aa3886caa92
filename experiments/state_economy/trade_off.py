"""What a closer fit of remarriage costs elsewhere.

The weight on remarriage is multiplied by a factor. The parameters then take one damped Gauss–Newton
step from the estimate, and the whole economy is solved there. The terminal values are held, since
the moments are far from linear in them. A full search could do better.
"""

import numpy as np
import pandas as pd
from _options import devices, save
from _problem import problem, sample_years
from scipy.optimize import lsq_linear

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about two minutes"
FACTORS, DAMPING = (1, 2, 4, 8, 16, 32), 3e-3
GOALS = {"married_by_age": 0.03, "divorced_by_age": 0.016, "divorce_hazard": 0.3, "series": 0.9}
WORST = "Remarriage over the survey's, in the worst cell"

fit, rows = jm.us_fit(), {}
for factor in FACTORS:
    targets, weights = problem(remarriage_hazard=factor)
    slopes, gaps = (np.sqrt(weights) @ x for x in (fit.jacobian, targets.values - fit.moments))
    brake = np.sqrt(DAMPING) * np.diag(np.linalg.norm(slopes, axis=0))
    slopes[:, ["terminal" in name for name in fit.names]] = 0
    room = tuple(bound - fit.x for bound in fit.problem.bounds)
    step = lsq_linear(np.vstack([slopes, brake]), np.pad(gaps, (0, len(brake))), room, "bvls").x
    values = np.clip(fit.x + step * (factor != 1), *fit.problem.bounds)
    economy = sample_years(fit.model).replace(dict(zip(fit.names, values, strict=True)))
    solution = economy.solve(devices=devices)
    worst = np.exp(np.nanmax(np.abs(np.log(jm.us_hazard_ratios(solution, "remarriage_hazard")))))
    rows[factor] = {WORST: worst, **jm.us_scores(solution)._asdict()}
table = pd.DataFrame(rows).T.rename_axis("factor")
save("trade_off", table)

note = "Numbers multiply the weight on remarriage; 1 is the estimate. Dashed lines are our goals."
figure, axes = report.figure(2, 2, title="What closer remarriage costs", note=note)
for panel, (score, goal) in zip(axes.flat, GOALS.items(), strict=True):
    panel.plot(table[WORST], table[score], marker="o", **report.MODEL)
    for factor, row in rows.items():
        place = row[WORST], row[score]
        panel.annotate(str(factor), place, xytext=(4, 4), textcoords="offset points")
    panel.axhline(goal, color=report.COLOURS["grey"], linestyle="--")
    panel.axvline(1.5, color=report.COLOURS["grey"], linestyle="--")
    panel.set(title=score.replace("_", " ").capitalize(), xlabel=WORST)
save("trade_off", figure)
