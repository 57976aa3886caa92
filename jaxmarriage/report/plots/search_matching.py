"""The standard figure of the life-cycle search model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Model, Solution
from jaxmarriage.report.plots.panels import legend, require_solved
from jaxmarriage.report.style import PALETTE, SEQUENTIAL, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEXES = {"men": ((3, 4, 5), "-"), "women": ((0, 1, 2), "--")}
_UNITS = {
    **dict.fromkeys(("single_share_men", "single_share_women"), "Share of the group"),
    **dict.fromkeys(("couple_shares", "hours_shares"), "Share of couples"),
    **dict.fromkeys(("divorce_rate", "divorce_rate_by_education"), "Per couple, a period"),
    "married": "Share of people",
    "marriage_rate": "Per person, a period",
}


def units(model: Model) -> dict[str, str]:
    """What each moment is measured in."""
    return _UNITS


def plot_solution(solution: Solution) -> Figure:
    """Draw singlehood and hazards over the life cycle, and sorting by age and education."""
    require_solved(solution)
    model, levels = solution.model, [str(level) for level in solution.model.men.education]
    canvas, axes = figure(2, 3, title="Life-cycle search and matching")
    rates = {
        "Single": ("singles", "population", "Share of the group"),
        "Chance that a single marries": ("marriages", "searchers", "Per single, a period"),
        "Chance of divorce": ("divorces", "intact", "Per couple, a period"),
    }
    for panel, (title, (*names, unit)) in zip(axes[0], rates.items(), strict=True):
        for sex, (_, line) in _SEXES.items():
            top, bottom = (_by_age(solution, name, sex) for name in names)
            rate = top / np.where(bottom > 0, bottom, np.nan)
            for index, level in enumerate(levels):
                style = {"color": PALETTE[index % len(PALETTE)], "label": f"{sex}, {level}"}
                panel.plot(getattr(model, sex).ages, rate[:, index], line, marker=".", **style)
        panel.set(title=title, xlabel="Age, in years", ylabel=unit, ylim=(0, None))
    legend(axes[0, 0])

    for sex, (_, line) in _SEXES.items():
        singles, people = (
            np.sum(solution[f"{x}_{sex}"], (0, 1)) for x in ("singles", "population")
        )
        ranks = 100 * (np.arange(model.wage_bins) + 0.5) / model.wage_bins
        axes[1, 0].plot(ranks, singles / people, line, marker=".", color="black", label=sex)
    axes[1, 0].set(
        title="Single",
        xlabel="Wage percentile within age and education",
        ylabel="Share of the group",
    )
    legend(axes[1, 0])

    by_ages = np.sum(solution.couples, (1, 2, 4, 5))
    tables = {
        "age": (model.women.ages, model.men.ages, by_ages / by_ages.sum()),
        "education": (levels, levels, solution.couple_shares),
    }
    for panel, (trait, table) in zip(axes[1, 1:], tables.items(), strict=True):
        mesh = panel.pcolormesh(*table, shading="nearest", cmap=SEQUENTIAL, vmin=0)
        canvas.colorbar(mesh, ax=panel).set_label("Share of couples", fontsize=9)
        panel.set(
            title=f"Sorting by {trait}", xlabel=f"Wife's {trait}", ylabel=f"Husband's {trait}"
        )
        panel.grid(False)
    return canvas


def _by_age(solution: Solution, name: str, sex: str) -> np.ndarray:
    """A mass of people or of couples, by one sex's age and education."""
    if f"{name}_{sex}" in solution.arrays:
        return np.asarray(solution[f"{name}_{sex}"]).sum(2)
    return np.asarray(solution[name]).sum(_SEXES[sex][0]).sum(2)
