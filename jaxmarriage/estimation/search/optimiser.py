"""Optimisers behind one interface. Those that SciPy supplies are here."""

import abc
import math
import numbers
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.free import Free
from jaxmarriage.estimation.criteria.inference import RANK_TOLERANCE, Geometry
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.matrices import Matrix, Vector, root
from jaxmarriage.estimation.search import stationarity
from jaxmarriage.estimation.search.search import Search

_TIGHT = 1e-12
"""At this tolerance, a search runs until rounding stops it."""


@dataclass(frozen=True)
class Outcome:
    """Where a search ended.

    Attributes:
        x: The point.
        failure: Why it stopped short, or "" if it met its own stopping rule.
        details: Anything else worth keeping, such as chains.
        tolerance: The share of the objective that the search was asked to ignore.
    """

    x: Vector
    failure: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.0


class Optimiser(abc.ABC):
    """A way to search. It must be deterministic, so that a checkpoint can replay it."""

    name: ClassVar[str]

    @property
    def uses_derivatives(self) -> bool:
        return True

    @abc.abstractmethod
    def minimise(self, search: Search, start: Vector) -> Outcome:
        """Search from `start`, evaluating the model only through `search`."""


def default_optimiser(problem: Criterion) -> Optimiser:
    """Gauss–Newton for moments, and quasi-Newton for a likelihood."""
    return GaussNewton() if isinstance(problem, Problem) else QuasiNewton()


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


@dataclass(frozen=True)
class QuasiNewton(Optimiser):
    """SciPy's bounded L-BFGS with exact gradients, rescaled and restarted until it gains nothing.

    Each round opens with scoring steps, as in Berndt, Hall, Hall and Hausman, while they work.

    Attributes:
        tolerance: Stop when a round changes the objective by this share.
    """

    name: ClassVar[str] = "quasi-newton"
    tolerance: float = 1e-13

    def minimise(self, search: Search, start: Vector) -> Outcome:
        x = np.array(start)
        while True:
            before = search.objective(x)
            x = _scoring(search, x)
            x = self._descend(search, x, np.sqrt(np.diag(information(search, x))))
            if before - search.objective(x) <= 1e3 * self.tolerance * abs(before):
                return Outcome(x)

    def _descend(self, search: Search, start: Vector, slope: Vector) -> Vector:
        import scipy.optimize

        free = search.problem.free
        size = free.scale(start)
        scale = np.where(slope * size > 1, 1 / np.maximum(slope, 1e-300), size)
        best = [search.objective(start), start]
        ceiling = best[0] + abs(best[0]) + 1

        def value_and_gradient(z: Vector) -> tuple[float, Vector]:
            x = np.clip(start + scale * z, free.lower, free.upper)
            value = search.objective(x)
            gradient = search.gradient(x) if value < math.inf else np.full_like(x, np.nan)
            if not np.isfinite(gradient).all():
                return ceiling, np.zeros_like(x)  # a wall, from which the line search backs away
            best[:] = min(best, [value, x], key=lambda pair: pair[0])
            return value, gradient * scale

        scipy.optimize.minimize(
            value_and_gradient,
            np.zeros_like(start),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([free.lower - start, free.upper - start]) / scale[:, None],
            options={"ftol": self.tolerance, "gtol": 0, "maxcor": 30, "maxiter": 100},
        )
        return best[1]


def information(search: Search, x: Vector) -> np.ndarray:
    """Half the objective's Hessian, approximately, from first derivatives alone."""
    problem = search.problem
    if isinstance(problem, Problem):
        factor = problem.loss.weight_root @ search.jacobian(x)
    else:
        factor = search.score_root(x)
    return np.nan_to_num(factor.T @ factor, nan=0, posinf=0, neginf=0)


def _scoring(search: Search, x: Vector, steps: int = 20) -> Vector:
    """Projected scoring steps, for as long as each gains at least half of what it predicts."""
    free = search.problem.free
    for _ in range(steps):
        value, slope, metric = search.objective(x), search.gradient(x) / 2, information(search, x)
        held = ((x <= free.lower) & (slope > 0)) | ((x >= free.upper) & (slope < 0))
        inverse_root = root(metric * np.outer(~held, ~held), inverse=True)
        move = -inverse_root.T @ (inverse_root @ slope)
        promised = -slope @ move
        if not promised > 1e-22 * abs(value):
            break
        trial = np.clip(x + move, free.lower, free.upper)
        # Near the minimum the gain is lost in rounding, but the gradient still shows the way.
        if not value - search.objective(trial) > 0.5 * promised - 1e-14 * abs(value):
            break
        x = trial
    return x


@dataclass(frozen=True)
class NelderMead(Optimiser):
    """SciPy's bounded simplex search, for moments that have no useful derivative.

    Attributes:
        tolerance: Stop when the simplex is this small, relative to the parameters.
        spread: The size of the first simplex, relative to the parameters.
        restarts: How many times to start a new simplex from a result that still improved.
    """

    name: ClassVar[str] = "nelder-mead"
    tolerance: float = 1e-8
    spread: float = 0.1
    restarts: int = 2

    @property
    def uses_derivatives(self) -> bool:
        return False

    def minimise(self, search: Search, start: Vector) -> Outcome:
        import scipy.optimize

        free, x = search.problem.free, np.array(start)
        scale = free.scale(x)
        for _ in range(self.restarts + 1):
            before = search.objective(x)
            inward = np.where(x + self.spread * scale <= free.upper, 1.0, -1.0)
            simplex = x / scale + np.vstack([0 * x, np.diag(self.spread * inward)])
            with np.errstate(invalid="ignore"):
                result = scipy.optimize.minimize(
                    lambda z: search.objective(np.clip(z * scale, free.lower, free.upper)),
                    simplex[0],
                    method="Nelder-Mead",
                    bounds=np.column_stack([free.lower, free.upper]) / scale[:, None],
                    options={"initial_simplex": simplex, "xatol": self.tolerance, "fatol": np.inf}
                    | {"adaptive": len(x) > 4, "maxfev": 10**9, "maxiter": 10**9},
                )
            x = np.clip(result.x * scale, free.lower, free.upper)
            if before - result.fun <= 1e-6 * abs(before):
                break
        return Outcome(x)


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
