"""The one door through which every optimiser evaluates the model.

Warm starts, rejection of failed points, checkpoints, budgets and progress all live here, so an
optimiser needs none of its own.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmarriage.core import compiled
from jaxmarriage.estimation import criterion
from jaxmarriage.estimation.checkpoint import Checkpoint, Step
from jaxmarriage.estimation.criterion import Criterion
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.progress import Progress


class OutOfBudget(Exception):
    """The time or the evaluations allowed have run out. The message says which."""


class Search:
    """Evaluates a criterion for an optimiser, and remembers the best point.

    Attributes:
        problem: The criterion.
        best: The point with the lowest objective so far.
        evaluations: How many values and derivatives were asked for, replayed ones included.
        rejected: How many trial points had no valid solution.
        history: The time and objective of each improvement.
    """

    def __init__(
        self,
        problem: Criterion,
        checkpoint: Checkpoint | None = None,
        progress: Progress | None = None,
        *,
        deadline: float = math.inf,
        max_evaluations: float = math.inf,
        memory_budget: float = MEMORY_BUDGET,
    ) -> None:
        self.checkpoint, self.progress = checkpoint, progress
        self.deadline, self.max_evaluations = deadline, max_evaluations
        self.memory_budget = memory_budget
        self.evaluations = self.rejected = 0
        self.guess: Any = None
        self._longest = self._latest = 0.0
        self.turn_to(problem)

    def turn_to(self, problem: Criterion) -> None:
        """Go on with another objective, such as the second step's."""
        self.problem, self.best, self.best_objective = problem, problem.start, math.inf
        self.history: list[tuple[float, float]] = []
        self._recent: dict[str, Step] = {}

    def outputs(self, x: Vector) -> Vector:
        """The moments, or for a likelihood the objective alone; NaN where the solve fails."""
        fresh = not self._is_recent("value", x)
        outputs = self.step("value", x, lambda: self.solve(x))
        objective = float(self.problem.loss(outputs))
        self.rejected += fresh and not math.isfinite(objective)
        self.offer(x, objective)
        return outputs

    def objective(self, x: Vector) -> float:
        """The objective; infinite where the solve fails."""
        value = float(self.problem.loss(self.outputs(x)))
        return value if math.isfinite(value) else math.inf

    def jacobian(self, x: Vector) -> Matrix:
        """The Jacobian of `outputs`."""
        self.outputs(x)
        return self.step("jacobian", x, lambda: self.differentiate(x))

    def gradient(self, x: Vector) -> Vector:
        """The objective's gradient."""
        self.outputs(x)
        outputs, loss = self.problem.outputs, self.problem.loss
        return self.step(
            "gradient", x, lambda: compiled(criterion.gradient, outputs, loss, x, self.guess)
        )

    def offer(self, x: Vector, objective: float) -> None:
        """Remember a point if it is the best so far."""
        if -math.inf < objective < self.best_objective:
            self.best, self.best_objective = np.array(x), objective
            self.history.append((time.monotonic(), objective))

    def solve(self, x: Vector, cold: bool = False) -> Vector:
        """Solve from the last good solution, and again cold if that fails. Nothing is recorded."""
        start = None if cold else self.guess
        # An explicit cold start lets cold and warm solves share one compiled program.
        guess = self.problem.model.initial_guess() if start is None else start
        outputs, guess = compiled(criterion.evaluate, self.problem.outputs, x, guess)
        outputs = np.asarray(outputs)
        if np.isfinite(outputs).all():
            self.guess = guess
        elif start is not None:
            return self.solve(x, cold=True)
        return outputs

    def differentiate(self, x: Vector) -> Matrix:
        """The Jacobian at the point that was solved last. Nothing is recorded."""
        outputs = self.problem.outputs
        return np.asarray(compiled(criterion.jacobian, outputs, x, self.guess, self.memory_budget))

    def step(self, kind: str, x: np.ndarray, compute: Callable[[], Any]) -> Any:
        """Run `compute` and store its arrays, or replay them from the checkpoint."""
        if self._is_recent(kind, x):
            return self._recent[kind].result
        x, stored = np.array(x), self.checkpoint
        if stored is not None and self.evaluations < len(stored.steps):
            step = self._replay(stored, kind, x, compute)
        else:
            self._check_budget()
            began = time.monotonic()
            step = Step(kind, x, jax.tree.map(np.asarray, compute()))
            self._latest = time.monotonic() - began
            self._longest = max(self._longest, self._latest)
            if stored is not None:
                stored.append(step, self.guess)
        self.evaluations += 1
        self._recent[kind] = step._replace(x=x)
        if self.progress is not None:
            by_count = (self.max_evaluations - self.evaluations) * max(self._latest, 1e-6)
            self.progress.update(self.history, min(by_count, self.deadline - time.monotonic()))
        return step.result

    def _is_recent(self, kind: str, x: np.ndarray) -> bool:
        return kind in self._recent and np.array_equal(self._recent[kind].x, x)

    def _replay(
        self, stored: Checkpoint, kind: str, x: np.ndarray, compute: Callable[[], Any]
    ) -> Step:
        step = stored.steps[self.evaluations]
        if step.kind != kind or step.x.shape != x.shape or not np.allclose(step.x, x, 1e-8, 1e-12):
            raise stored.refusal("took another path: the optimiser or its library has changed")
        if self.evaluations == 0:
            if not np.allclose(compute(), step.result, 1e-9, 1e-12, equal_nan=True):
                raise stored.refusal(
                    "holds other results than the model now gives: its code has changed"
                )
            self.guess = stored.guess(like=self.guess)
        return step

    def _check_budget(self) -> None:
        if self.evaluations == 0:
            return
        if self.evaluations >= self.max_evaluations:
            raise OutOfBudget(f"it reached max_evaluations = {self.max_evaluations}")
        # Leave time for this evaluation, and for the final solve and Jacobian.
        if time.monotonic() + 3 * self._longest > self.deadline:
            raise OutOfBudget("its time budget ran out")
