"""Figures 34 and 35: each force alone, with bands from draws along the weak directions.

The lines are the whole economy's. Each draw is solved on the guide, and its distance from the
guide's own lines is added to them. The first draw is solved on the whole economy too.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from _names import COLLEGE, FORCES, SYMBOLS
from _options import devices, options, save
from _problem import guide_fit

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about 25 minutes"
CHECKED = 1
MOMENTS = COLLEGE | {
    "never_married_women": "Never married at 30, women",
    "divorced_women": "Divorced at 25–39, women",
    "wives_employed": "Wives at work",
}
RUNS = {"baseline": "Baseline", **FORCES}


def decompose(economy: jm.StateEconomy, guesses: dict[str, object]) -> np.ndarray:
    """The moments by run, moment and year. The first call's solutions are left as guesses."""
    runs = {"baseline": economy.solve(guesses.get("baseline"), devices=devices)}
    cleared = economy.general_equilibrium(runs["baseline"])
    for force in FORCES:
        alone = jm.state_economy.only_forces(cleared, force)
        runs[force] = alone.solve(guesses.get(force), devices=devices)
    guesses |= {name: run.guess for name, run in runs.items() if name not in guesses}
    return np.array([[run[name] for name in MOMENTS] for run in runs.values()])


def decompose_each(economies: Iterable[jm.StateEconomy]) -> np.ndarray:
    """Start each from the first's solutions. A later one that fails is NaN."""
    guesses, results = {}, []
    for economy in economies:
        try:
            results.append(decompose(economy, guesses))
        except jm.ConvergenceError as error:
            if not results:
                raise
            print(error)
            results.append(np.full_like(results[0], np.nan))
        print(f"Decomposed {len(results)} on {economy.asset_nodes} asset nodes.", flush=True)
    return np.array(results)


fit = guide_fit(options.output, devices)
whole = jm.StateEconomy(reform_capacity=15, tolerance=1e-5, last_year=2050)
years = whole.labels()["year"]
draws = fit.draws("weak", draws=options.draws, hold_bounds=True)
shipped = jm.Problem(whole.coarsened(), fit.targets, fit.names, "identity").start
draws = (draws + (shipped - fit.x)).clip(*fit.problem.bounds, axis=1)
models = [whole, *(whole.replace(dict(row)) for _, row in draws.iterrows())]

figure, axes = report.figure(6, 8, title="Draws along the weak directions", panel_size=(2.3, 1.7))
for panel, name in zip(axes.flat, fit.names, strict=False):
    panel.hist(draws[name], color=report.PALETTE[0])
    panel.set_title(name, fontsize=8)
    panel.tick_params(labelsize=7)
    panel.locator_params(nbins=3)
for panel in axes.flat[len(fit.names) :]:
    panel.remove()
save("figure_34", figure)
objectives = np.array([fit.problem.objective(x) for x in (shipped, *draws.to_numpy())])
median, most = np.nanquantile(objectives[1:] / objectives[0] - 1, [0.5, 1])
print(f"The objective rises by {median:.1%} at the median draw, and by {most:.1%} at most.")

exact, rough = (
    decompose_each(models[: 1 + CHECKED]),
    decompose_each(map(jm.StateEconomy.coarsened, models)),
)
moves, checks = rough[1:] - rough[0], exact[1:] - exact[0]
solved = np.isfinite(moves).all((1, 2, 3)).sum()
print(f"{solved} of {options.draws} draws were solved.")
lower, upper = exact[0] + np.nanquantile(moves, [0.05, 0.95], axis=0)

note = f"Shaded: the middle 90% of {solved} weak draws, with parameters at bounds held there."
figure, axes = report.figure(2, 3, title="Each force alone", note=note, panel_size=(4.6, 3.3))
colours = [report.COLOURS[x] for x in ("black", "blue", "orange", "green", "purple", "vermilion")]
for column, (panel, title) in enumerate(zip(axes.flat, MOMENTS.values(), strict=False)):
    for row, (label, colour) in enumerate(zip(RUNS.values(), colours, strict=True)):
        panel.plot(years, exact[0, row, column], color=colour, label=label)
        panel.fill_between(
            years, lower[row, column], upper[row, column], color=colour, alpha=0.25, linewidth=0
        )
    panel.set(title=title, xlabel="Year", ylabel="Share")
axes.flat[-1].remove()
report.shared_legend(figure)
save("figure_35", figure)

published = jm.shi_figures.published("decomposition_2018")
columns = {
    "ours": exact[0, ..., -1],
    "lower": lower[..., -1],
    "upper": upper[..., -1],
    "paper": np.array(
        [
            [published[x.removeprefix("entering_")][y] for x in MOMENTS]
            for y in ("baseline", *SYMBOLS)
        ]
    ),
    "largest checked move": np.abs(checks).max((0, -1)),
    "the guide's error in it": np.abs(moves[:CHECKED] - checks).max((0, -1)),
}
index = pd.MultiIndex.from_product([list(MOMENTS), list(RUNS)], names=["moment", "run"])
save("bands_2018", pd.DataFrame({name: x.T.ravel() for name, x in columns.items()}, index))
