"""The estimate with careers against US data: its scores, wives' work, marriage and divorce."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import jaxmarriage as jm
from jaxmarriage import report

LONG = "about 3 minutes"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--preset", default="estimate", help="or coarse, or fine")
parser.add_argument("--output", type=Path, default=Path("output/experiments/career_economy"))
options = parser.parse_args()

economy = jm.CareerEconomy.preset(options.preset)
solution, labels = economy.solve(), economy.labels()
scores = pd.Series(jm.us_scores(solution)._asdict(), name="score").to_frame()
print(scores.round(3), "\nWrote", report.save_table(scores, options.output / "scores"))
cells, colours = solution.to_frame()["value"], report.PALETTE
survey = jm.us_life_cycle.wives_work().values | jm.us_life_cycle.hazards().values


def by_age(panel: Axes, moment: str, periods: list[str], title: str, split: str = "") -> None:
    """A survey's cells as points, and the model's as lines."""
    for period, colour in zip(periods, colours, strict=False):
        ages = labels["womens_age"]
        wanted = [(moment, split, f"period={period}", f"womens_age={x}") for x in ages]
        both: Any = (cells, {"label": period}), (survey, {"marker": "o", "ls": ""})
        for table, style in both:
            found = [
                next((y for x, y in table.items() if all(z in x for z in parts)), np.nan)
                for parts in wanted
            ]
            panel.plot(ages, found, color=colour, **style)
    panel.set(title=title, xlabel="Her age", ylim=(0, None))
    panel.legend()


figure, axes = report.figure(2, 3, note="Lines are the model, and points the data.")
work, ages, stocks, divorce, children, moves = axes.flat
cells = cells[cells.index.str.contains("_by_period")]
for level, name, colour in zip(("high", "low"), ("College", "No college"), colours, strict=False):
    work.plot(*jm.shi_figures.national()[f"wives_employed_{level}"], ".", color=colour)
    work.plot(labels["year"], solution[f"wives_employed_{level}"], color=colour, label=name)
work.set(title="Wives at work, 25–49", xlabel="Year")
periods = ["1975-1979", "2000-2004"]
by_age(ages, "wives_employed_by_period_by_education[", periods, "Wives at work, no college", "=low")
for year, colour in zip((1968, 1990, 2018), colours, strict=False):
    data = jm.us_life_cycle.marital_status()["married_by_age"][year - 1968]
    stocks.plot(labels["age"], data, ".", color=colour)
    stocks.plot(labels["age"], solution["married_by_age"][year - 1968], color=colour, label=year)
stocks.set(title="Married", xlabel="Age")
by_age(divorce, "divorce_hazard_by_period[", periods, "Chance of divorce")
children.plot(labels["year"], solution["wives_with_child"], label="Wives who are mothers")
children.plot(
    labels["year"], solution["wives_employed_young_child"], label="At work, with a young child"
)
children.set(title="Children (not targeted)", xlabel="Year", ylim=(0, 1))
moves.plot(labels["year"], solution["wives_entry_rate"], label="Return to work")
moves.plot(labels["year"], solution["wives_exit_rate"], label="Leave work")
moves.set(title="Wives' yearly chances", xlabel="Year", ylim=(0, None))
for panel in (work, stocks, children, moves):
    panel.legend()
print("Wrote", report.save_figure(figure, options.output / "fit"))
