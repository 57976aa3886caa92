"""The 50-state transition from a cold start, beside the paper's method, and its gradient."""

import warnings
from functools import partial
from typing import Any

from baselines.state_economy import timed_transition
from benchmarks import Benchmark, Work


def _economy(preset: str, own_assets: bool = False) -> Any:
    import numpy as np

    import jaxmarriage as jm

    warnings.simplefilter("ignore", jm.ModelWarning)
    economy = jm.StateEconomy.preset(preset)
    medians = np.geomspace(0.02, 0.1, len(economy.places))
    return economy.replace(state_assets_median=medians) if own_assets else economy


def _describe(solution: Any) -> str:
    return f"residual {float(solution.residual):.1e} after {int(solution.passes)} passes"


def transition(preset: str, own_assets: bool = False) -> Work:
    """Every moment at given prices."""
    return Work(_economy(preset, own_assets).solve, check=_describe)


def counterfactual() -> Work:
    """The labour market cleared along the whole path, had Texas never reformed."""
    economy = _economy("benchmark").general_equilibrium().replace(reform_year={"Texas": None})
    return Work(economy.solve, check=lambda solution: f"{int(solution.steps)} steps")


def gradient() -> Work:
    """The squared distance from the paper's series and event study, in every parameter."""
    import jax
    import numpy as np

    from jaxmarriage.data import shi_figures

    targets = {name: series.values for name, series in shi_figures.national().items()}
    targets |= {f"event_{name}": x.values for name, x in shi_figures.event_study().items()}

    def distance(economy: Any) -> Any:
        moments = economy.moments()
        return sum(((moments[name][-len(x) :] - x) ** 2).sum() for name, x in targets.items())

    def check(result: Any) -> str:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
            raise ValueError("The gradient is not finite.")
        return f"{sum(leaf.size for leaf in jax.tree.leaves(result[1]))} derivatives"

    return Work(partial(jax.jit(jax.value_and_grad(distance)), _economy("benchmark")), check=check)


full_size = partial(transition, "benchmark")

BENCHMARKS = [
    Benchmark(
        "transition",
        full_size,
        timed_transition,
        speedup=300,
        seconds=10,
        compile_seconds=60,
        memory_gb=2,
    ),
    Benchmark("small", partial(transition, "small"), seconds=2),
    Benchmark("gradient", gradient, full_size, cost=5, memory_gb=6, slow=True),
    Benchmark("own assets", partial(transition, "benchmark", True), memory_gb=2, slow=True),
    Benchmark("counterfactual", counterfactual, memory_gb=2, slow=True),
]
