"""The one door through which every optimiser evaluates the model.

Warm starts, rejection of failed points, checkpoints, budgets, devices and progress all live here,
so an optimiser needs none of its own.
"""

import functools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxmarriage.core import InputError, ModelWarning
from jaxmarriage.core.devices import processes
from jaxmarriage.core.devices.memory import fetched
from jaxmarriage.core.model.parameters import members
from jaxmarriage.core.transforms.sharding import chosen_count, compiled_on_devices, spans_processes
from jaxmarriage.estimation.criteria import criterion
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.differentiation import MEMORY_BUDGET
from jaxmarriage.estimation.matrices import Matrix, Vector
from jaxmarriage.estimation.search.checkpoint import Checkpoint, Step
from jaxmarriage.estimation.search.progress import Progress


class OutOfBudget(Exception):
    """The time or the evaluations allowed have run out. The message says which."""


class OutOfTime(OutOfBudget):
    """The time allowed has run out."""


class Diverged(Exception):
    """The optimiser asked for another point than the checkpoint holds, as on another processor."""


def limits(time_budget: float | None, max_evaluations: int | None) -> dict[str, Any]:
    """A user's limits, checked, as arguments of `Search`. The clock starts now."""
    for name, limit in (("time_budget", time_budget), ("max_evaluations", max_evaluations)):
        if limit is not None and not limit > 0:
            raise InputError(f"{name} = {limit!r} must be positive, or None for the default.")
    deadline = {"deadline": time.monotonic() + (time_budget or math.inf)}
    return deadline | ({"max_evaluations": max_evaluations} if max_evaluations else {})


