"""Two devices against one. On a CPU each device has a core of its own."""

import os
import warnings
from functools import partial
from typing import Any

from benchmarks import Benchmark, Work, on_cpu
from benchmarks.sweeps import economies


def _claim(count: int) -> None:
    """Before JAX starts, keep to `count` cores and make a device of each."""
    if not on_cpu():
        return
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < count:
            raise ValueError(f"{count} devices need {count} cores, and there is {len(cores)}.")
        os.sched_setaffinity(0, cores[-count:])

    import jaxmarriage as jm

    jm.use_cpu_devices(count)


def sweep(count: int) -> Work:
    _claim(count)
    return economies(20_000, devices=count)


def economy(count: int) -> Work:
    """The 51 states, each with its own starting assets."""
    _claim(count)

    import jax
    import numpy as np

    import jaxmarriage as jm
    from jaxmarriage.core.transforms.sharding import using

    warnings.simplefilter("ignore", jm.ModelWarning)
    model = jm.StateEconomy.preset("benchmark")
    model = model.replace(state_assets_median=np.geomspace(0.02, 0.1, len(model.places)))

    def check(solution: Any) -> str:
        program = jax.jit(lambda model, guess: model._attempt(guess).moments())
        with using(count):
            analysis: Any = program.lower(model, solution.guess).compile().memory_analysis()
        working, given = analysis.temp_size_in_bytes / 1e6, analysis.argument_size_in_bytes / 1e6
        memory = f"a device holds {working:.0f} MB of working arrays and a guess of {given:.0f} MB"
        return f"residual {float(solution.residual):.1e}; {memory}"

    return Work(partial(model.solve, devices=count), check=check)


# All are slow, so that a default run passes on a machine with one GPU.
BENCHMARKS = [
    Benchmark("sweep on two", partial(sweep, 2), partial(sweep, 1), speedup=1.7, slow=True),
    Benchmark("51 states on two", partial(economy, 2), partial(economy, 1), speedup=1.7, slow=True),
]
