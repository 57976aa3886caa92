"""Run each product path beside its baseline; print ratios, compile time and peak memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from discovery import discover

from benchmarks import Setup
from benchmarks._measure import Measurement
from benchmarks._table import Row, duration, markdown


def measure_apart(module: str, name: str, side: str, budget: float, cache: bool) -> Measurement:
    """Measure one side of a benchmark in a fresh process.

    Raises:
        ChildProcessError: With the end of the process's error output, if it fails.
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    if not cache:
        environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "measurement.json"
        command = [sys.executable, "-m", "benchmarks._measure", module, name, side, str(budget)]
        process = subprocess.run(
            [*command, str(result)], env=environment, capture_output=True, text=True
        )
        if process.returncode:
            print(process.stderr, file=sys.stderr)
            last_line = process.stderr.strip().rpartition("\n")[2]
            raise ChildProcessError(f"the {side} exited with {process.returncode}: {last_line}")
        return Measurement(**json.loads(result.read_text()))


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="WORD", help="run those whose model/name contains a WORD")
    add("--list", action="store_true", help="name the benchmarks without running them")
    add("--slow", action="store_true", help="include the slow benchmarks")
    add("--budget", type=float, default=2.0, metavar="SECONDS", help="time spent on repeat calls")
    add("--cache", action="store_true", help="leave JAX's compilation cache as it is configured")
    add("--strict", action="store_true", help="exit with status 1 if a target is missed")
    add("--output", type=Path, default=Path("output/benchmarks.md"), help="where the table goes")
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None, package: str = "benchmarks") -> int:
    """Run the chosen benchmarks of `package`, and return the exit status."""
    options = parse(arguments)
    modules, broken = discover(package, needs=("BENCHMARKS",))

    def wanted(name: str) -> bool:
        words = [word.replace("-", "_") for word in options.filters]
        return not words or any(word in name.replace("-", "_") for word in words)

    for model, reason in broken.items():
        print(f"{model} could not be loaded: {reason}", file=sys.stderr)
    failures = {model: reason for model, reason in broken.items() if wanted(model)}
    chosen = {
        f"{model}/{benchmark.name}": (module.__name__, benchmark)
        for model, module in modules.items()
        for benchmark in module.BENCHMARKS
        if wanted(f"{model}/{benchmark.name}")
        and (options.slow or options.list or not benchmark.slow)
    }
    if not chosen:
        print(f"No benchmark matches {options.filters}. Try --list or --slow.", file=sys.stderr)
        return 2
    if options.list:
        for name, (_, benchmark) in chosen.items():
            print(name + (" (slow)" if benchmark.slow else ""))
        return 0

    rows: list[Row] = []
    measured: dict[Setup, Measurement] = {}
    for name, (module, benchmark) in chosen.items():
        try:
            for side, setup in (("product", benchmark.product), ("baseline", benchmark.baseline)):
                if setup and setup not in measured:
                    measured[setup] = measure_apart(
                        module, benchmark.name, side, options.budget, options.cache
                    )
                    print(f"{name}: {side} {duration(measured[setup].seconds)}", flush=True)
        except ChildProcessError as error:
            failures[name] = str(error)
            continue
        baseline = measured[benchmark.baseline] if benchmark.baseline else None
        rows.append(Row(name, benchmark, measured[benchmark.product], baseline))

    table = markdown(rows, failures, options.cache)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(table, encoding="utf-8")
    print(f"\n{table}\nWritten to {options.output}")
    missed = any(not met for row in rows for met in row.targets().values())
    return int(bool(failures) or (options.strict and missed))


if __name__ == "__main__":
    sys.exit(main())
