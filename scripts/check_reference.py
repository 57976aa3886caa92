#!/usr/bin/env python3
"""Evaluate every case of a reference file, and print its worst error beside its tolerance.

The exit status is 1 after a miss or a failure, and 2 if a file gives nothing to check.
"""

import argparse
import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main(arguments: Sequence[str] | None = None) -> int:
    """Check the files named on the command line, and return the exit status."""
    from reference_checks import ReferenceFileError, check_file

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE.json")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="data files (default: ../data beside the file)"
    )
    parser.add_argument(
        "--only", action="append", default=[], metavar="WORD", help="cases whose name has WORD"
    )
    parser.add_argument("--verbose", action="store_true", help="print every comparison")
    options = parser.parse_args(arguments)

    status = 0
    for path in options.files:
        verdicts = []
        try:
            for outcome in check_file(path, options.data, options.only):
                print(outcome.report(options.verbose), flush=True)
                verdicts.append(outcome.verdict)
        except ReferenceFileError as error:
            print(error, file=sys.stderr)
            status = 2
            continue
        passed, skipped = verdicts.count("ok"), verdicts.count("skipped")
        print(f"{path.name}: {passed} of {len(verdicts)} cases pass, {skipped} skipped")
        if skipped == len(verdicts):
            status = 2
        elif passed + skipped < len(verdicts):
            status = max(status, 1)
    return status


if __name__ == "__main__":
    environment = ROOT / ".venv"
    python = environment / "bin" / "python"
    if not importlib.util.find_spec("jax") and python.exists() and Path(sys.prefix) != environment:
        os.execv(python, [str(python), *sys.argv])
    sys.path.insert(1, str(ROOT))
    sys.exit(main())
