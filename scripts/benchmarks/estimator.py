"""Gauss–Newton against Nelder–Mead on the same compiled model, with the same warm starts.

The targets are a model's own moments, and the search starts far from the values behind them. Each
method is timed until the objective has fallen to a millionth of its start. "Damped" takes its
Gauss–Newton steps with `jm.LevenbergMarquardt`.
"""

import contextlib
import math
import time
from functools import partial
from typing import Any

from benchmarks import Benchmark, Work

GOAL = 1e-6
PATIENCE = 30
"""Nelder–Mead is stopped at this many times Gauss–Newton's time."""


def continuous_time(jm: Any) -> tuple[Any, tuple[str, ...], dict[str, float], str]:
    truth = jm.Scenarios(jm.ContinuousTime.preset("benchmark"), year=range(1950, 2021, 10))
    start = {"draw_mean": -3.0, "draw_variance": 6.0, "quality_mean": 0.8}
    start |= {"quality_variance": 1.0, "mean_reversion": 0.2, "meeting_rate": 0.7}
    return truth, ("married", "prob_divorce", "prob_marriage"), start, "relative"


def limited_commitment(jm: Any) -> tuple[Any, tuple[str, ...], dict[str, float], str]:
    truth = jm.LimitedCommitment.preset("small", asset_split=0.3, divorce_cost=0.05)
    start = {"love_sd": 0.14, "meeting_probability": 0.2, "asset_split": 0.5, "divorce_cost": 0.1}
    start |= {"woman.risk_aversion": 1.7, "discount_factor": 0.95}
    names = ("married", "mean_love", "mean_power", "mean_savings")
    return truth, names, start, "identity"


def search_matching(jm: Any) -> tuple[Any, tuple[str, ...], dict[str, float], str]:
    truth = jm.SearchMatching.preset("small")
    start = {"meeting_rate": 0.5, "marriage_cost": 0.0, "marriage_shock_scale": 2.5}
    start |= {"public_good_weight": 1.0, "education_gain": 0.0, "age_gain": 0.0}
    return truth, tuple(truth.moments()), start, "relative"


def dynamic_matching(jm: Any) -> tuple[Any, tuple[str, ...], dict[str, float], str]:
    truth = jm.DynamicMatching.preset("small", mode="clearing")
    start = {"divorce_cost": 2.0, "education_output": 0.3, "order_output[husband_order=later]": 0.0}
    start |= {f"women.single_flow[from_period={period}]": -0.3 for period in (0, 2)}
    names = ("married_men", "married_women", "divorce_hazard", "divorce_hazard_by_order")
    names += ("sorting", "sorting_by_order", "divorce_hazard_by_education")
    return truth, names, start, "identity"


def race(case: Any, derivative_free: bool, damped: bool = False) -> Work:
    import jaxmarriage as jm
    from jaxmarriage.estimation.search.search import OutOfBudget, Search

    truth, names, start, weights = case(jm)
    moments = truth.moments()
    targets = jm.Targets({name: moments[name] for name in names}, missing="drop")
    problem = jm.Problem(truth.replace(start), targets, list(start), weights)

    class UntilGoal(Search):
        def offer(self, x: Any, objective: float) -> None:
            super().offer(x, objective)
            if objective <= GOAL * self.history[0][1]:
                raise OutOfBudget

    def run(optimiser: Any, seconds: float = math.inf) -> Search:
        search = UntilGoal(problem, deadline=time.monotonic() + seconds)
        with contextlib.suppress(OutOfBudget):
            optimiser.minimise(search, problem.start)
        return search

    def check(search: Search) -> str:
        share = search.best_objective / search.history[0][1]
        count = f"{len(problem.names)} parameters, {search.evaluations} evaluations"
        if share <= GOAL:
            return count
        if not derivative_free:
            raise ValueError(f"Gauss–Newton ended at {share:.1e} of the starting objective.")
        return f"Nelder–Mead stopped at {share:.0e} of the start ({count}): a lower bound"

    if not derivative_free:
        return Work(
            partial(run, jm.LevenbergMarquardt() if damped else jm.GaussNewton()), check=check
        )
    run(jm.GaussNewton())
    began = time.perf_counter()
    run(jm.GaussNewton())
    seconds = PATIENCE * (time.perf_counter() - began)
    return Work(partial(run, jm.NelderMead(), seconds), check=check)


BENCHMARKS = [
    Benchmark(
        case.__name__.replace("_", " ") + (", damped" if damped else ""),
        partial(race, case, derivative_free=False, damped=damped),
        partial(race, case, derivative_free=True),
        speedup=20,
        slow=case is limited_commitment,
    )
    for case, damped in (
        (continuous_time, False),
        (continuous_time, True),
        (limited_commitment, False),
        (limited_commitment, True),
        (search_matching, False),
        (dynamic_matching, False),
    )
]
