"""The continuous-time model through its public verbs, beside the paper's algorithm in SciPy."""

from functools import partial
from typing import Any

from benchmarks import Benchmark, Work

YEARS = range(1950, 2021)


def _model(**changes: Any) -> Any:
    import jaxmarriage as jm

    return jm.ContinuousTime.preset("benchmark", **changes)


def _against_closed_form(years: Any, result: Any) -> str:
    import numpy as np

    from baselines.parabolic_cylinder import closed_form_of

    error = max(
        abs(np.ravel(result[name])[position] - value)
        for position, year in enumerate(years)
        for name, value in closed_form_of(_model(year=year)).items()
    )
    if not error < 1e-6:
        raise ValueError(f"The error against the closed form is {error:.1e}.")
    return f"error {error:.0e} against the closed form"


def solve(nodes: int | None = None) -> Work:
    model = _model(year=2000) if nodes is None else _model(year=2000, nodes=nodes)
    return Work(lambda: model.solve().moments(), check=partial(_against_closed_form, [2000]))


def ten_times_the_nodes() -> Work:
    return solve(10 * _model().nodes)


def solve_baseline() -> Work:
    from baselines.continuous_time import Setup, solve_years

    return Work(lambda: solve_years(Setup(), [2000]), note="1,001 nodes")


def years() -> Work:
    import jax.numpy as jnp

    import jaxmarriage as jm

    model, dates = _model(), jnp.array(YEARS)
    return Work(lambda: jm.sweep(model, year=dates), check=partial(_against_closed_form, YEARS))


def years_baseline() -> Work:
    from baselines.continuous_time import Setup, solve_years

    return Work(lambda: solve_years(Setup(), YEARS), note="factored once, with warm starts")


def estimation() -> Work:
    import jaxmarriage as jm
    from jaxmarriage.data.us.us_marriage import VITAL_STATISTICS, moments

    model = jm.Scenarios(_model(), year=list(VITAL_STATISTICS))
    targets = jm.Targets({name: x for name, x in moments().items() if "survival" not in name})

    def check(fit: Any) -> str:
        if not fit.converged:
            raise ValueError("The estimation did not converge.")
        return f"criterion {fit.objective:.4f}"

    free = model.default_free()
    return Work(lambda: jm.estimate(model, targets, free=free, weights="relative"), check=check)


def estimation_baseline() -> Work:
    from baselines.continuous_time import Setup, nelder_mead
    from jaxmarriage.data.us.us_marriage import VITAL_STATISTICS

    return Work(
        lambda: nelder_mead(Setup(), VITAL_STATISTICS),
        check=lambda result: f"Nelder–Mead, {result.nfev} evaluations, criterion {result.fun:.4f}",
    )


def transition() -> Work:
    import jaxmarriage as jm

    return Work(jm.continuous_time.Transition().solve, note="280 steps, 801 nodes")


BENCHMARKS = [
    Benchmark("solve", solve, solve_baseline, speedup=10, startup_seconds=10),
    Benchmark("71 years", years, years_baseline, speedup=25),
    Benchmark("estimation", estimation, estimation_baseline, speedup=30),
    Benchmark("transition", transition, slow=True),
    # Ten times the nodes should cost ten times as much; a quadratic method would cost a hundred.
    Benchmark("10× nodes", ten_times_the_nodes, solve, cost=15),
    Benchmark("100,000 nodes", partial(solve, 100_000), partial(solve, 10_000), cost=15, slow=True),
]
