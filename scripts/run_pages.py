#!/usr/bin/env python3
"""Run pages of the manual, to refresh the figures that they show and the output that they quote."""

import argparse
import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = [DOCS / "family.md", DOCS / "cohorts.md", *sorted(DOCS.glob("gallery/*.md"))]
_BLOCK = re.compile(r"(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def refresh(page: Path) -> None:
    """A `text` block straight after a `python` one becomes what that printed."""
    names = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        quoted = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return block[1] + f"\n```text\n{quoted}```\n" * bool(block[3])

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = _BLOCK.sub(run, page.read_text("utf-8"))
        for image in re.findall(r"^!\[.*\]\((.*)\)$", text, re.MULTILINE):
            shutil.copy(Path(image).name, page.parent / image)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    for each in parser.parse_args().pages:
        refresh(each.resolve())
