"""Figure 33 and Appendix F2: what the figures pin down, by slices, profiles and the Hessian.

It works on the guide, the coarse economy of four regions. `--profiles` names the parameters to
profile, which takes a minute or two each; by default it is all of them.
"""

import numpy as np
import pandas as pd
from _options import devices, options, save
from _problem import MEMORY_BUDGET, guide_fit

import jaxmarriage as jm

LONG = "about an hour"

fit = guide_fit(options.output, devices)
diagnosis = jm.diagnose(fit, exact=False, memory_budget=MEMORY_BUDGET, devices=devices)
print(diagnosis)
save("verdicts", diagnosis.to_frame())
save("curvature", diagnosis.plot())

slices = diagnosis.slices(points=5)
save("figure_33", diagnosis.plot(kind="slices", table=slices))
flatness = slices.groupby("parameter", sort=False)["distance"].max() / fit.objective
save("slices", flatness.sort_values().to_frame("rise over 20%, as a share of the objective"))

if options.profiles != []:
    one_step = jm.LevenbergMarquardt(tolerance=2e-3, max_steps=1, damping=1e-3)
    profiles = diagnosis.profiles(options.profiles, points=3, width=2, optimiser=one_step)
    save("profiles", profiles.iloc[:, :4])
    save("profiles", diagnosis.plot(kind="profiles", table=profiles))

diagnosis = jm.diagnose(fit, devices=devices)
diagnosis.save(options.output / "diagnosis.npz")
save("eigenvalues", diagnosis.eigenvalues)
inside = [name for name in fit.names if name not in fit.at_bounds]
counts = {}
for exact in (False, True):
    for scale_free in (False, True):
        hessian = diagnosis.hessian(exact=exact, scale_free=scale_free).loc[inside, inside]
        shares = np.linalg.eigvalsh(hessian) / np.linalg.norm(hessian, 2)
        counts["exact" if exact else "Gauss-Newton", "scale-free" if scale_free else "raw"] = {
            "directions": len(inside),
            "weak": np.sum(shares < 1e-3),
            "negative": np.sum(shares < 0),
            "least share": shares[0],
        }
save("weak_directions", pd.DataFrame(counts).T)
