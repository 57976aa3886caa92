"""The economy with careers from a cold start, and without them beside `StateEconomy`."""

import warnings
from functools import partial
from typing import Any

from benchmarks import Benchmark, Work

_SAME = {
    "asset_nodes": 20,
    "meeting_nodes": 7,
    "cohort_stride": 1,
    "reform_stride": 1,
    "tolerance": 1e-6,
    "last_year": 2062,
}


def transition(kind: str, preset: str, **settings: Any) -> Work:
    """Every moment at given prices."""
    import jaxmarriage as jm

    warnings.simplefilter("ignore", jm.ModelWarning)
    economy = getattr(jm, kind).preset(preset, **settings)
    return Work(economy.solve, check=lambda solution: f"{int(solution.passes)} passes")


default = partial(transition, "CareerEconomy", "benchmark")
off, plain = (partial(transition, x, "start", **_SAME) for x in ("CareerEconomy", "StateEconomy"))

BENCHMARKS = [
    Benchmark("transition", default, seconds=60, memory_gb=4, slow=True),
    Benchmark("additions off", off, plain, cost=3, slow=True),
]
