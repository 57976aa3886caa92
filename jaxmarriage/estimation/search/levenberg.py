"""Damped Gauss–Newton steps that spend several solves on each Jacobian."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search import stationarity
from jaxmarriage.estimation.search.gauss_newton import GaussNewton, Linearised, Stalled
from jaxmarriage.estimation.search.optimiser import Outcome
from jaxmarriage.estimation.search.search import Search

_MOST_FAILURES = 20
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class LevenbergMarquardt(GaussNewton):
    """Bounded least squares for a model whose Jacobian costs many solves.

    A step that disappoints is taken again with the same Jacobian, allowing for the error that it
    revealed, and so bends along a curved valley. Positive parameters move in logarithms. The
    stopping rules are those of `GaussNewton`.

    Attributes:
        damping: What a first step of typical size in one parameter is charged, as a share of the
            objective. Lower it if the start is close.
        corrections: The most times that a step is taken again.
    """

    name: ClassVar[str] = "levenberg-marquardt"
    damping: float = 0.05
    corrections: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.damping < math.inf:
            raise InputError(f"damping = {self.damping!r} must be positive, such as 0.05.")
        if not (isinstance(self.corrections, int) and self.corrections >= 0):
            raise InputError(f"corrections = {self.corrections!r} must be a whole number from 0.")

    def minimise(self, search: Search, start: Vector) -> Outcome:
        problem = search.problem
        if not isinstance(problem, Problem):
            raise InputError(f'{self.name} needs moments. For a likelihood use "quasi-newton".')
        x, gaps = np.array(start), problem.loss.residuals(search.outputs(start))
        damping, path = self.damping * float(gaps @ gaps), []
        try:
            while gaps.any():
                self.stop_after_gain(problem.free, path, x, gaps)
                factor = problem.loss.weight_root @ search.jacobian(x)
                if not np.isfinite(factor).all():
                    raise Stalled(x, "the Jacobian is not finite")
                path.append(Linearised(x, float(gaps @ gaps), gaps, factor))
                x, gaps, damping = self._advance(search, problem, path[-1], damping)
            failure = ""
        except Stalled as stop:
            x, failure = stop.args
        return Outcome(x, failure, tolerance=self.tolerance)

    def _advance(
        self, search: Search, problem: Problem, here: Linearised, damping: float
    ) -> tuple[Vector, Vector, float]:
        """A better point, its gaps, and the next damping."""
        chart = _Chart(problem.free, here.x)
        factor = here.factor * chart.slopes
        for _ in range(_MOST_FAILURES):
            move = chart.best_move(factor, here.gaps, damping)
            promise = here.objective - float(np.sum((here.gaps + factor @ move) ** 2))
            if not promise > 1e-15 * here.objective or self._is_done(problem.free, here, promise):
                break
            least, best = math.inf, (here.x, here.gaps)
            for _ in range(self.corrections + 1):
                x = chart.point(move)
                gaps = problem.loss.residuals(search.outputs(x))
                if not gaps @ gaps < least:
                    break
                least, best = float(gaps @ gaps), (x, gaps)
                if here.objective - least > 0.8 * promise:
                    break
                move = chart.best_move(factor, gaps - factor @ move, damping)
            kept = (here.objective - least) / promise
            if kept > 0:
                return (
                    best[0],
                    best[1],
                    damping * (0.2 if kept > 0.7 else 0.7 if kept > 0.35 else 2.0),
                )
            if promise < self.tolerance * here.objective:
                break
            damping *= 5
        raise Stalled(here.x, "")

    def _is_done(self, free: Free, here: Linearised, promise: float) -> bool:
        """Whether to stay, which spares the Jacobian at the next point."""
        if promise > self.tolerance * here.objective:
            return False
        undamped = stationarity.far_forecast(free, here.x, here.factor, here.gaps @ here.factor)[0]
        return undamped <= min(self.tolerance, 0.02) * here.objective


class _Chart:
    """Coordinates around a point in which a move of one is large for any parameter."""

    def __init__(self, free: Free, x: Vector) -> None:
        self.free, self.logged = free, free.lower > 0
        self.centre, lower, upper = (self._flatten(end) for end in (x, free.lower, free.upper))
        width = upper - lower
        typical = np.maximum(free.scale(x), np.where(np.isfinite(width), width / 20, 0.0))
        self.unit = np.minimum(np.where(self.logged, 1.0, typical), width / 4)
        self.slopes = self.unit * np.where(self.logged, x, 1.0)
        ends = ((end - self.centre) / self.unit for end in (lower, upper))
        self.bounds = tuple(np.clip(end, -_LONGEST_STEP, _LONGEST_STEP) for end in ends)

    def point(self, move: Vector) -> Vector:
        flat = self.centre + self.unit * move
        x = np.where(self.logged, np.exp(np.where(self.logged, flat, 0.0)), flat)
        return np.clip(x, self.free.lower, self.free.upper)

    def best_move(self, factor: Matrix, gaps: Vector, damping: float) -> Vector:
        """Minimise |gaps + factor·move|² + damping·|move|² within the bounds."""
        import scipy.optimize

        count, size = len(self.centre), np.linalg.norm(gaps) or 1.0
        matrix = np.vstack([factor, math.sqrt(damping) * np.eye(count)]) / size
        target = np.append(-gaps, np.zeros(count)) / size
        return scipy.optimize.lsq_linear(
            matrix, target, self.bounds, "bvls", 1e-15, max_iter=50 * count
        ).x

    def _flatten(self, x: Vector) -> Vector:
        return np.where(self.logged, np.log(np.where(self.logged, x, 1.0)), x)
