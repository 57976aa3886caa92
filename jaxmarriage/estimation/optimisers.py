"""Optimisers behind one interface. Those that SciPy supplies are here."""

import abc
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from jaxmarriage.core import InputError
from jaxmarriage.estimation.criterion import Criterion
from jaxmarriage.estimation.matrices import Vector, root
from jaxmarriage.estimation.problem import Problem
from jaxmarriage.estimation.search import Search


@dataclass(frozen=True)
class Outcome:
    """Where a search ended.

    Attributes:
        x: The point.
        failure: Why it stopped short, or "" if it met its own stopping rule.
        details: Anything else worth keeping, such as chains.
    """

    x: Vector
    failure: str = ""
    details: dict[str, Any] = field(default_factory=dict)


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
        tolerance: Stop when a step changes the objective, or the parameters, by this share.
        patience: Stop as stalled when this many steps together gain under a millionth.
    """

    name: ClassVar[str] = "gauss-newton"
    tolerance: float = 1e-12
    patience: int = 30

    def minimise(self, search: Search, start: Vector) -> Outcome:
        import scipy.optimize

        problem = search.problem
        if not isinstance(problem, Problem):
            raise InputError('Gauss–Newton needs moments. For a likelihood use "quasi-newton".')
        free, loss = problem.free, problem.loss
        start = _off_the_bounds(search, start)
        size = math.sqrt(search.objective(start)) or 1.0
        accepted: list[float] = []

        def residuals(x: Vector) -> Vector:
            objective = search.objective(x)
            # SciPy rejects a NaN residual but not a NaN Jacobian, so look at that first.
            if objective < (accepted[-1] if accepted else math.inf):
                if not np.isfinite(search.jacobian(x)).all():
                    search.rejected += 1
                    if not accepted:
                        raise Stalled(x, "the Jacobian is not finite at the start")
                    return np.full(len(loss.weight_root), np.nan)
                accepted.append(objective)
                if (
                    len(accepted) > self.patience
                    and objective > (1 - 1e-6) * accepted[-self.patience]
                ):
                    raise Stalled(x, "")
            return loss.residuals(search.outputs(x)) / size

        try:
            result = scipy.optimize.least_squares(
                residuals,
                start,
                lambda x: loss.weight_root @ search.jacobian(x) / size,  # pyright: ignore[reportArgumentType]
                bounds=(free.lower, free.upper),
                x_scale="jac",  # pyright: ignore[reportArgumentType]
                ftol=max(self.tolerance, 1e-15),
                xtol=max(self.tolerance, 1e-15),
                gtol=1e-15,
                max_nfev=10**9,
            )
        except Stalled as stop:
            return Outcome(np.array(stop.args[0]), stop.args[1])
        return Outcome(result.x)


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
    problem: Any = search.problem
    if isinstance(problem, Problem):
        factor = problem.loss.weight_root @ search.jacobian(x)
    else:
        factor = search.step(
            "scores", x, lambda: problem.information_root(problem.scores(x, search.memory_budget))
        )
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


def _off_the_bounds(search: Search, start: Vector) -> Vector:
    """An interior start, since a reflective method crawls away from a bound."""
    inside = search.problem.free.inside(start, 1e-3)
    return inside if search.objective(inside) < math.inf else start
