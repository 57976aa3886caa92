"""Two earners: the authors' 13.2 million states beside their C++, and growth with the states.

The target is in CPU time, so on a CPU the solves are held to one core, as the authors' program is.
Ours also moves the cohort's mass and computes moments and Euler errors; theirs only solves.
"""

import warnings
from functools import partial
from typing import Any

from baselines.peers import peer
from benchmarks import Benchmark, Work, hold_to_one_core

# Their program needs 0.5 GB for each period, so it is timed on a few of the 40.
_PEER_PERIODS = 6


def authors_program() -> Work:
    """Where the loop took 0.44 s in C, their solve took 190 s. The command is given the periods."""
    return peer(
        "JAXMARRIAGE_TWO_EARNERS_PEER", 190 / 0.44, str(_PEER_PERIODS), scale=40 / _PEER_PERIODS
    )


def _model(preset: str | None = "benchmark", **changes: Any) -> Any:
    hold_to_one_core()
    import jaxmarriage as jm

    warnings.filterwarnings("ignore", "The steps of love")
    return jm.TwoEarners.preset(preset, **changes) if preset else jm.TwoEarners(**changes)


def solve(preset: str | None = "benchmark", **changes: Any) -> Work:
    def check(solution: Any) -> str:
        return f"{solution['married'][1]:.3f} married in period 1"

    return Work(_model(preset, **changes).solve, check=check)


def gradient() -> Work:
    model = _model()
    import jax

    @jax.jit
    @jax.grad
    def slopes(model: Any) -> jax.Array:
        moments = model.moments()
        return moments["married"].mean() + moments["couples_savings"].mean()

    return Work(partial(slopes, model), note="reverse mode, in every parameter")


tenth = partial(solve, periods=10, types=2)

BENCHMARKS = [
    Benchmark("solve, one core", solve, authors_program, speedup=10, memory_gb=4, slow=True),
    Benchmark("gradient", gradient, solve, cost=5, slow=True),
    Benchmark("10× love", partial(tenth, love_nodes=51), tenth, cost=15, slow=True),
    Benchmark("default grids", partial(solve, None), slow=True),
]
