"""`DynamicMatching`: market clearing against NumPy, and the likelihood of a million lives."""

from functools import partial
from typing import Any

from benchmarks import Benchmark, Work


def solve(latent_types: int = 1) -> Work:
    import numpy as np

    import jaxmarriage as jm
    from baselines.dynamic_matching import residual

    model = jm.DynamicMatching.preset("benchmark")
    if latent_types > 1:
        latent = {
            "latent_types": latent_types,
            "latent_flow": np.linspace(0, 0.2, latent_types)[1:],
        }
        model = model.replace(
            {f"{sex}.{name}": x for sex in ("men", "women") for name, x in latent.items()}
        )

    def check(solution: Any) -> str:
        error = residual(model, np.hstack([solution.gain_men, solution.gain_women]))
        if not error <= 1e-10:
            raise ValueError(f"The baseline's own residual at this solution is {error:.1e}.")
        return f"{solution.steps} sweeps; the baseline's residual here is {error:.1e}"

    return Work(model.solve, check=check)


def numpy_solve(**options: Any) -> Work:
    import jaxmarriage as jm
    from baselines import dynamic_matching as baseline

    model = jm.DynamicMatching.preset("benchmark")

    def check(result: Any) -> str:
        return f"{result[1]} sweeps to residual {baseline.residual(model, result[0]):.1e}"

    return Work(partial(baseline.solve, model, **options), check=check)


def gradient() -> Work:
    import jax

    import jaxmarriage as jm

    slope = jax.jit(jax.grad(lambda model: model.moments()["married"][0, 20]))
    return Work(partial(slope, jm.DynamicMatching.preset("benchmark")))


def likelihood(people: int, preset: str = "paper_size_shares") -> Work:
    """Peak memory includes simulating the lives and checking them."""
    import jax
    import numpy as np

    import jaxmarriage as jm

    model = jm.DynamicMatching.preset(preset)
    sample = model.sample(model.simulate(0, people))
    counts = jax.numpy.asarray(
        np.bincount(np.asarray(sample.index), minlength=len(sample.data.terms)), float
    )
    total = jax.jit(jax.value_and_grad(lambda m, data, counts: counts @ m.log_likelihood(data)))

    def check(result: Any) -> str:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
            raise ValueError("The likelihood or its gradient is not finite.")
        return f"{np.count_nonzero(counts):,} distinct histories of {model.periods} periods"

    return Work(partial(total, model, sample.data, counts), check=check)


BENCHMARKS = [
    Benchmark("clearing", solve, numpy_solve, speedup=30, startup_seconds=10),
    Benchmark(
        "clearing, untuned baseline",
        solve,
        partial(numpy_solve, mixing=0.2, most_rounds=1000),
        speedup=30,
        slow=True,
    ),
    Benchmark("9× couples", partial(solve, latent_types=3), solve),
    Benchmark("clearing gradient", gradient, solve, slow=True),
    Benchmark("likelihood, 10,000 lives", partial(likelihood, 10_000), slow=True),
    Benchmark("likelihood, 250,000 lives", partial(likelihood, 250_000), slow=True),
    Benchmark("likelihood, a million lives", partial(likelihood, 10**6), memory_gb=2, slow=True),
    Benchmark(
        "likelihood, a million lives, clearing",
        partial(likelihood, 10**6, "benchmark"),
        memory_gb=2,
        slow=True,
    ),
]
