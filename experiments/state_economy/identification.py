"""Figure 33: what the figures pin down, by verdicts, slices and profiles.

It works on the guide, which is the economy's `coarsened()`. `--profiles` names the parameters to
profile, which takes half a minute each; by default it is all of them. The other
parameters get one Jacobian at each point, so an unfinished point is an upper bound.
"""

import pandas as pd
from _options import devices, options, save
from _problem import MEMORY_BUDGET, guide_fit

import jaxmarriage as jm

LONG = "about 20 minutes"

fit = guide_fit(options.output, devices)
diagnosis = jm.diagnose(fit, exact=False, memory_budget=MEMORY_BUDGET, devices=devices)
print(diagnosis)
save("verdicts", diagnosis.to_frame())
save("curvature", diagnosis.plot())

slices = diagnosis.slices(points=5)
save("figure_33", diagnosis.plot(kind="slices", table=slices))
rises = pd.DataFrame(slices.groupby("parameter")[["distance"]].max()).sort_values("distance")
save("slices", rises.set_axis(["rise over 20%, in objectives"], axis=1) / fit.objective)

if options.profiles != []:
    one_step = jm.LevenbergMarquardt(tolerance=2e-3, max_steps=1, damping=1e-3)
    profiles = diagnosis.profiles(options.profiles, points=3, width=2, optimiser=one_step)
    save("profiles", profiles.iloc[:, :4])
    save("profiles", diagnosis.plot(kind="profiles", table=profiles))
