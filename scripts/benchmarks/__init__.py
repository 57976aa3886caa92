"""Time each product path beside its baseline. Each module here lists one model's `BENCHMARKS`.

Each side of a benchmark is a set-up function that returns the work to time. It runs in a process
of its own, so that compile time and peak memory belong to it alone. Import inside the set-up
functions: a baseline should not be charged for the memory that JAX takes.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

PLATFORM_VARIABLE = "JAXMARRIAGE_BENCHMARK_PLATFORM"


def on_cpu() -> bool:
    """Whether JAX will compute on the CPU. A set-up function can ask this before JAX starts."""
    return os.environ.get(PLATFORM_VARIABLE, "cpu") == "cpu"


def hold_to_one_core() -> None:
    """Pin this process before JAX starts, unless a GPU does the work or the system cannot."""
    if on_cpu() and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


@dataclass(frozen=True)
class Work:
    """Work to time, where a bare function of no arguments does not say enough.

    Attributes:
        run: Does the work. JAX arrays in its result are waited for.
        scale: Multiplies the times, when `run` does a known fraction of the job.
        note: Says what was run, and how it was scaled.
        check: Takes the result, outside the timing, and returns a note such as its error. It
            raises if the result is wrong, which fails the benchmark.
    """

    run: Callable[[], Any]
    scale: float = 1.0
    note: str = ""
    check: Callable[[Any], str] | None = None


Setup = Callable[[], Work | Callable[[], Any]]


@dataclass(frozen=True)
class Benchmark:
    """A product path, what it is compared with, and its targets.

    Attributes:
        name: Short and unique within the module.
        product: Sets up our path.
        baseline: Sets up the comparison. Benchmarks that share a set-up function share its timing.
        speedup: Least ratio of the baseline's time to the product's.
        cost: Largest ratio of the product's time to the baseline's, as for a gradient and a solve.
        seconds: Longest run time.
        compile_seconds: Longest compile time.
        memory_gb: Largest peak memory: the process's, or on a GPU the device's.
        slow: Run only with `--slow`.
        startup_seconds: Longest wait for a first answer beyond the run itself, in a new process
            that finds the cache as the product's own process left it.
    """

    name: str
    product: Setup
    baseline: Setup | None = None
    speedup: float | None = None
    cost: float | None = None
    seconds: float | None = None
    compile_seconds: float | None = None
    memory_gb: float | None = None
    slow: bool = False
    startup_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.baseline is None and (self.speedup or self.cost):
            raise ValueError(f"Benchmark {self.name!r} has a ratio as its target but no baseline.")
