"""What the HTML report says about the 50-state economy."""

from collections.abc import Mapping

import numpy as np

from jaxmarriage.core import InputError, Solution
from jaxmarriage.data.us import us_states
from jaxmarriage.estimates.scores import is_comparable, us_scores
from jaxmarriage.models.state_economy import CareerEconomy, SteadyState
from jaxmarriage.report.plots.panels import require_solved
from jaxmarriage.report.plots.state_economy import cautions, errors, fit, maps, words
from jaxmarriage.report.plots.state_economy import counterfactual as second
from jaxmarriage.report.plots.state_economy.life_cycle import plot_life_cycle
from jaxmarriage.report.section import Section

_HEADING = "The 50-state economy"


def report_sections(
    solution: Solution,
    counterfactual: Solution | None = None,
    label: str | None = None,
    counterfactual_label: str | None = None,
    data: Mapping[str, float] | None = None,
) -> list[Section]:
    """Describe the economy: its fit, the reforms' effects, any counterfactual, and the life cycle.

    Args:
        solution: A transition, or a steady state, which has only a life cycle.
        counterfactual: The same economy solved with a change, such as another reform calendar.
        label: What legends call `solution`, such as "Our estimate".
        counterfactual_label: The same for `counterfactual`. By default its calendar names it.
        data: The targets, if `solution` is at an estimate.
    """
    require_solved(solution)
    life = _life_cycle(solution)
    if isinstance(solution.model, SteadyState):
        if counterfactual is not None:
            raise InputError("A counterfactual is drawn beside a transition, not a steady state.")
        return [life]
    changed = []
    if counterfactual is not None:
        changed = [_counterfactual(solution, counterfactual, counterfactual_label)]
    label = words.legend_name(solution, label)
    return [_fit(solution, label, data or {}), _reforms(solution, label), *changed, life]


def _prices(solution: Solution) -> str:
    return "are given" if solution.model.price_mode == "given" else "clear the labour market"


def _life_cycle(solution: Solution) -> Section:
    finding, alerts = "", solution.model.warnings(solution)
    if is_comparable(solution):
        scores = us_scores(solution)
        finding = (
            f"By age and year, it typically misses the share married by "
            f"{100 * scores.married_by_age:.1f} points and the share divorced by "
            f"{100 * scores.divorced_by_age:.1f} (Social Security's estimates), and young wives' "
            f"rate of divorce by a factor of {np.exp(scores.divorce_hazard):.2f} (the National "
            "Survey of Family Growth)."
        )
    elif isinstance(solution.model, SteadyState):
        finding = (
            f"In it, {solution['married']:.0%} of adults are married, and "
            f"{solution['divorce_hazard']:.1%} of couples divorce each year."
        )
    return Section(
        f"{_HEADING}: the life cycle",
        [finding] if finding else [],
        [plot_life_cycle(solution)],
        alerts=[*alerts, *cautions.hazards(solution), *cautions.ages(solution)],
        finding=finding,
    )


