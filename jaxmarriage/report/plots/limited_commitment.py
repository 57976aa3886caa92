"""The standard figure of the limited-commitment model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxmarriage.core import Model, Solution
from jaxmarriage.report.plots.panels import require_solved
from jaxmarriage.report.style import COLOURS, MODEL, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BY_PERIOD = {
    "married": "In couples",
    "divorce_rate": "Divorces",
    "mean_power": "Her mean power",
    "mean_savings": "Couples' mean savings",
}
_GOODS = {"mean_woman_private": "Hers", "mean_man_private": "His", "mean_public": "Public"}
_MONEY = "Units of income"
_UNITS = {
    **dict.fromkeys(("married", "divorces", "marriages", "woman_state"), "Share of women"),
    **dict.fromkeys(("mean_spending", "mean_savings", "single_savings", *_GOODS), _MONEY),
    "divorce_rate": "Per couple, a period",
    "mean_power": "Her Pareto weight",
    "mean_love": "Utility a period",
    "love_variance": "Variance of love",
    "couple_choice": "Share of couples",
}


def units(model: Model) -> dict[str, str]:
    """What each moment is measured in."""
    return _UNITS


def plot_solution(solution: Solution) -> Figure:
    """Draw the life cycle of couples, and the range of powers that the first couples accept."""
    require_solved(solution)
    canvas, axes = figure(
        2, 3, title=f"Household bargaining, commitment {solution.model.commitment!r}"
    )
    *lives, goods, bargain = axes.flat
    for panel, (name, title) in zip(lives, _BY_PERIOD.items(), strict=True):
        panel.plot(solution[name], marker=".", **MODEL)
        panel.set(title=title, xlabel="Period", ylabel=_UNITS[name])
    for (name, label), line in zip(_GOODS.items(), ("-", "--", ":"), strict=True):
        goods.plot(solution[name], line, label=label)
    goods.set(title="Couples' mean consumption", xlabel="Period", ylabel=_MONEY)
    goods.legend(frameon=False)
    for panel in (*lives, goods):
        panel.locator_params(axis="x", integer=True)
    _acceptable_powers(bargain, solution)
    return canvas


def _acceptable_powers(panel: Axes, solution: Solution) -> None:
    """Shade between the indifference points, in period 0 and the first state."""
    model, love = solution.model, np.asarray(solution.love)
    assets = np.asarray(model.labels()["assets"])
    node = abs(assets - float(model.start_assets)).argmin()
    low, high, margin = (
        np.asarray(solution[name][0]).reshape(-1, len(love), len(assets))[0, :, node]
        for name in ("power_low", "power_high", "margin")
    )
    panel.fill_between(
        love, low, high, where=margin >= 0, interpolate=True, color=COLOURS["sky"], linewidth=0
    )
    panel.set(
        title="Powers that both accept",
        xlabel=f"Love, in period 0 with assets {assets[node]:.2g}",
        ylabel=_UNITS["mean_power"],
        xlim=(love[0], love[-1]),
        ylim=(0, 1),
    )
