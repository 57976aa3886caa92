"""Compare each model's values and gradients on a GPU with the CPU's, and then time them.

The exit status is 0 if every job agreed and was timed, 1 if not, and 2 if there is no GPU.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.__main__ import child
from benchmarks._machine import core_count
from gpu_checks import COMPARED, MODELS, POINTS, SWEEPS, TARGETS, Job
from gpu_checks.table import Finding, markdown, verdict

_FOR_ANSWERS = 0.92
"""The part of the time that compiling and comparing may take. The rest is for timing."""


class Worker:
    """A job's process, which is killed if it has not answered by a deadline."""

    def __init__(self, job: Job, preset: str, folder: Path, variables: dict[str, str]) -> None:
        self.job, self.preset, self.finding = job, preset, Finding()
        self.stem = folder / "-".join(map(str, job))
        self.variables = variables | ({"JAX_PLATFORMS": "cpu"} if job.reference else {})
        self.process: subprocess.Popen[str] | None = None

    def answer(self, deadline: float) -> None:
        """Compile and run once."""
        if time.monotonic() >= deadline:
            self.finding.trouble = "out of time"
            return
        arrays = self.stem.with_suffix(".npz")
        with self.stem.with_suffix(".log").open("w") as log:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "gpu_checks.worker",
                    json.dumps(self.job),
                    self.preset,
                    arrays,
                ],
                env=self.variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        if self._read(deadline):
            with np.load(arrays) as stored:
                self.finding.arrays = dict(stored)

    def time(self, deadline: float) -> None:
        """Repeat the call, and end."""
        if self.process and self.process.stdin and self.finding.arrays:
            with contextlib.suppress(BrokenPipeError):
                os.write(self.process.stdin.fileno(), b"\n")
            self._read(deadline)
        self.stop()

    def stop(self) -> None:
        """End the process, which frees its memory."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def _read(self, deadline: float) -> bool:
        assert self.process and self.process.stdout  # noqa: PT018
        alarm = threading.Timer(deadline - time.monotonic(), self.process.kill)
        alarm.start()
        line = next((x for x in self.process.stdout if x.startswith('{"')), "")
        alarm.cancel()
        if line:
            vars(self.finding).update(json.loads(line))
        elif time.monotonic() >= deadline:
            self.finding.trouble = "out of time"
        else:
            lines = self.stem.with_suffix(".log").read_text().strip().splitlines()
            said = [x for x in lines if "Error" in x] or lines or ["no message"]
            self.finding.trouble = f"**FAILED** ({self.process.wait()}): {said[-1][:300]}"
        return bool(line)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="scripts/gpu_check", description=__doc__)
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help=f"by default all of {', '.join(MODELS)}")
    add("--platform", choices=("gpu", "cpu"), default="gpu", help="cpu rehearses without a card")
    add("--preset", choices=POINTS, help="by default benchmark on a GPU, and small on a CPU")
    add("--minutes", type=float, default=9.5, help="stop after this long; by default 9.5")
    add("--output", type=Path, default=Path("output/gpu_check.md"), help="where the table goes")
    options = parser.parse_args(arguments)
    for name in set(options.models) - set(MODELS):
        parser.error(f"{name} is not one of {', '.join(MODELS)}")
    if not options.minutes > 0:
        parser.error(f"--minutes {options.minutes} must be positive")
    options.preset = options.preset or ("benchmark" if options.platform == "gpu" else "small")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the check, and return the exit status."""
    options, began = parse(arguments), time.monotonic()
    # The processes share one card, so each takes memory only as it needs it.
    variables = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "OPENBLAS_NUM_THREADS": "1"}
    variables |= {"JAX_PLATFORMS": "cpu"} if options.platform == "cpu" else {}
    try:
        platform, machine = child(["benchmarks._machine", options.platform], variables)
    except ChildProcessError:
        print("To rehearse without a card, pass --platform cpu.", file=sys.stderr)
        return 2
    if platform != options.platform:
        print("JAX has a GPU, but prefers the CPU. Unset JAX_PLATFORMS.", file=sys.stderr)
        return 2
    print(f"{machine}\nThe table is kept up to date in {options.output}", flush=True)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **variables}
    jobs = [side for job in COMPARED for side in (job, job._replace(reference=True))] + SWEEPS
    jobs = [job for job in jobs if job.model in (options.models or MODELS)]
    # The economy's jobs matter most, and compile longest.
    jobs.sort(key=lambda job: job._replace(reference=False) not in TARGETS)

    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        if platform == "cpu":  # Most programs are then the same on both sides, and compile once.
            variables["JAX_COMPILATION_CACHE_DIR"] = str(Path(folder, "cache"))
            jobs.sort(key=lambda job: job.reference and job.model != "StateEconomy")
        workers = [Worker(job, options.preset, Path(folder), variables) for job in jobs]
        findings, writing = {worker.job: worker.finding for worker in workers}, threading.Lock()

        def write() -> str:
            with writing:
                table = markdown(findings, machine, options.preset, platform)
                options.output.write_text(table, encoding="utf-8")
            return table

        def advance(worker: Worker, step: Callable[[float], Any], share: float) -> None:
            step(began + 60 * options.minutes * share)
            write()
            job, news = worker.job, worker.finding.trouble or f"{step.__name__} done"
            side = ", reference" * job.reference
            print(f"[{time.monotonic() - began:3.0f} s] {job.model} {job.task}{side}: {news}")
            sys.stdout.flush()

        write()
        pool = ThreadPoolExecutor(max(2, core_count() * 3 // 4))
        stack.callback(pool.shutdown, cancel_futures=True)
        for worker in workers:
            stack.callback(worker.stop)
        list(pool.map(lambda worker: advance(worker, worker.answer, _FOR_ANSWERS), workers))
        timed = [worker for worker in workers if not worker.job.reference]
        for worker in timed:
            advance(worker, worker.time, 1.0)
        print(f"\n{write()}")
    return int(not all(verdict(x.job, findings)[0] and x.finding.seconds for x in timed))


if __name__ == "__main__":
    sys.exit(main())
