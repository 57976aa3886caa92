"""Figures of the 50-state economy, beside the data and results traced from Shi's figures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmarriage.core import InputError, Solution, suggest
from jaxmarriage.data import shi_figures, us_states
from jaxmarriage.models.state_economy import StateEconomy, SteadyState
from jaxmarriage.report.section import Section
from jaxmarriage.report.style import COLOURS, DATA, MODEL, REFERENCE, figure, shared_legend
from jaxmarriage.report.tile_map import tile_map

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL = (3.3, 2.4)
_OVERVIEW = (
    *("college_men", "college_women", "college_premium"),
    *("never_married_women_high", "divorced_women_low", "wives_employed_high"),
)
_WORDS = {
    "entering_college": "College, entrants",
    "college_premium": "College wage premium",
    "female_male_wage_ratio": "Women's wages over men's",
    "male_log_wage_variance": "Variance of men's log wages",
    "never_married": "Never married",
    "wives_employed": "Wives at work",
    "college": "College",
    "divorced": "Divorced",
    "assets": "Assets",
}
_QUALIFIERS = {"low": "no college", "high": "college"}
_FORCES = {
    "quality_mean": ("Mean match quality, μ", "mu_theta"),
    "skill_demand": ("Demand for college labour, λE", "lambda_E"),
    "gender_demand": ("Demand for women's labour, λG", "lambda_G"),
    "wage_variance": ("Variance of wage shocks, λω", "lambda_omega"),
}


def title(name: str) -> str:
    """A moment's name in words."""
    stem = next((stem for stem in _WORDS if name.startswith(stem)), None)
    if stem is None:
        return name.replace("_", " ").capitalize()
    details = ", ".join(_QUALIFIERS.get(word, word) for word in name[len(stem) :].split("_")[1:])
    return _WORDS[stem] + (f": {details}" if details else "")


def _at_starting_values(model: StateEconomy) -> bool:
    start, ours = StateEconomy.preset("start"), model.parameters()
    return all(
        name in ours and np.array_equal(found.value, ours[name].value)
        for name, found in start.parameters().items()
        if "state" not in found.spec.axes
    )


def _our_label(solution: Solution) -> str:
    return "Starting values" if _at_starting_values(solution.model) else "Model"


