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


def transition(preset: str, own_assets: bool = False, **settings: Any) -> Work:
    """Every moment at given prices."""
    return Work(_economy(preset, own_assets).replace(settings).solve, check=_describe)


def counterfactual() -> Work:
    """The labour market cleared along the whole path, had Texas never reformed."""
    economy = _economy("benchmark").general_equilibrium().replace(reform_year={"Texas": None})
    return Work(economy.solve, check=lambda solution: f"{int(solution.steps)} steps")


def gradient() -> Work:
    """The squared distance from the paper's series and event study, in every parameter."""
    import jax
    import numpy as np

    from jaxmarriage.data.us import shi_figures

    targets = {name: series.values for name, series in shi_figures.national().items()}
    targets |= {f"event_{name}": x.values for name, x in shi_figures.event_study().items()}

    def distance(economy: Any) -> Any:
        moments = economy.moments(devices="all")
        return sum(((moments[name][-len(x) :] - x) ** 2).sum() for name, x in targets.items())

    def check(result: Any) -> str:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
            raise ValueError("The gradient is not finite.")
        return f"{sum(leaf.size for leaf in jax.tree.leaves(result[1]))} derivatives"

    return Work(partial(jax.jit(jax.value_and_grad(distance)), _economy("benchmark")), check=check)


def _posed(**settings: Any) -> tuple[Any, Any]:
    """The paper's 36 parameters and its series on preset `small`, and a warm start."""
    import jaxmarriage as jm

    economy = _economy("small").replace(last_year=2018, **settings)
    names = [*jm.shi_figures.national(), *(f"event_{x}" for x in jm.shi_figures.event_study())]
    solution = economy.solve()
    targets = jm.Targets({name: solution[name] for name in names}, missing="drop")
    return jm.Problem(economy, targets), solution.guess


def jacobian(**settings: Any) -> Work:
    """All columns at once."""
    import numpy as np

    problem, guess = _posed(**settings)

    def check(slopes: Any) -> str:
        if not np.isfinite(slopes).all():
            raise ValueError("The Jacobian is not finite.")
        return f"{slopes.shape[0]} moments, {slopes.shape[1]} parameters"

    return Work(partial(problem.jacobian, problem.start, 1e11, guess=guess), check=check)


def differences() -> Work:
    """Central differences over a thousandth of each parameter, from the same warm start."""
    import numpy as np

    problem, guess = _posed()
    steps = np.diag(1e-3 * problem.start)[8::9]
    models = [problem.model_at(problem.start + sign * x) for x in steps for sign in (1, -1)]
    return Work(
        lambda: [model.moments(guess) for model in models],
        scale=len(problem.start) / len(steps),
        note=f"{len(steps)} of {len(problem.start)} columns timed and scaled",
    )


def ten_times() -> Work:
    """Preset `small` with ten times the asset and cash nodes."""
    return Work(_economy("small").replace(asset_nodes=100, cash_nodes=160).solve, check=_describe)


small = partial(transition, "small")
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
        startup_seconds=10,
    ),
    Benchmark("stride 3", partial(full_size, cohort_stride=3), full_size, speedup=2.2),
    Benchmark("small", small, seconds=2),
    Benchmark("10× assets", ten_times, small, slow=True),
    Benchmark("Jacobian", jacobian, differences, speedup=5, memory_gb=8, slow=True),
    Benchmark(
        "loose Jacobian", partial(jacobian, derivative_tolerance=0.02), differences, slow=True
    ),
    Benchmark("gradient", gradient, full_size, cost=5, memory_gb=6, slow=True),
    Benchmark("own assets", partial(transition, "benchmark", True), memory_gb=2, slow=True),
    Benchmark("counterfactual", counterfactual, full_size, cost=3, memory_gb=2, slow=True),
]
