"""The family engine on the examples: the wait for a first answer, and retirement beside `dcegm`.

Set `JAXMARRIAGE_DCEGM_PEER` to a command that takes a number of nodes, solves the same retirement
model with `dcegm`, and prints the seconds of a compiled solve last.
"""

import os
from functools import partial
from typing import Any

from discovery import example

from baselines.peers import peer
from benchmarks import Benchmark, Work

_DCEGM = "JAXMARRIAGE_DCEGM_PEER"
# Its nodes and ours, at which the mean errors in consumption are about 6e-3, 2e-3 and 3e-4.
_EQUAL_ERRORS = {100: 80, 200: 200, 500: 1100}


def retirement(nodes: int) -> Work:
    import numpy as np

    from baselines.retirement import consumption
    from jaxmarriage import family as fm

    def check(solution: Any) -> str:
        cash = np.linspace(25, 400, 751)
        exact = [consumption(20 - age, cash, 0.98, 1.0, 20.0, 1.0) for age in range(20)]
        states = {"woman.worked": 1, "assets": cash - 20}
        found = fm.household_at(solution, "single_woman", np.arange(20)[:, None], states)
        return (
            f"mean error in consumption {abs(found['spending'] / np.array(exact) - 1).mean():.1e}"
        )

    return Work(example("retirement").Retirement(asset_nodes=nodes).solve, check=check)


def unions() -> Work:
    return Work(example("unions").Unions().solve)


def divorce_law() -> Work:
    return Work(example("divorce_law").DivorceLaw().solve)


BENCHMARKS = [
    *(
        Benchmark(
            f"retirement, {ours} nodes",
            partial(retirement, ours),
            partial(peer, _DCEGM, 0.0, str(theirs)) if _DCEGM in os.environ else None,
            speedup=1 if _DCEGM in os.environ else None,
            compile_seconds=15,
            slow=theirs != 500,
        )
        for theirs, ours in _EQUAL_ERRORS.items()
    ),
    Benchmark("unions", unions, compile_seconds=15),
    Benchmark("divorce law", divorce_law, slow=True),
]
