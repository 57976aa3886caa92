"""Judge measurements against their targets, and lay them out in Markdown."""

from dataclasses import dataclass

from benchmarks import Benchmark
from benchmarks._measure import Measurement

COLUMNS = (
    *("Benchmark", "Run", "CPU time", "Compile", "Start-up", "Peak memory"),
    *("Baseline", "Baseline memory", "Ratio", "Target"),
)


def duration(seconds: float) -> str:
    """A time to three digits, in a unit that suits it."""
    if seconds >= 1000:
        return f"{seconds:,.0f} s"
    unit, size = ("s", 1.0) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.3g} {unit}"


def memory(side: Measurement) -> str:
    """The process's peak, and the GPU's if one was used."""
    return f"{side.memory_gb:.2f} GB" + (f"; {side.device_gb:.2f} on GPU" if side.device_gb else "")


@dataclass(frozen=True)
class Row:
    """A measured benchmark, with its start-up time if that has a target."""

    name: str
    benchmark: Benchmark
    product: Measurement
    baseline: Measurement | None
    startup_seconds: float | None = None

    @property
    def speedup(self) -> float:
        return self.baseline.seconds / self.product.seconds if self.baseline else float("nan")

    def targets(self) -> dict[str, bool]:
        """Each target in words, and whether it is met."""
        goal, product = self.benchmark, self.product
        ceilings = [
            ("cost ≤ {:g}×", goal.cost, 1 / self.speedup),
            ("run ≤ {:g} s", goal.seconds, product.seconds),
            ("compile ≤ {:g} s", goal.compile_seconds, product.compile_seconds),
            ("memory ≤ {:g} GB", goal.memory_gb, product.device_gb or product.memory_gb),
            ("start-up ≤ {:g} s", goal.startup_seconds, self.startup_seconds),
        ]
        met = {f"≥ {goal.speedup:g}× faster": self.speedup >= goal.speedup} if goal.speedup else {}
        return met | {text.format(most): value <= most for text, most, value in ceilings if most}

    def cells(self) -> list[str]:
        """The row's entries under `COLUMNS`."""
        product, baseline = self.product, self.baseline
        compared = ["", "", ""]
        if baseline:
            ratio = f"{self.speedup:,.{1 if self.speedup < 100 else 0}f}× faster"
            if self.benchmark.cost or self.speedup < 1:
                ratio = f"costs {1 / self.speedup:.2f}×"
            compared = [duration(baseline.seconds), memory(baseline), ratio]
        verdicts = (f"{text}: {'met' if met else 'MISSED'}" for text, met in self.targets().items())
        return [
            self.name,
            duration(product.seconds),
            duration(product.cpu_seconds),
            duration(product.compile_seconds) if product.compile_seconds else "",
            "" if self.startup_seconds is None else duration(self.startup_seconds),
            memory(product),
            *compared,
            "; ".join(verdicts),
        ]

    def notes(self) -> list[str]:
        sides = {self.name: self.product, f"{self.name}, baseline": self.baseline}
        return [f"- {name}: {side.note}" for name, side in sides.items() if side and side.note]


def markdown(rows: list[Row], failures: dict[str, str], cached: bool, machine: str) -> str:
    """The table of results, with the hardware, the method, notes and failures."""
    table = [list(COLUMNS), *(row.cells() for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = [f"| {' | '.join(map(str.ljust, cells, widths))} |" for cells in table]
    method = (
        "Each side runs in its own process. Run times are medians of wall time after compilation. "
        "Compile time covers tracing, lowering and compiling in the first call, with the "
        f"compilation cache {'as configured' if cached else 'empty'}. Peak memory is the whole "
        "process's. Start-up is the time from launching a process with a warm cache to its first "
        "answer, less one run."
    )
    notes = [note for row in rows for note in row.notes()]
    notes += [f"- {name} FAILED: {reason}" for name, reason in failures.items()]
    return "\n".join([machine, "", method, "", *lines, "", *notes, ""])
