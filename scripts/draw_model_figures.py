"""Draw the figure on each model's page of the manual, from a solve at its preset `small`."""

import argparse
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxmarriage as jm
from jaxmarriage.report.style import ALTERNATIVE, COLOURS, MODEL, REFERENCE, figure

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images" / "models"
PANEL = (3.7, 2.9)


def state_economy() -> Figure:
    """Marriage by age in three years, and divorce in a state that reforms and one that does not."""
    economy = jm.StateEconomy.preset("small", last_year=2018)
    solution, labels = economy.solve(), economy.labels()
    canvas, (lives, states) = figure(1, 2, panel_size=PANEL)
    years, ages = list(labels["year"]), np.arange(economy.first_age, economy.last_age + 1)
    for year, style in {1968: MODEL, 1990: REFERENCE, 2018: ALTERNATIVE}.items():
        lives.plot(ages, solution["married_by_age"][years.index(year)], label=str(year), **style)
    lives.set(title="Married", xlabel="Age", ylabel="Share of people", ylim=(0, 1))
    for state, name, style in (
        ("TX", "Texas, unilateral from 1970", MODEL),
        ("NY", "New York, mutual consent", REFERENCE),
    ):
        divorced = solution["divorced_by_state"][economy.states.index(state)]
        states.plot(years, divorced, label=name, **style)
    states.set(title="Divorced at 25–39", xlabel="Year", ylabel="Share of people", ylim=(0, None))
    return canvas


def continuous_time() -> Figure:
    """The values of 2000 around the threshold, and the married share in each year."""
    model = jm.ContinuousTime.preset("small", year=2000)
    solution, years = model.solve(), range(1950, 2021, 5)
    canvas, (values, path) = figure(1, 2, panel_size=PANEL)
    single, threshold = float(solution.value_single), float(solution.threshold)
    quality = np.linspace(threshold, threshold + 2, 100)
    married = np.interp(quality, solution.quality, solution.value_married)
    values.plot(quality, married, label="Married, V", **MODEL)
    values.axhline(single, label="Single, W", **REFERENCE)
    values.axvline(threshold, color=COLOURS["grey"], linestyle=":", label="Threshold")
    values.set(title="Values in 2000", xlabel="Match quality", ylabel="Lifetime utility")
    values.set_xlim(left=threshold - 1.6)
    path.plot(years, [model.replace(year=year).solve().married for year in years], **MODEL)
    path.set(title="Married", xlabel="Year of the steady state", ylabel="Share of people")
    return canvas


def limited_commitment() -> Figure:
    """The powers that both spouses accept, and the wife's power under two splits of assets."""
    model = jm.LimitedCommitment.preset("small")
    solution = model.solve()
    canvas, (bargain, path) = figure(1, 2, panel_size=PANEL)
    node = abs(np.asarray(model.labels()["assets"]) - float(model.start_assets)).argmin()
    low, high, margin = (
        np.asarray(solution[name][0]).reshape(model.love_nodes, -1)[:, node]
        for name in ("power_low", "power_high", "margin")
    )
    love, stay = np.asarray(solution.love), margin >= 0
    bargain.fill_between(love, low, high, where=stay, color=COLOURS["sky"], alpha=0.3, linewidth=0)
    bargain.plot(love[stay], high[stay], label="He is indifferent", **MODEL)
    bargain.plot(love[stay], low[stay], label="She is indifferent", **REFERENCE)
    bargain.set(title="Powers that both accept", xlabel="Love in period 0", ylabel="Her power")
    bargain.text(-0.21, 0.5, "Divorce", ha="center", va="center", fontsize=9)
    bargain.set(xlim=(-0.3, 0.3), ylim=(0, 1))
    for split, style in {0.5: MODEL, 0.23: REFERENCE}.items():
        power = model.replace(asset_split=split).solve()["mean_power"]
        path.plot(power, label=f"She keeps {split:.0%} of assets", **style)
    path.set(title="Her mean power", xlabel="Period", ylabel="Among couples")
    return canvas


def two_earners() -> Figure:
    """Spouses' market hours and housework by age."""
    solution = jm.TwoEarners.preset("small").solve()
    canvas, panels = figure(1, 2, panel_size=PANEL, sharey=True)
    titles = {"hours": "Market work", "housework": "Housework"}
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        for spouses, style in {"husbands": MODEL, "wives": REFERENCE}.items():
            label = spouses.capitalize() if name == "housework" else None
            panel.plot(solution[f"{spouses}_{name}"], label=label, **style)
        panel.set(title=title, xlabel="Period")
    panels[0].set(ylabel="Thousands of hours", ylim=(0, 2.3))
    return canvas


def search_matching() -> Figure:
    """Single women by age at two meeting rates, and divorce by the spouses' education."""
    model = jm.SearchMatching.preset("small")
    canvas, (single, divorce) = figure(1, 2, panel_size=PANEL)
    ages = model.women.ages
    for rate, style in {float(model.meeting_rate): MODEL, 0.5: REFERENCE}.items():
        solution = model.replace(meeting_rate=rate).solve()
        singles, women = (np.sum(solution[f"{x}_women"], (1, 2)) for x in ("singles", "population"))
        single.plot(ages, singles / women, marker="o", label=f"Meeting rate {rate:g}", **style)
    single.set(title="Single", xlabel="Age", ylabel="Share of women", xticks=ages, ylim=(0, 1))
    rates = np.ravel(model.solve()["divorce_rate_by_education"])
    divorce.bar(["Neither", "Wife", "Husband", "Both"], rates, 0.6, color=MODEL["color"])
    divorce.set(title="Divorce", xlabel="Who has college", ylabel="Per couple, a period")
    return canvas


def dynamic_matching() -> Figure:
    """Men's marriage and their share of the gains, as men become more plentiful."""
    model = jm.DynamicMatching.preset("small", mode="clearing")
    canvas, (married, share) = figure(1, 2, panel_size=PANEL)
    for ratio, style in {0.8: REFERENCE, 1.0: MODEL, 1.25: ALTERNATIVE}.items():
        solution = jm.dynamic_matching.with_cohort(model, sex_ratio=ratio).solve()
        men = list(model.labels()["sex"]).index("men")
        married.plot(solution["married"][men], label=f"{ratio:g} men per woman", **style)
        share.plot(solution["total_share_by_period"], **style)
    married.set(title="Married men", xlabel="Period", ylabel="Share of men", ylim=(0, 1))
    share.set(
        title="Husband's total share Γ", xlabel="Period of the wedding", ylabel="Share of gains"
    )
    return canvas


FIGURES: dict[str, Callable[[], Figure]] = {
    "continuous-time": continuous_time,
    "state-economy": state_economy,
    "limited-commitment": limited_commitment,
    "two-earners": two_earners,
    "search-matching": search_matching,
    "dynamic-matching": dynamic_matching,
}


def main() -> None:
    """Write the chosen figures as small PNGs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--output", type=Path, default=FOLDER)
    options = parser.parse_args()

    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        canvas, drawn = FIGURES[name](), io.BytesIO()
        for panel in canvas.axes:
            if panel.get_legend_handles_labels()[0]:
                panel.legend(frameon=False, fontsize=9)
        canvas.savefig(drawn, format="png", dpi=150)
        path = options.output / f"{name}.png"
        image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(path, optimize=True)
        print(f"Wrote {path} ({path.stat().st_size // 1000} kB)")


if __name__ == "__main__":
    main()