def _panels(count: int, heading: str | None, note: str | None) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (_PANEL[0] + 1.6 / columns, _PANEL[1] + 0.5 * (rows == 1))
    canvas, axes = figure(rows, columns, title=heading, note=note, panel_size=size, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    return canvas, list(axes.flat[:count])


def _series(solution: Solution, names: Sequence[str] = _OVERVIEW) -> Figure:
    """Yearly moments, with the data and the paper's model wherever the paper draws them."""
    names = [names] if isinstance(names, str) else names
    model, data, paper = solution.model, shi_figures.national(), shi_figures.national("published")
    yearly = [name for name, axes in model.axes().items() if axes == ("year",)]
    canvas, panels = _panels(len(names), None, shi_figures.CREDIT)
    ours = _our_label(solution)
    for panel, name in zip(panels, names, strict=True):
        if name not in yearly:
            raise InputError(f"{name!r} is not a yearly moment. {suggest(name, yearly)}")
        if name in data:
            panel.plot(*data[name], label="US data", **DATA)
            panel.plot(*paper[name], label="Shi's model", **REFERENCE)
        panel.plot(model.labels()["year"], solution[name], label=ours, **MODEL)
        panel.set_title(title(name), fontsize=10)
    shared_legend(canvas)
    return canvas


def _fit(solution: Solution) -> Figure:
    """All 17 series that the paper targets."""
    return _series(solution, list(shi_figures.national()))


def _event_study(solution: Solution) -> Figure:
    """Responses to the reform (Figure 14)."""
    bins = tuple(solution.model.labels()["bin"])
    data, paper = shi_figures.event_study(), shi_figures.event_study("published")
    canvas, panels = _panels(len(data), "Responses to unilateral divorce", shi_figures.CREDIT)
    for panel, name in zip(panels, data, strict=True):
        panel.axhline(0, color=COLOURS["grey"], linewidth=0.8)
        if bins == shi_figures.EVENT_BINS:
            panel.errorbar(bins, *data[name], capsize=3, label="US data, with band", **DATA)
            panel.plot(bins, paper[name].values, label="Shi's model", **REFERENCE)
        panel.plot(bins, solution[f"event_{name}"], label=_our_label(solution), **MODEL)
        panel.set_title(title(name), fontsize=10)
        panel.set_xlabel("Years since the reform")
    shared_legend(canvas)
    return canvas


def _forces(solution: Solution) -> Figure:
    """The driving forces (Figure 10)."""
    paper, years = shi_figures.driving_forces(), solution.model.labels()["path_year"]
    canvas, panels = _panels(len(_FORCES), "The driving forces", shi_figures.CREDIT)
    for panel, (name, (words, symbol)) in zip(panels, _FORCES.items(), strict=True):
        panel.plot(years, solution[name], label=_our_label(solution), **MODEL)
        panel.plot(*paper[symbol], label="Shi's model", **REFERENCE)
        panel.set_title(words, fontsize=10)
    shared_legend(canvas)
    return canvas


def _assets_by_age(solution: Solution) -> Figure:
    """Assets over the life cycle (Figure 32)."""
    groups = tuple(solution.model.labels()["age_group"])
    data, paper = shi_figures.assets_by_age(), shi_figures.assets_by_age("published")
    canvas, panels = _panels(len(data), "Assets by age, in $10,000 of 1968", shi_figures.CREDIT)
    for panel, name in zip(panels, data, strict=True):
        if groups == shi_figures.AGE_BINS:
            panel.plot(groups, data[name], label="US data", **DATA)
            panel.plot(groups, paper[name], label="Shi's model", **REFERENCE)
        panel.plot(groups, solution[f"assets_{name}_by_age"], label=_our_label(solution), **MODEL)
        panel.set_title(name.capitalize(), fontsize=10)
    shared_legend(canvas)
    return canvas


def _life_cycle(solution: Solution) -> Figure:
    """Profiles by age: of a steady state, or of the first and last years of the moments."""
    labels = solution.model.labels()
    years = [] if isinstance(solution.model, SteadyState) else solution.model.moment_years
    profiles = {
        "married": "Share married",
        "divorce_hazard": "Yearly chance of divorce",
        "assets_couples": "Assets of couples",
        "at_ceiling_singles": "Singles at the asset ceiling",
    }
    canvas, panels = _panels(len(profiles), "The life cycle", None)
    for panel, (name, words) in zip(panels, profiles.items(), strict=True):
        table = np.asarray(solution[f"age_{name}"])
        rows = {str(year): table[labels["path_year"].index(year)] for year in years}
        for label, row in (rows or {"Steady state": table}).items():
            panel.plot(labels["age"], row, linewidth=2, label=label)
        panel.set_title(words, fontsize=10)
        panel.set_xlabel("Age")
    shared_legend(canvas)
    return canvas


def _map(solution: Solution, name: str = "divorced", year: int = 1980) -> Figure:
    """The reform calendar, beside one yearly moment by state."""
    model, years = solution.model, solution.model.labels()["year"]
    if model.regions:
        raise InputError("The map is of US states, and this economy has its own regions.")
    if year not in years:
        raise InputError(f"year = {year!r} has no moments. Choose from {years[0]}–{years[-1]}.")
    canvas, axes = figure(1, 2, panel_size=(6.4, 4.2))
    reforms = dict(zip(model.states, np.asarray(model.reform_year), strict=True))
    heading = "First year of unilateral divorce (blank: never)"
    tile_map(reforms, title=heading, number_format="{:.0f}", axes=axes[0])
    values = np.asarray(solution[f"{name}_by_state"])[:, years.index(year)]
    heading = f"{title(name)}, {year} ({_our_label(solution).lower()})"
    by_state = dict(zip(model.states, values, strict=True))
    tile_map(by_state, title=heading, number_format="{:.3f}", axes=axes[1])
    return canvas


_KINDS = {
    "series": _series,
    "fit": _fit,
    "event_study": _event_study,
    "forces": _forces,
    "assets_by_age": _assets_by_age,
    "life_cycle": _life_cycle,
    "map": _map,
}


def plot_solution(solution: Solution, kind: str | None = None, **options: Any) -> Figure:
    """Draw a transition or a steady state.

    Args:
        solution: From `StateEconomy.solve`, `counterfactual` or `steady_state`.
        kind: "series" (the default), "fit", "event_study", "forces", "assets_by_age", "life_cycle"
            or "map". A steady state has only "life_cycle".
        **options: `names=` of yearly moments for "series"; `name=` and `year=` for "map".
    """
    kinds = {"life_cycle": _life_cycle} if isinstance(solution.model, SteadyState) else _KINDS
    kind = next(iter(kinds)) if kind is None else kind
    if kind not in kinds:
        raise InputError(
            f"kind = {kind!r} is not a figure of this solution. {suggest(kind, kinds)}"
        )
    return kinds[kind](solution, **options)


def fit_table(solution: Solution) -> pd.DataFrame:
    """Root mean squared errors against the data, ours and the paper's, over the shared years."""
    import pandas as pd

    paper, rows = shi_figures.national("published"), {}
    for name, data in shi_figures.national().items():
        _, ours, theirs = np.intersect1d(
            solution.model.labels()["year"], data.years, return_indices=True
        )
        if len(ours):
            fitted = np.array([np.asarray(solution[name])[ours], paper[name].values[theirs]])
            rows[name] = np.sqrt(np.mean((fitted - data.values[theirs]) ** 2, axis=1))
    table = pd.DataFrame.from_dict(rows, "index", columns=pd.Index(["Our RMSE", "Shi's RMSE"]))
    return table.assign(Ratio=table["Our RMSE"] / table["Shi's RMSE"]).rename_axis("Series")


def report_sections(solution: Solution) -> list[Section]:
    """Describe the solved economy: its fit, the reforms' effects and the life cycle."""
    model = solution.model
    life = Section(
        "The 50-state economy: the life cycle",
        figures=(_life_cycle(solution),),
        alerts=model.warnings(solution),
    )
    if isinstance(model, SteadyState):
        return [life]

    alerts = []
    if _at_starting_values(model):
        alerts.append(
            "These are starting values, chosen to come near the paper's first and last steady "
            "states. They are neither an estimate nor a replication of the paper."
        )
    if set(model.places) != set(us_states.CODES):
        alerts.append("The data are for the whole United States, and this economy is not.")
    prices = "are given" if model.price_mode == "given" else "clear the labour market"
    table = fit_table(solution)
    paragraphs = [
        f"Shi's model of education, work, saving, marriage and divorce is solved for "
        f"{len(model.places)} jurisdictions from {model.steady_year} to {model.last_year}, on "
        f"{model.asset_nodes} asset nodes, to a residual of {float(solution.residual):.1g}. "
        f"Prices {prices}."
    ]
    if len(table):
        paragraphs.append(
            f"Over {len(table)} series, the geometric mean of our root mean squared error (RMSE) "
            f"over the paper's is {np.exp(np.log(table['Ratio'].to_numpy()).mean()):.2f}."
        )
    if model.wage_moments == "workers":
        paragraphs.append(
            "Our three wage series are measured among the model's workers. The paper's follow its "
            "driving forces, which leave out age, education and who chooses to work."
        )
    fit = Section("The 50-state economy: fit", paragraphs, (_fit(solution),), (table,), alerts)

    year = int(np.clip(1980, *model.moment_years))
    maps = () if model.regions else (_map(solution, year=year),)
    reforms = Section(
        "The 50-state economy: unilateral divorce",
        "The responses are coefficients on years since a state's reform, with state and year "
        "effects and population weights. States that share a reform year and their entrants' "
        "assets have the same outcomes.",
        (*maps, _event_study(solution)),
    )
    return [fit, reforms, life]
