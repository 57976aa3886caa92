"""Appendix F2: the exact Hessian and its weak directions, with the regression moments kept.

It works on the economy's `coarsened()`, with tighter derivatives than the search.
"""

import numpy as np
import pandas as pd
from _options import devices, options, save
from _problem import MEMORY_BUDGET, guide_fit, problem, search

import jaxmarriage as jm

LONG = "about 20 minutes"

loose = guide_fit(options.output, devices)
tight = loose.model.replace(derivative_tolerance=1e-4)
stay = jm.LevenbergMarquardt(tolerance=0.02, max_steps=1, damping=1e-3)
fit = search(
    tight, loose.targets, problem()[1], stay, options.output / "checkpoints/tight", devices
)
change = np.nanmax(np.abs(loose.standard_errors / fit.standard_errors - 1))
print(f"The search's looser derivatives move a standard error by {change:.1%} at most.", flush=True)

diagnosis = jm.diagnose(fit, memory_budget=MEMORY_BUDGET, devices=devices)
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
            "negative": np.sum(shares < -tight.derivative_tolerance),
            "least share": shares[0],
        }
save("weak_directions", pd.DataFrame(counts).T)
