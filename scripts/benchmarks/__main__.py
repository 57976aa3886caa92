"""Run each product path beside its baseline; print ratios, compile time and peak memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from discovery import discover

from benchmarks import PLATFORM_VARIABLE, Benchmark, Setup
from benchmarks._measure import CACHE_VARIABLE, Measurement
from benchmarks._table import Row, duration, markdown


def child(arguments: Sequence[str], variables: Mapping[str, str]) -> Any:
    """Run a module of the harness in a fresh process, and return what it writes.

    Raises:
        ChildProcessError: With the end of the process's error output, if it fails.
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **variables}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        command = [sys.executable, "-m", *arguments, str(result)]
        process = subprocess.run(command, env=environment, capture_output=True, text=True)
        if process.returncode:
            print(process.stderr, file=sys.stderr)
            last_line = process.stderr.strip().rpartition("\n")[2]
            raise ChildProcessError(f"exited with {process.returncode}: {last_line}")
        return json.loads(result.read_text())


@dataclass
class Session:
    """Measures benchmarks. Those that share a set-up function share its timing."""

    budget: float
    own_cache: bool
    variables: dict[str, str]
    measured: dict[Setup, Measurement] = field(default_factory=dict)

    def row(self, name: str, module: str, benchmark: Benchmark) -> Row:
        """Measure each side, and the start-up if it has a target."""

        def apart(side: str, budget: float, more: Mapping[str, str]) -> Measurement:
            command = ["benchmarks._measure", module, benchmark.name, side, str(budget)]
            try:
                return Measurement(**child(command, {**self.variables, **more}))
            except ChildProcessError as error:
                raise ChildProcessError(f"the {side} {error}") from None

        # The product finds the cache empty. A baseline that shares its programs need not compile.
        with tempfile.TemporaryDirectory() as folder:
            cache = {"JAX_COMPILATION_CACHE_DIR": folder, "JAX_ENABLE_COMPILATION_CACHE": "true"}
            cache = {} if self.own_cache else cache
            startup = None
            if benchmark.startup_seconds:
                kept = {CACHE_VARIABLE: folder, "JAX_ENABLE_COMPILATION_CACHE": "true"}
                self.measured[benchmark.product] = apart("product", self.budget, kept)
                launched = time.time()
                warm = apart("product", 0, kept)
                startup = max(warm.first_answer - launched - warm.seconds, 0.0)
            for side, setup in (("product", benchmark.product), ("baseline", benchmark.baseline)):
                if setup and setup not in self.measured:
                    self.measured[setup] = apart(side, self.budget, cache)
        baseline = self.measured[benchmark.baseline] if benchmark.baseline else None
        return Row(name, benchmark, self.measured[benchmark.product], baseline, startup)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="WORD", help="run, in turn, those whose name has a WORD")
    add("--skip", nargs="+", default=[], metavar="WORD", help="leave out those that contain a WORD")
    add("--platform", choices=("cpu", "gpu"), help="run there or stop; by default, where JAX would")
    add("--list", action="store_true", help="name the benchmarks without running them")
    add("--slow", action="store_true", help="include the slow benchmarks")
    add("--budget", type=float, default=2.0, metavar="SECONDS", help="time spent on repeat calls")
    add("--cache", action="store_true", help="leave JAX's compilation cache as it is configured")
    add("--strict", action="store_true", help="exit with status 1 if a target is missed")
    add("--output", type=Path, default=Path("output/benchmarks.md"), help="where the table goes")
    return parser.parse_args(arguments)


def matches(name: str, words: Sequence[str]) -> list[int]:
    """The positions of the words that a name contains."""
    return [i for i, word in enumerate(words) if word.replace("-", "_") in name.replace("-", "_")]


def main(arguments: Sequence[str] | None = None, package: str = "benchmarks") -> int:
    """Run the chosen benchmarks of `package`, and return the exit status."""
    options = parse(arguments)
    modules, broken = discover(package, needs=("BENCHMARKS",))

    def wanted(name: str) -> bool:
        return bool(matches(name, options.filters or [""])) and not matches(name, options.skip)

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

    variables = {"JAX_PLATFORMS": "cpu"} if options.platform == "cpu" else {}
    try:
        platform, machine = child(["benchmarks._machine", options.platform or "all"], variables)
    except ChildProcessError:
        return 2
    print(machine, flush=True)
    session = Session(options.budget, options.cache, variables | {PLATFORM_VARIABLE: platform})
    options.output.parent.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    table, began = "", time.perf_counter()
    for name in sorted(chosen, key=lambda name: matches(name, options.filters)[:1]):
        try:
            rows.append(session.row(name, *chosen[name]))
        except ChildProcessError as error:
            failures[name] = str(error)
        outcome = "FAILED" if name in failures else duration(rows[-1].product.seconds)
        print(f"[{time.perf_counter() - began:4.0f} s] {name}: {outcome}", flush=True)
        # Written each time, so that a job that is cut short leaves what it has measured.
        table = markdown(rows, failures, options.cache, machine)
        options.output.write_text(table, encoding="utf-8")
    print(f"\n{table}\nWritten to {options.output}")
    missed = any(not met for row in rows for met in row.targets().values())
    return int(bool(failures) or (options.strict and missed))


if __name__ == "__main__":
    sys.exit(main())
