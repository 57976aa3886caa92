"""Figures B.2 and B.3: the objective and the flows as one parameter leaves its published median.

The paper's targets and wages are unpublished. The wages here are stand-ins, and the targets are
the model's own moments, so the slices show how sharply the objective bends but not where its
minimum is.
"""

import numpy as np

import jaxmarriage as jm
from experiments.common import save

FLOWS = ["marriage_rate", "divorce_rate"]
SEARCH = ["meeting_rate", "marriage_cost", "marriage_shock_scale"]

model = jm.SearchMatching.preset("paper_size_stand_in", wage_groups=4)
moments = ["single_share_men", "single_share_women", "couple_shares", "divorce_rate_by_education"]
diagnosis = jm.diagnose(model, [*moments, *FLOWS], weights="relative", exact=False)
slices = diagnosis.slices(points=7, width=0.1)
save("figure_b2", diagnosis.plot(kind="slices", table=slices))
flows = diagnosis.plot(kind="grid", table=slices, names=SEARCH, moments=FLOWS)
flows.legends[0].texts[0].set_text("At the medians")  # the targets are not data
save("figure_b3", flows)
save("figures_b2_and_b3", slices.filter(["parameter", "value", "objective", *FLOWS]))

for moment, parameter, paper in (
    ("marriage_rate", "meeting_rate", "rises"),
    ("divorce_rate", "marriage_cost", "falls"),
):
    path = np.asarray(slices[moment])[slices["parameter"] == parameter]
    print(f"{moment} goes from {path[0]:.4f} to {path[-1]:.4f} with {parameter} (paper: {paper})")