class Search:
    """Evaluates a criterion for an optimiser, and remembers the best point.

    Attributes:
        problem: The criterion.
        best: The point with the lowest objective so far.
        evaluations: How many values and derivatives were asked for, replayed ones included.
        rejected: How many trial points had no valid solution.
        history: The time and objective of each improvement.
        longest: The seconds that the longest evaluation took, compilation aside.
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
        self.longest = self._latest = self._compiling = 0.0
        self._began = time.monotonic()
        self.turn_to(problem)

    def turn_to(self, problem: Criterion) -> None:
        """Go on with another objective, such as the second step's."""
        self.problem, self.best, self.best_objective = problem, problem.start, math.inf
        self.history: list[tuple[float, float]] = []
        self._recent: dict[str, Step] = {}
        self._best_step: Step | None = None

    def outputs(self, x: Vector) -> Vector:
        """The moments, or for a likelihood the objective alone; NaN where the solve fails."""
        return self._value(x, lambda: self.solve(x))

    def outputs_at(self, points: Sequence[Vector] | Matrix) -> Iterator[Vector]:
        """`outputs` at each point, one on each device at a time, all from the present guess."""
        width = chosen_count()
        for first in range(0, len(points), width):
            group = list(points[first : first + width])
            # Each point is a step of its own, so that a checkpoint suits any number of devices.
            solved = functools.cache(functools.partial(self._solve_together, group))
            for i, x in enumerate(group):
                yield self._value(x, lambda i=i, solved=solved: solved()[i])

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
        return self.step("gradient", x, lambda: self._gradient(x))

    def score_root(self, x: Vector) -> Matrix:
        """For a likelihood, `A` with `AᵀA` the outer product of the scores."""
        return self.step("scores", x, lambda: self._score_root(x))

    def known(self, kind: str, x: Vector) -> Any:
        """The "value" or "jacobian" at `x` if it is still at hand, and otherwise None."""
        for step in (self._recent.get(kind), self._best_step):
            if step is not None and step.kind == kind and np.array_equal(step.x, x):
                return step.result
        return None

    def is_out_of_time(self) -> bool:
        """Whether too little time is left for an evaluation and a final solve and Jacobian."""
        if self.deadline == math.inf:
            return False
        late = time.monotonic() + 3 * self.longest > self.deadline
        return bool(processes.gathered(late).any()) if spans_processes() else late

    def offer(self, x: Vector, objective: float) -> None:
        """Remember a point if it is the best so far."""
        if -math.inf < objective < self.best_objective:
            self.best, self.best_objective = np.array(x), objective
            self.history.append((time.monotonic(), objective))

    def solve(self, x: Vector, cold: bool = False) -> Vector:
        """Solve from the last good solution, and again cold if that fails. Nothing is recorded."""
        start = None if cold else self.guess
        guess = self.problem.outputs.start() if start is None else start
        outputs, guess = compiled_on_devices(criterion.evaluate, self.problem.outputs, x, guess)
        outputs = fetched(outputs)
        if np.isfinite(outputs).all():
            self.guess = guess
        elif start is not None:
            return self.solve(x, cold=True)
        return outputs

    def differentiate(self, x: Vector) -> Matrix:
        """The Jacobian at the point that was solved last. Nothing is recorded."""
        arguments = self.problem.outputs, x, self.guess, self.memory_budget
        return fetched(compiled_on_devices(criterion.jacobian, *arguments))

    def step(self, kind: str, x: np.ndarray, compute: Callable[[], Any]) -> Any:
        """Run `compute` and store its arrays, or replay them from the checkpoint."""
        if self._is_recent(kind, x):
            return self._recent[kind].result
        x, stored = np.array(x), self.checkpoint
        if stored is not None and self.evaluations < len(stored.steps):
            step = self._replay(stored, kind, x, compute)
        else:
            self._check_budget()
            step = Step(kind, x, self._timed(compute))
            self.longest = max(self.longest, self._latest)
            if stored is not None:
                stored.append(step, self.guess)
        self.evaluations += 1
        self._recent[kind] = step._replace(x=x)
        if self.progress is not None:
            by_count = (self.max_evaluations - self.evaluations) * max(self._latest, 1e-6)
            self.progress.update(self.history, min(by_count, self.deadline - time.monotonic()))
        return step.result

    def _value(self, x: Vector, compute: Callable[[], Vector]) -> Vector:
        if self._is_recent("value", x):
            return self._recent["value"].result
        outputs = self.step("value", x, compute)
        objective = float(self.problem.loss(outputs))
        self.rejected += not math.isfinite(objective)
        if objective < self.best_objective:
            self._best_step = self._recent["value"]
        self.offer(x, objective)
        return outputs

    def _gradient(self, x: Vector) -> Vector:
        arguments = self.problem.outputs, self.problem.loss, x, self.guess
        return fetched(compiled_on_devices(criterion.gradient, *arguments))

    def _score_root(self, x: Vector) -> Matrix:
        likelihood: Any = self.problem
        return likelihood.information_root(likelihood.scores(x, self.memory_budget))

    def _solve_together(self, points: Sequence[Vector]) -> list[Vector]:
        """At most one point for each device, retried cold if need be. The guess is kept."""
        guess, outputs, width = self.guess, self.problem.outputs, chosen_count()
        if width == 1:
            found, self.guess = self.solve(points[0]), guess
            return [found]
        filled = np.array([*points, *[points[-1]] * (width - len(points))])

        def solve_from(start: Any) -> Matrix:
            return fetched(compiled_on_devices(criterion.evaluate_each, outputs, filled, start))

        found = solve_from(outputs.start(guess))
        failed = ~np.isfinite(found).all(axis=1, keepdims=True)
        if guess is not None and failed.any():
            found = np.where(failed, solve_from(outputs.start()), found)
        return list(found)

    def _is_recent(self, kind: str, x: np.ndarray) -> bool:
        return kind in self._recent and np.array_equal(self._recent[kind].x, x)

    def _replay(
        self, stored: Checkpoint, kind: str, x: np.ndarray, compute: Callable[[], Any]
    ) -> Step:
        step = stored.steps[self.evaluations]
        if step.kind != kind or step.x.shape != x.shape or not np.allclose(step.x, x, 1e-8, 1e-12):
            if self.evaluations == 0:
                raise stored.refusal("began at another point")
            raise Diverged
        if self.evaluations == 0:
            self._require_same(stored, self._timed(compute), step.result, 1e-9)
            self.guess = stored.guess(like=self.guess)
            self._recheck(stored)
        return step

    def _recheck(self, stored: Checkpoint) -> None:
        """Solve again at the best and the last point, since an edit may not show at the first."""
        values, guess = self._stored_values(), self.guess
        tolerances = [getattr(part, "tolerance", 0.0) for _, part in members(self.problem.model)]
        slack = max([1e-6, *(100 * x for x in tolerances if isinstance(x, float))])
        best = min(values, key=lambda step: float(self.problem.loss(step.result)), default=None)
        for step in {
            id(x): x for x in (best, *values[-1:]) if x and x is not stored.steps[0]
        }.values():
            now = self.solve(step.x)
            if not np.allclose(now, step.result, slack, slack * 1e-3):
                now = self.solve(step.x, cold=True)
            self._require_same(stored, now, step.result, slack)
            self.guess = guess

    def _stored_values(self) -> list[Step]:
        steps = self.checkpoint.steps if self.checkpoint else []
        return [step for step in steps if step.kind == "value" and np.isfinite(step.result).all()]

    def resumed_start(self) -> Vector:
        """Where the search starts: where the problem does, or the checkpoint's last restart."""
        steps = self.checkpoint.steps if self.checkpoint else []
        marks = [
            i for i, step in enumerate(steps) if step.kind == "restart" and i >= self.evaluations
        ]
        if not marks:
            return self.problem.start
        self._skip_to(marks[-1] + 1)
        return steps[marks[-1]].x

    def restart(self) -> Vector:
        """After `Diverged`, pass over the rest of the checkpoint, and note its best point there."""
        assert self.checkpoint is not None
        self._skip_to(len(self.checkpoint.steps))
        self.checkpoint.append(Step("restart", self.best, ()), self.guess)
        self.evaluations += 1
        return self.best

    def _skip_to(self, count: int) -> None:
        assert self.checkpoint is not None
        for step in self.checkpoint.steps[:count]:
            if step.kind == "value":
                self.offer(step.x, float(self.problem.loss(step.result)))
        self.evaluations, self._recent, self._best_step = count, {}, None

    def _timed(self, compute: Callable[[], Any]) -> Any:
        """Run `compute`, and note its time apart from that of compiling."""
        spent = {"trace": 0.0, "other": 0.0}

        def note(event: str, duration_secs: float, **_: Any) -> None:
            if event.endswith("jaxpr_trace_duration"):
                spent["trace"] = max(spent["trace"], duration_secs)  # The outermost holds all.
            elif event.endswith(("mlir_module_duration", "backend_compile_duration")):
                spent["other"] += duration_secs

        began = time.monotonic()
        jax.monitoring.register_event_duration_secs_listener(note)
        try:
            result = jax.tree.map(np.asarray, compute())
        finally:
            jax.monitoring.unregister_event_duration_listener(note)
        self._compiling += sum(spent.values())
        self._latest = max(time.monotonic() - began - sum(spent.values()), 0.0)
        return result

    @property
    def leeway(self) -> float:
        """How far two solves at one point may differ, by the model's own tolerance."""
        return max(getattr(part, "_leeway", 0.0) for _, part in members(self.problem.model))

    def _require_same(self, stored: Checkpoint, now: Vector, then: Vector, share: float) -> None:
        if np.allclose(now, then, share, share * 1e-3, equal_nan=True):
            return
        if not np.allclose(now, then, self.leeway, self.leeway, equal_nan=True):
            raise stored.refusal(
                "holds other results than the model now gives: its code has changed"
            )
        warnings.warn(
            f"The results in the checkpoint {stored.folder} differ from the model's by up to "
            f"{np.nanmax(np.abs(now - then)):.1g}, as its tolerance allows after a move between a "
            "CPU and a GPU. If instead you changed the model's code, start afresh at another path.",
            ModelWarning,
            stacklevel=2,
        )

    def _check_budget(self) -> None:
        if self.evaluations == 0:
            return
        if self.evaluations >= self.max_evaluations:
            raise OutOfBudget(f"it reached max_evaluations = {self.max_evaluations}")
        if self.is_out_of_time():
            elapsed, reason = time.monotonic() - self._began, "its time budget ran out"
            if self._compiling > elapsed / 3:
                reason += (
                    f", with {self._compiling:.1f} of {elapsed:.1f} seconds spent on compiling; "
                    "allow more, or keep compiled programs with jm.use_cache()"
                )
            raise OutOfTime(reason)
