"""Limited commitment: Model 1 beside the authors' C++, and its growth in each grid.

The target is in CPU time. On a CPU the solves are therefore held to one core, as the authors'
program is, so that wall time and CPU time agree. Ours also moves the cohort's mass and computes
moments and Euler errors; theirs only solves.
"""

from functools import partial
from typing import Any

from baselines.limited_commitment import authors_program
from benchmarks import Benchmark, Work, hold_to_one_core


def solve(preset: str = "benchmark", one_core: bool = True, **changes: Any) -> Work:
    if one_core:
        hold_to_one_core()
    import jaxmarriage as jm

    def check(solution: jm.Solution) -> str:
        married = float(solution.married[-1])
        if abs(married - 0.519) > 0.015:
            raise ValueError(f"{married:.3f} are married in the last period, not about 0.519.")
        return f"married at the end {married:.4f}, Euler error {solution.euler_error.max():.0e}"

    return Work(jm.LimitedCommitment.preset(preset, **changes).solve, check=check)


def gradient() -> Work:
    import jax

    import jaxmarriage as jm

    model = jm.LimitedCommitment.preset("benchmark")

    @jax.jit
    @jax.value_and_grad
    def summary(model: jm.LimitedCommitment) -> jax.Array:
        moments = model.moments()
        return moments["divorce_rate"].mean() + moments["mean_power"].mean()

    def check(result: tuple[jax.Array, jm.LimitedCommitment]) -> str:
        errors = []
        for name in model.default_free():
            up, down = (model.replace({name: getattr(model, name) + h}) for h in (1e-6, -1e-6))
            difference = (summary(up)[0] - summary(down)[0]) / 2e-6
            errors.append(abs(float(getattr(result[1], name) / difference) - 1))
        if not all(error < 1e-3 for error in errors):
            raise ValueError(f"The gradient is off central differences by {errors}.")
        return f"within {max(errors):.0e} of central differences"

    return Work(partial(summary, model), note="reverse mode, in every parameter", check=check)


all_cores = partial(solve, one_core=False)

BENCHMARKS = [
    Benchmark("solve, one core", solve, authors_program, speedup=10, memory_gb=1),
    Benchmark("solve, all cores", all_cores, startup_seconds=10),
    *(
        Benchmark(name, partial(solve, **sizes), solve, cost=15, slow=name != "10× assets")
        for name, sizes in {
            "10× assets": {"asset_nodes": 500, "savings_nodes": 1000},
            "10× power": {"power_nodes": 211},
            "10× love": {"love_nodes": 411},
        }.items()
    ),
    Benchmark("gradient", gradient, slow=True),
    Benchmark("default grids", partial(solve, "model_1", one_core=False), slow=True),
    Benchmark("grid search", partial(solve, method="grid_search"), solve, slow=True),
]
