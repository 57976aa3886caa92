"""One job in a process of its own. It answers with a line of JSON, and times itself when asked."""

import contextlib
import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from discovery import example

import jaxmarriage as jm
from benchmarks._measure import peak_device_gb
from gpu_checks import EXAMPLES, POINTS, Job

_TIMING_SECONDS, _MOST_CALLS = 1.0, 50
_SHORT = {
    "last_age": 25,
    "never_married_age": 24,
    "last_year": 1995,
    **dict.fromkeys(("divorced_ages", "working_ages"), (21, 25)),
    **dict.fromkeys(("moment_years", "event_years", "asset_years"), (1968, 1995)),
}
"""Short lives and a short horizon, since a CPU is slow on a GPU's schedule."""


def total(model: Any) -> jax.Array:
    """The sum of the defined moments. It is NaN if the solve failed, which spoils them all."""
    cells = jnp.concatenate([jnp.ravel(x) for x in model.moments().values()])
    return jnp.where(jnp.isnan(cells).all(), jnp.nan, jnp.nansum(cells))


def prepare(job: Job, model: Any, preset: str) -> Callable[[], Any]:
    """The call, which returns arrays by name, or a gradient as a model."""
    if job.task == "solve":
        return model.moments
    if job.task == "gradient":
        gradient = jax.jit(jax.grad(total))
        return lambda: gradient(model)
    count, random = POINTS[preset][job.task], np.random.default_rng(0)
    if job.task == "sweep":
        year = random.uniform(1950, 2020, count)
        points = {"year": year, "meeting_rate": random.uniform(0.5, 2, count)}
    else:
        points = {"reform_year": [random.permutation(model.reform_year) for _ in range(count)]}
    return lambda: {"failed": (~jm.sweep(model, points).converged).sum()}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result, once it is ready, and the seconds that it took."""
    began = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - began


def main(job: Job, preset: str, destination: str) -> None:
    """Save the answer. Then wait for a line of input, so that nothing else runs during timing."""
    warnings.simplefilter("ignore", jm.ModelWarning)
    if job.model in EXAMPLES:
        model = getattr(example(EXAMPLES[job.model]), job.model)()
    elif job.model == "Cohorts":
        script = example("unions_economy")
        model = script.economy(script.Taxed(), 19, [2, 5, None], [1, 2, 3], 0.4, 6, True)
    else:
        model = getattr(jm, job.model).preset(preset)
    if (job.model, preset) == ("StateEconomy", "small"):
        model = model.replace(_SHORT)
    rehearsal = jax.default_backend() == "cpu" and not job.reference
    with jm.scheduled("waves") if rehearsal else contextlib.nullcontext():
        call = prepare(job, model, preset)
        result, first = timed(call)
        if job.task == "gradient":  # By parameter, so that a large derivative hides no small one.
            result = {name: found.value for name, found in result.parameters().items()}
        np.savez(destination, **result)
        tolerance = float(getattr(model, "tolerance", 0.0))
        print(json.dumps({"first": first, "tolerance": tolerance}), flush=True)
        if not job.reference and sys.stdin.readline():
            samples: list[float] = []
            while sum(samples) < _TIMING_SECONDS and len(samples) < _MOST_CALLS:
                samples.append(timed(call)[1])
            times = {"seconds": statistics.median(samples), "memory": peak_device_gb()}
            print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main(Job(*json.loads(sys.argv[1])), *sys.argv[2:])
