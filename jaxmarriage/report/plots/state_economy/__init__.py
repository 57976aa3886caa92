"""Figures of the 50-state economy, beside the data and results traced from Shi's figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.models.state_economy import SteadyState
from jaxmarriage.report.plots.panels import require_solved
from jaxmarriage.report.plots.state_economy import counterfactual, fit, life_cycle, maps
from jaxmarriage.report.plots.state_economy.errors import event_table, fit_table
from jaxmarriage.report.plots.state_economy.sections import report_sections
from jaxmarriage.report.plots.state_economy.words import units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["event_table", "fit_table", "plot_solution", "report_sections", "units"]

_KINDS: dict[str, Callable[..., Figure]] = {
    "series": fit.plot_series,
    "fit": fit.plot_targets,
    "errors": fit.plot_errors,
    "event_study": fit.plot_event_study,
    "forces": fit.plot_forces,
    "assets_by_age": fit.plot_assets_by_age,
    "life_cycle": life_cycle.plot_life_cycle,
    "map": maps.plot_map,
    "overview": maps.plot_overview,
    "counterfactual": counterfactual.plot_paths,
    "counterfactual_map": counterfactual.plot_effects,
}


def plot_solution(solution: Solution, kind: str | None = None, **options: Any) -> Figure:
    """Draw a transition or a steady state.

    Args:
        solution: From `StateEconomy.solve`, `counterfactual` or `steady_state`.
        kind: "series" (the default), "fit", "errors", "event_study", "forces", "assets_by_age",
            "life_cycle", "map", "overview", "counterfactual" or "counterfactual_map". A steady
            state has only "life_cycle".
        **options: `label=` names the solution in a legend. `names=` chooses the yearly moments of
            "series" and "counterfactual", and `name=` and `year=` what a map shows. The last two
            kinds need `counterfactual=`, a second solution.
    """
    require_solved(solution)
    kinds = ["life_cycle"] if isinstance(solution.model, SteadyState) else list(_KINDS)
    kind = kinds[0] if kind is None else kind
    if kind not in kinds:
        raise InputError(
            f"kind = {kind!r} is not a figure of this solution. {suggest(kind, kinds)}"
        )
    return _KINDS[kind](solution, **options)
