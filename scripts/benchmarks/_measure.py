"""Measure one side of one benchmark in this process: `-m benchmarks._measure`."""

import importlib
import json
import os
import resource
import statistics
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from benchmarks import Setup, Work

MOST_CALLS = 200
LONG_RUN = 30.0
"""A first call that runs for this many seconds beyond its compilation is not repeated."""
CACHE_VARIABLE = "JAXMARRIAGE_BENCHMARK_CACHE"


@dataclass(frozen=True)
class Measurement:
    """Median wall and CPU seconds of a call, with what it took to get there.

    Attributes:
        device_gb: The peak on the fullest GPU; None on a CPU.
        first_answer: The clock time at which the first call returned.
    """

    seconds: float
    cpu_seconds: float
    compile_seconds: float
    memory_gb: float
    calls: int
    note: str
    device_gb: float | None = None
    first_answer: float = 0.0


def peak_memory_gb() -> float:
    """This process's largest resident set."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, `ru_maxrss` starts from the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def peak_device_gb() -> float | None:
    """The most that JAX has held on any one accelerator."""
    jax = sys.modules.get("jax")
    reports = [device.memory_stats() or {} for device in jax.local_devices()] if jax else []
    return max((report.get("peak_bytes_in_use", 0) / 1e9 for report in reports), default=0) or None


def covered(spans: list[tuple[float, float]]) -> float:
    """Length of a union of intervals. JAX reports nested traces separately."""
    total, reached = 0.0, float("-inf")
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total


def measure(setup: Setup, budget: float) -> Measurement:
    """Call the work once to compile it, then again until `budget` seconds have passed."""
    prepared = setup()
    work = prepared if isinstance(prepared, Work) else Work(prepared)
    spans: list[tuple[float, float]] = []

    def record(event: str, start: float, end: float, **_: Any) -> None:
        if "/compile/" in event:
            spans.append((start, end))

    jax = sys.modules.get("jax")
    if jax:
        jax.monitoring.register_event_time_span_listener(record)

    def call() -> tuple[Any, tuple[float, float]]:
        wall, cpu = time.perf_counter(), time.process_time()
        result = work.run()
        if "jax" in sys.modules:
            sys.modules["jax"].block_until_ready(result)
        return result, (time.perf_counter() - wall, time.process_time() - cpu)

    result, first = call()
    first_answer, compile_seconds = time.time(), covered(spans)
    spans.clear()
    nothing_to_warm = not compile_seconds and (jax or "jax" not in sys.modules)
    samples = [first] if nothing_to_warm and first[0] > budget else []
    if not samples and first[0] - compile_seconds > max(budget, LONG_RUN):
        samples = [(first[0] - compile_seconds, first[1] - compile_seconds)]
    while not samples or (sum(wall for wall, _ in samples) < budget and len(samples) < MOST_CALLS):
        del result
        result, sample = call()
        samples.append(sample)
    memory, device = peak_memory_gb(), peak_device_gb()

    notes = [work.note]
    if spans:
        notes.append(f"repeat calls traced or compiled for {covered(spans) / len(samples):.2g} s")
    if work.check:
        notes.append(work.check(result))
    wall, cpu = (work.scale * statistics.median(times) for times in zip(*samples, strict=True))
    note = "; ".join(filter(None, notes))
    return Measurement(wall, cpu, compile_seconds, memory, len(samples), note, device, first_answer)


if __name__ == "__main__":
    module, name, side, budget, destination = sys.argv[1:]
    benchmarks = {each.name: each for each in importlib.import_module(module).BENCHMARKS}
    if folder := os.environ.get(CACHE_VARIABLE):
        importlib.import_module("jaxmarriage").use_cache(folder)
    measurement = measure(getattr(benchmarks[name], side), float(budget))
    Path(destination).write_text(json.dumps(asdict(measurement)))
