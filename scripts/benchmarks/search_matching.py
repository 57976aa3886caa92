"""`SearchMatching`: the steady state against NumPy, its Jacobian, and 600 types a sex."""

from functools import partial
from typing import Any

from benchmarks import Benchmark, Work


def solve(wage_bins: int = 10) -> Work:
    import numpy as np

    import jaxmarriage as jm
    from baselines.search_matching import residual

    model = jm.SearchMatching.preset("benchmark", wage_bins=wage_bins)

    def check(solution: Any) -> str:
        flows = solution.reservation_men, solution.reservation_women
        singles = np.log(solution.singles_men), np.log(solution.singles_women)
        error = residual(model, np.concatenate([np.ravel(x) for x in (*flows, *singles)]))
        if not error <= 1e-10:
            raise ValueError(f"The baseline's own residual at this solution is {error:.1e}.")
        return f"{solution.steps} sweeps; the baseline's residual here is {error:.1e}"

    return Work(model.solve, check=check)


def numpy_solve(wage_bins: int = 10) -> Work:
    import jaxmarriage as jm
    from baselines import search_matching as baseline

    model = jm.SearchMatching.preset("benchmark", wage_bins=wage_bins)

    def check(result: Any) -> str:
        return f"{result[1]} sweeps to residual {baseline.residual(model, result[0]):.1e}"

    return Work(partial(baseline.solve, model), check=check)


def jacobian(wage_bins: int = 10) -> Work:
    """All moments in the paper's 14 parameters, including the cold solve."""
    import jax
    import jax.numpy as jnp
    import numpy as np

    import jaxmarriage as jm

    model = jm.SearchMatching.preset("benchmark", wage_bins=wage_bins)
    values = {name: getattr(model, name) for name in model.default_free()}
    values["education_gain"] = values["education_gain"].ravel()[1:]

    def moments(values: dict[str, Any]) -> dict[str, Any]:
        gains = jnp.append(0.0, values["education_gain"]).reshape(2, 2)
        return model.replace({**values, "education_gain": gains}).moments()

    def check(result: Any) -> str:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
            raise ValueError("The Jacobian is not finite.")
        return f"{sum(x.size for x in values.values())} parameters"

    return Work(partial(jax.jit(jax.jacfwd(moments)), values), check=check)


BENCHMARKS = [
    Benchmark("steady state", solve, numpy_solve, speedup=5, startup_seconds=10),
    Benchmark("Jacobian", jacobian, solve, cost=5),
    Benchmark("10× couples", partial(solve, 32), solve),
    Benchmark(
        "600 types a sex", partial(solve, 20), partial(numpy_solve, 20), memory_gb=2, slow=True
    ),
    Benchmark("Jacobian, 600 types a sex", partial(jacobian, 20), memory_gb=2, slow=True),
]
