#!/usr/bin/env python3
"""Redraw the figures of the manual's family pages, by running the pages' own code."""

import argparse
import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    """Run each page's blocks as far as its last figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", default=["family", "cohorts"])
    for page in parser.parse_args().pages:
        text = (DOCS / f"{page}.md").read_text(encoding="utf-8").rpartition("\n![")[0]
        with contextlib.chdir(DOCS / "images" / "family"):
            exec(
                "\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {"__name__": "__main__"}
            )


if __name__ == "__main__":
    main()
