"""A million continuous-time economies: memory, and time against a tenth as many."""

from functools import partial
from typing import Any

from benchmarks import Benchmark, Work


def economies(count: int, devices: int | None = None) -> Work:
    import numpy as np

    import jaxmarriage as jm
    from baselines.parabolic_cylinder import closed_form_of

    model, random = jm.ContinuousTime.preset("benchmark"), np.random.default_rng(0)
    points = {
        "year": random.uniform(1950, 2020, count),
        "meeting_rate": random.uniform(0.5, 2, count),
    }

    def check(result: Any) -> str:
        if not np.all(result.converged):
            raise ValueError(f"{np.sum(~result.converged)} economies did not converge.")
        error = max(
            abs(result[name][i] - value)
            for i in (0, count // 2, count - 1)
            for name, value in closed_form_of(
                model.replace({name: x[i] for name, x in points.items()})
            ).items()
        )
        if not error < 1e-6:
            raise ValueError(f"The error against the closed form is {error:.1e}.")
        return f"{count:,} converged; error {error:.0e} at three, against the closed form"

    return Work(partial(jm.sweep, model, points, devices=devices), check=check)


BENCHMARKS = [
    # Ten times the economies should cost ten times as much.
    Benchmark(
        "100,000 economies", partial(economies, 100_000), partial(economies, 10_000), cost=12
    ),
    Benchmark(
        "a million economies",
        partial(economies, 1_000_000),
        partial(economies, 100_000),
        cost=12,
        memory_gb=2,
        slow=True,
    ),
]
