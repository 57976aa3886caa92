"""Draw the README's figure: the default 50-state economy against the data, with its map."""

import argparse
import io
from pathlib import Path

from PIL import Image

import jaxmarriage as jm

TARGET = Path(__file__).resolve().parent.parent / "docs" / "images" / "economy.png"


def main() -> None:
    """Solve or open the economy, and write its overview as a small PNG."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solution", type=Path, help="a saved solution, in place of solving")
    parser.add_argument("--label", help="its name in the legend")
    parser.add_argument("--output", type=Path, default=TARGET)
    options = parser.parse_args()

    solution = jm.load(options.solution) if options.solution else jm.StateEconomy().solve()
    drawn = io.BytesIO()
    solution.plot(kind="overview", label=options.label).savefig(drawn, format="png", dpi=130)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(options.output, optimize=True)
    print(f"Wrote {options.output} ({options.output.stat().st_size // 1000} kB)")


if __name__ == "__main__":
    main()
