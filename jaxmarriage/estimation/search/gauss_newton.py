"""Bounded least squares with exact Jacobians."""

import math
import numbers
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.inference import RANK_TOLERANCE, Geometry
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search import stationarity
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search

_TIGHT = 1e-12
"""At this tolerance, a search runs until rounding stops it."""


@dataclass(frozen=True)
class GaussNewton(Optimiser):
    """Bounded least squares with exact Jacobians, by SciPy's trust-region reflective method.

    Attributes:
        tolerance: Stop when a step gains under this share of the objective and the next promises
            little, or when a step that promises no more than this fails. The fit is judged by it
            too. Try 1e-3 for a costly model.
        patience: Stop as stalled when this many steps together gain under a millionth, or under
            the tolerance.
        max_steps: The most steps, each of which costs one Jacobian.
    """

    name: ClassVar[str] = "gauss-newton"
    tolerance: float = _TIGHT
    patience: int = 30
    max_steps: int | None = field(default=None, metadata={"formerly": None})

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < 1:
            raise InputError(f"tolerance = {self.tolerance!r} must be a share, such as 1e-3.")
        steps = 1 if self.max_steps is None else self.max_steps
        for name, count in (("patience", self.patience), ("max_steps", steps)):
            if not (isinstance(count, numbers.Integral) and count > 0):
                raise InputError(f"{name} = {count!r} must be a positive whole number of steps.")

    def minimise(self, search: Search, start: Vector) -> Outcome:
        import scipy.optimize

        problem = search.problem
        if not isinstance(problem, Problem):
            raise InputError('Gauss–Newton needs moments. For a likelihood use "quasi-newton".')
        free, loss = problem.free, problem.loss
        start = _off_the_bounds(search, start)
        size = math.sqrt(search.objective(start)) or 1.0
        path: list[Linearised] = []

        def residuals(x: Vector) -> Vector:
            gaps = loss.residuals(search.outputs(x))
            objective = float((gaps**2).sum())  # NaN, for a failed solve, is never a gain.
            if objective < (path[-1].objective if path else math.inf):
                self.stop_after_gain(free, path, x, gaps)
                # SciPy rejects a NaN residual but not a NaN Jacobian, so look at that first.
                factor = loss.weight_root @ search.jacobian(x)
                if not np.isfinite(factor).all():
                    search.rejected += 1
                    if not path:
                        raise Stalled(x, "the Jacobian is not finite at the start")
                    return np.full(len(gaps) + len(x), np.nan)
                path.append(Linearised(np.array(x), objective, gaps, factor))
            elif path and self.tolerance > _TIGHT and path[-1].promise(x) < self.tolerance:
                raise Stalled(path[-1].x, "")
            return np.append(gaps / size, np.zeros(len(x)))

        def jacobian(x: Vector) -> Matrix:
            return _anchored(loss.weight_root @ search.jacobian(x) / size, free.scale(x))

        try:
            x, failure = (
                scipy.optimize.least_squares(
                    residuals,
                    start,
                    jacobian,  # pyright: ignore[reportArgumentType]
                    bounds=(free.lower, free.upper),
                    x_scale="jac",  # pyright: ignore[reportArgumentType]
                    ftol=np.clip(self.tolerance, 1e-15, _TIGHT),
                    xtol=np.clip(self.tolerance, 1e-15, _TIGHT),
                    gtol=1e-15,
                    max_nfev=10**9,
                ).x,
                "",
            )
        except Stalled as stop:
            x, failure = stop.args
        return Outcome(np.array(x), failure, tolerance=self.tolerance)

    def stop_after_gain(
        self, free: Free, path: list["Linearised"], x: Vector, gaps: Vector
    ) -> None:
        """Stop at an improved point if its Jacobian would lead to no further step."""
        objective = float(gaps @ gaps)
        if path and self.tolerance > _TIGHT:
            last = path[-1]
            if objective > (1 - self.tolerance) * last.objective:
                promise = stationarity.far_forecast(free, x, last.factor, gaps @ last.factor)[0]
                if promise <= stationarity.negligible_share(self.tolerance) * objective / 2:
                    raise Stalled(x, "")
        if len(path) == self.max_steps:
            raise Stalled(x, f"it reached max_steps = {self.max_steps}")
        if len(path) >= self.patience:
            earlier = path[min(len(path) - 1, len(path) + 1 - self.patience)]
            if objective > (1 - max(self.tolerance, 1e-6)) * earlier.objective:
                raise Stalled(x, "")


class Linearised(NamedTuple):
    """An accepted point, with its weighted gaps and their Jacobian."""

    x: Vector
    objective: float
    gaps: Vector
    factor: Matrix

    def promise(self, trial: Vector) -> float:
        """The share of the objective that a step to `trial` should gain."""
        after = self.gaps + self.factor @ (trial - self.x)
        return 1 - float(after @ after) / (self.objective or 1.0)


class Stalled(Exception):
    """Leaves a library's loop with a point and a reason. `estimate` judges if it is a minimum."""


def _anchored(factor: Matrix, scale: Vector) -> Matrix:
    """Add rows that resist a step along a flat direction, where SciPy would go as far as it may."""
    values = np.linalg.svd(factor * scale, compute_uv=False)
    if values[-1] > RANK_TOLERANCE * values[0]:  # The usual case, which is cheap to see.
        return np.vstack([factor, np.zeros((len(scale), len(scale)))])
    geometry = Geometry.of(factor, scale)
    unused = np.zeros((geometry.seen.shape[1], len(scale)))
    return np.vstack([factor, geometry.flat.T * geometry.lengths, unused])


def _off_the_bounds(search: Search, start: Vector) -> Vector:
    """An interior start, since a reflective method crawls away from a bound."""
    inside = search.problem.free.inside(start, 1e-3)
    return inside if search.objective(inside) < math.inf else start
