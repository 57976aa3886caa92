"""Draw the figure on each model's page of the manual, from a solve at its preset `small`."""

import argparse
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxmarriage as jm
from jaxmarriage.report.style import ALTERNATIVE, MODEL, REFERENCE, figure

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


FIGURES: dict[str, Callable[[], Figure]] = {
    "state-economy": state_economy,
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
