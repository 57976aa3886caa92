"""Figures 16–24: each force alone, small changes in skill demand, and its interactions."""

import pandas as pd
from _common import draw, economy, last_year, run
from _names import COLLEGE, FORCES, SYMBOLS
from _options import save

import jaxmarriage as jm

LONG = "about two minutes"

published = jm.shi_figures.published
baseline = economy.solve()
cleared = economy.general_equilibrium(baseline)

alone = {"Baseline": baseline} | {words: run(cleared, force) for force, words in FORCES.items()}
never = {f"never_married_{sex}": f"Never married at 30, {sex}" for sex in ("men", "women")}
divorced = {f"divorced_{sex}": f"Divorced at 25–39, {sex}" for sex in ("men", "women")}
work = {"wives_employed": "Wives at work"}
for number, moments in {16: COLLEGE, 21: never, 22: divorced, 23: work}.items():
    save(f"figure_{number}", draw(alone, moments, "Each force alone"))
paper = published("decomposition_2018")
columns = [
    last_year(
        alone, name, (paper[name.removeprefix("entering_")][x] for x in ["baseline", *SYMBOLS])
    )
    for name in COLLEGE | never | divorced | work
]
save("decomposition_2018", pd.concat(columns))

law = {"Nothing changes": run(cleared), "Divorce law": alone["Divorce law"]}
print(f"With no force, {law['Nothing changes']['divorced_women'][-1]:.3f} of women are divorced.")
responses = COLLEGE | {"never_married": "Never married at 30", "divorced": "Divorced at 25–39"}
save("figure_24", draw(law, responses, "The reforms alone"))

small = published("college_2018_partial_lambda_E")
partial = {
    f"{share:.0%} of skill demand": run(cleared, skill_demand=share)
    for share in small["fraction_of_change"]
}
others = {words: alone[words] for force, words in FORCES.items() if force != "skill_demand"}
save("figures_17_and_18", draw(others | partial, COLLEGE, "Small changes in skill demand"))

pairs = published("college_2018_lambda_E_plus")
together = {
    f"With {FORCES[force].lower()}": run(cleared, "skill_demand", force)
    for force in map(SYMBOLS.__getitem__, pairs["second_force"])
}
runs = {"Baseline": baseline, "Skill demand": alone["Skill demand"]} | together
save("figures_19_and_20", draw(runs, COLLEGE, "Skill demand with one other force"))

columns = [
    last_year(partial | together, f"entering_college_{sex}", small[sex] + pairs[sex])
    for sex in ("men", "women")
]
save("college_2018", pd.concat(columns))
