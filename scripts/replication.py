"""Run the scripts in experiments/, which make the tables and figures of docs/replication.md.

Each runs in its own process. The exit status is 1 if any fails, and 2 for a wrong command.
"""

import argparse
import ast
import difflib
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

EXPERIMENTS = Path(__file__).resolve().parent.parent / "experiments"
_LINES_OF_A_FAILURE = 12


@dataclass(frozen=True)
class Experiment:
    """One script, with what its source says of it.

    Attributes:
        path: The script.
        summary: The first line of its docstring.
        needs: Its constant `NEEDS`: the files that it reads from the folder of outside data.
        long: Its constant `LONG`: how long it takes, if that is many minutes.
    """

    path: Path
    summary: str = ""
    needs: tuple[str, ...] = ()
    long: str = ""

    @classmethod
    def read(cls, path: Path) -> "Experiment":
        """Describe a script without running it. One that cannot be parsed fails when it is run."""
        try:
            tree = ast.parse(path.read_text(encoding="utf-8"))
        except SyntaxError:
            return cls(path)
        marks = {
            name.lower(): ast.literal_eval(node.value)
            for node in tree.body
            if isinstance(node, ast.Assign)
            and (name := ast.unparse(node.targets[0])) in ("NEEDS", "LONG")
        }
        return cls(path, (ast.get_docstring(tree) or "").partition("\n")[0], **marks)

    @property
    def name(self) -> str:
        """Such as `continuous_time/table_1`."""
        return f"{self.path.parent.name}/{self.path.stem}"


def find_experiments(folder: Path = EXPERIMENTS) -> list[Experiment]:
    """Every script in a model's folder whose name does not start with an underscore."""
    return [Experiment.read(path) for path in sorted(folder.glob("*/[!_]*.py"))]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/replicate",
        description=__doc__,
        epilog="Options after -- go to each script, as in: state_economy/fit -- --full",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="a model's folder, or FOLDER/SCRIPT; default: all")
    add("--data", type=Path, metavar="DIR", help="the folder of outside data")
    add(
        "--output", type=Path, metavar="DIR", default=Path("output/experiments"), help="for results"
    )
    add("--long", action="store_true", help="also run the long scripts that are not named")
    add("--list", action="store_true", help="describe the scripts, and run none")
    return parser


def _reason_to_skip(experiment: Experiment, options: argparse.Namespace) -> str:
    data = options.data
    missing = [name for name in experiment.needs if data is None or not (data / name).is_file()]
    if missing:
        remedy = "; pass --data DIR" if data is None else f" in {data}"
        return f"needs {' and '.join(missing)}{remedy}"
    if experiment.long and not options.long and experiment.name not in options.names:
        return f"takes {experiment.long}; name it, or pass --long"
    return ""


def _run(experiment: Experiment, options: argparse.Namespace, extra: Sequence[str]) -> str:
    """Run one script, keeping what it prints in a log. Return what went wrong, if anything."""
    log = options.output / f"{experiment.name}.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, str(experiment.path), "--output", str(log.parent), *extra]
    command += ["--data", str(options.data)] if experiment.needs else []
    paths = filter(None, [str(experiment.path.parents[2]), os.environ.get("PYTHONPATH")])
    environment = {
        "JAX_COMPILATION_CACHE_DIR": str(options.output / "compiled"),  # the scripts share programs
        **os.environ,
        "PYTHONPATH": os.pathsep.join(paths),
        "PYTHONUNBUFFERED": "1",
        "PYTHONUTF8": "1",
    }
    with log.open("wb") as file:
        status = subprocess.run(command, stdout=file, stderr=file, env=environment).returncode
    if not status:
        return ""
    ending = log.read_text("utf-8", "replace").splitlines()[-_LINES_OF_A_FAILURE:]
    return "\n    ".join([f"with status {status}. The end of {log}:", *ending])


def _select(
    parser: argparse.ArgumentParser, names: Sequence[str], found: Sequence[Experiment]
) -> list[Experiment]:
    known = {name for each in found for name in (each.name, each.path.parent.name)}
    for name in names:
        if name not in known:
            close = [each for each in sorted(known) if each.endswith(f"/{name}")]
            close = close or difflib.get_close_matches(name, known)
            hint = f"Did you mean {' or '.join(close)}?" if close else "See --list."
            parser.error(f"there is no experiment named {name!r}. {hint}")
    return [each for each in found if not names or {each.name, each.path.parent.name} & set(names)]


def main(arguments: Sequence[str], folder: Path = EXPERIMENTS) -> int:
    """Run the chosen experiments, and return the exit status."""
    split = arguments.index("--") if "--" in arguments else len(arguments)
    parser = _parser()
    options = parser.parse_intermixed_args(arguments[:split])
    options.names = [
        name.removeprefix("experiments/").removesuffix(".py").rstrip("/") for name in options.names
    ]
    chosen = _select(parser, options.names, find_experiments(folder))
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data {options.data} is not a folder.")
    if options.output.is_file():
        parser.error(f"--output {options.output} is a file. Name a folder.")
    width = max(len(each.name) for each in chosen)
    if options.list:
        for each in chosen:
            marks = " [--data]" * bool(each.needs) + f" [{each.long}]" * bool(each.long)
            print(f"{each.name:{width}}  {each.summary}{marks}")
        return 0

    counts = Counter(ran=0, skipped=0, failed=0)
    for each in chosen:
        print(f"{each.name:{width}}", end="  ", flush=True)
        start = time.monotonic()
        if detail := _reason_to_skip(each, options):
            outcome, detail = "skipped", f"as it {detail}"
        elif detail := _run(each, options, arguments[split + 1 :]):
            outcome = "failed"
        else:
            outcome, detail = "ran", f"in {time.monotonic() - start:.0f} s"
        counts[outcome] += 1
        print(outcome, detail, flush=True)
    tally = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
    print(f"\n{tally}. Results and logs are in {options.output}.")
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        sys.exit(130)
