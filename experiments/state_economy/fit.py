"""Figures 10–15 and 32: the forces and the fit, with a tile map of the states."""

from _common import economy
from _options import save

import jaxmarriage as jm

solution = economy.solve()
series = list(jm.shi_figures.national())
figures = {
    11: ["college_men", "college_women"],
    12: ["college_premium", "female_male_wage_ratio", "male_log_wage_variance"],
    13: [name for name in series if name.startswith(("never_married", "divorced"))],
    15: ["wives_employed_low", "wives_employed_high"],
    32: ["assets_singles", "assets_couples"],
}
for number, names in figures.items():
    save(f"figure_{number}", solution.plot(names=names))
save("figure_10", solution.plot(kind="forces"))
save("figure_14", solution.plot(kind="event_study"))
save("figure_32_by_age", solution.plot(kind="assets_by_age"))
save("life_cycle", solution.plot(kind="life_cycle"))
save("tile_map", solution.plot(kind="map", name="divorced", year=1980))
