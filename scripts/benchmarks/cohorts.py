"""The unions' cohorts: lives of 30 periods, in 51 regions with 15 reform years, over 60 years."""

import warnings
from functools import partial
from typing import Any

from discovery import example

from benchmarks import Benchmark, Work


def _economy(balanced: bool = False, **settings: Any) -> Any:
    warnings.filterwarnings("ignore", "The horizon")
    script = example("unions_economy")
    family = script.Taxed(periods=30, fertile_periods=18, wage_growth=0.01, meeting_rate=0.3)
    years = [None if region > 35 else 3 + region % 15 for region in range(51)]
    return script.economy(family, 59, years, [1] * 51, 0.4, 30, balanced).replace(settings)


def transition(**options: Any) -> Work:
    return Work(_economy(**options).solve, check=lambda x: f"{int(x.steps)} steps at most")


BENCHMARKS = [
    Benchmark("transition", transition, slow=True),
    Benchmark("stride 3", partial(transition, cohort_stride=3), transition, slow=True),
    Benchmark("balanced budget", partial(transition, balanced=True), transition, slow=True),
]