def _fit(solution: Solution, label: str, data: Mapping[str, float]) -> Section:
    model, alerts = solution.model, cautions.assumed_errors(data)
    added = ", with women's careers added," * isinstance(model, CareerEconomy)
    if words.at_preset_start(model):
        alerts.append(
            "These are starting values, chosen to come near the paper's first and last steady "
            "states. They are neither an estimate nor a replication of the paper."
        )
    if set(model.places) != set(us_states.CODES):
        alerts.append("The data are for the whole United States, and this economy is not.")
    paragraphs = [
        f"Shi's model of education, work, saving, marriage and divorce{added} is solved for "
        f"{len(model.places)} jurisdictions from {model.steady_year} to {model.last_year}, on "
        f"{model.asset_nodes} asset nodes, to a residual of {float(solution.residual):.1g}. "
        f"Prices {_prices(solution)}."
    ]
    table, figures = errors.fit_table(solution), [fit.plot_targets(solution, label)]
    finding = f"Shi's economy of {len(model.places)} jurisdictions{added} is set beside US data."
    if len(table):
        finding += (
            f" On {len(table)} yearly series traced from her figures, its errors average "
            f"{errors.mean_ratio(table):.2f} of her model's."
        )
        ratios = table["Ratio"].to_numpy()
        paragraphs.append(
            f"Over {len(table)} series, the geometric mean of our root mean squared error (RMSE) "
            f"over the paper's is {errors.mean_ratio(table):.2f}. Ours is the smaller in "
            f"{np.sum(ratios < 1)} of them. The largest ratio is {ratios.max():.2f}, for "
            f"“{words.title(str(table.index[ratios.argmax()]))}”. The data and the paper's model "
            "are both traced from its figures."
        )
        figures.append(fit.plot_errors(solution, label))
    if model.wage_moments == "workers":
        paragraphs.append(
            "Our three wage series are measured among the model's workers. The paper's follow its "
            "driving forces, which leave out age, education and who chooses to work."
        )
    return Section(
        f"{_HEADING}: fit",
        paragraphs,
        figures,
        alerts=[*alerts, *cautions.wives_work(solution)],
        details={"Errors by series": table},
        finding=finding,
    )


def _reforms(solution: Solution, label: str) -> Section:
    paragraphs = [
        "The responses are coefficients on years since a state's reform, with state and year "
        "effects and population weights. States that share a reform year and their entrants' "
        "assets have the same outcomes."
    ]
    table = errors.event_table(solution)
    if len(table) and np.isnan(table["Ours"].to_numpy()).all():
        paragraphs.append("This economy's reform calendar cannot identify the coefficients.")
    elif len(table):
        ours, theirs = (table[f"{model} inside"].sum() for model in ("Ours", "Shi's"))
        paragraphs.append(
            f"Of the {len(table)} coefficients, {ours} of ours lie inside the data's bands, "
            f"against {theirs} of the paper's."
        )
    figures, model = [fit.plot_event_study(solution, label)], solution.model
    if not model.regions:
        year = maps.map_year(model)
        if told := maps.in_words(model.places, maps.by_state(solution, "divorced", year), "{:.1%}"):
            paragraphs.append(f"In {year} the share divorced is {told}.")
        else:
            figures.insert(0, maps.plot_map(solution, label=label))
    return Section(
        f"{_HEADING}: unilateral divorce",
        paragraphs,
        figures,
        alerts=cautions.responses(solution),
        details={"The coefficients, as changes in shares": table} if len(table) else {},
    )


def _counterfactual(baseline: Solution, other: Solution, name: str | None) -> Section:
    other, model = second.comparable(baseline, other), baseline.model
    name = name or second.describe(baseline, other)
    ours, theirs = np.asarray(baseline["divorced"]), np.asarray(other["divorced"])
    widest = np.abs(theirs - ours).argmax()
    year = model.labels()["year"][widest]
    difference = (
        f"share divorced differs most in {year}, when it is {theirs[widest]:.2%} against the "
        f"baseline's {ours[widest]:.2%}."
    )
    paragraphs = [
        f"{name}: the economy is solved again, to a residual of {float(other.residual):.1g}. "
        f"Prices {_prices(other)}. The {difference} These are the model's answers at one set of "
        "parameters, with no band for their uncertainty; a fit's predict gives one."
    ]
    figures = [second.plot_paths(baseline, other, counterfactual_label=name)]
    for each, change in ({} if model.regions else second.effects_by_state(baseline, other)).items():
        if told := maps.in_words(model.places, change, "{:z.2f} points"):
            paragraphs.append(f"In {each} the share divorced changes by {told}.")
        else:
            options = {"year": each, "counterfactual_label": name}
            figures.append(second.plot_effects(baseline, other, **options))
    own = [] if model.warnings(baseline) else other.model.warnings(other)
    return Section(
        f"{_HEADING}: a counterfactual",
        paragraphs,
        figures,
        [second.effect_table(baseline, other)],
        [*own, *cautions.responses(baseline), *cautions.wives_work(baseline)],
        finding=f"Under “{name}”, the {difference}",
    )
