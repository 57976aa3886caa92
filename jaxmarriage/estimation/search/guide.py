"""Coarse to fine: a cheaper version of a model does most of the search."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from jaxmarriage.core import EstimationError, InputError, Model, StorageError, load, save
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.problem import Distance, Problem
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search import checkpoint as checkpoints
from jaxmarriage.estimation.search.derivative_check import check_start
from jaxmarriage.estimation.search.multistart import Multistart, default_optimiser
from jaxmarriage.estimation.search.optimiser import Optimiser
from jaxmarriage.estimation.search.progress import Progress
from jaxmarriage.estimation.search.search import Diverged, OutOfBudget, OutOfTime, Search
from jaxmarriage.estimation.search.tempering import Tempering
from jaxmarriage.parallel.cluster import from_leader

UNFINISHED = (
    "This is the fit of a guide. Its targets are the data plus the guide's own error, so check() "
    "counts that error a second time."
)


@dataclass(frozen=True)
class Guide:
    """How `jm.estimate` uses a cheaper version of the model. `guide=True` is `Guide()`.

    The guide is estimated first. Its targets are then shifted by its own error at that point, so
    that it agrees with the model there, and it is estimated again. The model starts from there.

    Attributes:
        model: The cheaper version, with the same parameters and moments. By default it is the
            model's `coarsened()`.
        optimiser: For the guide's first search. By default it is the estimation's own.
        finish: If False, the fit is the guide's on the shifted targets, and the model itself is
            solved only once. That serves where many cheap solves are to follow.
    """

    model: Model | None = None
    optimiser: Optimiser | None = None
    finish: bool = True

    def cheaper(self, model: Model) -> Model:
        """The model that guides."""
        cheap = model.coarsened() if self.model is None else self.model
        if self.model is None and eqx.tree_equal(cheap, model):
            raise InputError(
                f"{type(model).__name__} offers no cheaper version of itself. Define "
                "coarsened(self), or pass one as guide=."
            )
        return cheap


def as_guide(given: object) -> Guide | None:
    """Read a `guide=` argument."""
    if given is None or isinstance(given, bool):
        return Guide() if given else None
    if not isinstance(given, Model | Guide):
        raise InputError(f"guide = {given!r} must be True, a cheaper model, or a jm.Guide.")
    return Guide(given) if isinstance(given, Model) else given


def guided(
    problem: Criterion,
    cheap: Criterion,
    guide: Guide,
    chosen: Optimiser,
    checkpoint: str | PathLike[str] | None,
    progress: bool | None,
    limit: Mapping[str, float],
) -> tuple[Criterion, Path | None, dict[str, Any]]:
    """The problem that is left, its checkpoint's folder, and the details of the first search."""
    if not (guide.finish or isinstance(problem, Problem)):
        raise InputError("A likelihood has no targets to shift. Leave the Guide's finish at True.")
    if checkpoint is not None and from_leader((Path(checkpoint) / "problem").exists):
        raise StorageError(
            f"The checkpoint {checkpoint} belongs to a run with no guide. Give another path."
        )
    if cheap.names != problem.names:
        raise InputError(
            f"The guide's free parameters are {cheap.names}. It needs {problem.names}."
        )
    local = chosen.local if isinstance(chosen, Multistart) else chosen
    local = default_optimiser(problem) if isinstance(local, Tempering | None) else local
    first = guide.optimiser or (local if isinstance(chosen, Tempering) else chosen)
    folder, reached = None if checkpoint is None else Path(checkpoint), [problem.start]

    def stage(name: str, posed: Criterion, optimiser: Optimiser) -> tuple[Vector, dict]:
        # The model is part of a stage's identity, since the guide's error is stored with it.
        identity = checkpoints.identity(posed, optimiser, False, False) | {
            "guided model": problem.model
        }
        with (
            checkpoints.opened(folder and folder / name, identity) as stored,
            contextlib.closing(Progress(progress)) as line,
        ):
            search = Search(
                posed, stored, line, max_evaluations=5000 * (len(posed.names) + 1), **limit
            )

            def run() -> tuple[Vector, dict]:
                check_start(search)
                try:
                    end = optimiser.minimise(search, search.resumed_start())
                except Diverged:
                    search.turn_to(posed)
                    end = optimiser.minimise(search, search.restart())
                except OutOfTime:
                    reached.append(search.best)
                    raise
                except OutOfBudget:
                    return search.best, {}
                return end.x, end.details

            return _remembered(folder and folder / name / "end", run)

    try:
        x, details = stage("guide", _started_at(cheap, problem.start), first)
        reached.append(x)
        if isinstance(problem, Problem) and isinstance(cheap, Problem):
            cheap = _corrected(cheap, problem, x, folder and folder / "guide")
            x = stage("corrected", cheap, local)[0] if guide.finish else x
    except OutOfTime:
        return _started_at(problem, reached[-1]), None, {}
    return _started_at(problem if guide.finish else cheap, x), folder and folder / "last", details


def _started_at(problem: Criterion, x: Vector) -> Criterion:
    """The same problem from another start."""
    return problem._with(free=dataclasses.replace(problem.free, start=np.array(x)))


def _corrected(cheap: Problem, problem: Problem, x: Vector, folder: Path | None) -> Criterion:
    """The guide's problem from `x`, with targets that are shifted by its error there."""

    def error() -> Vector:
        found = np.asarray(cheap.moments(x) - problem.moments(x))
        if not np.isfinite(found).all():
            raise EstimationError(
                "The model has no solution, or lacks a targeted moment, at the guide's estimate "
                f"{dict(zip(problem.names, x.tolist(), strict=True))}. Narrow the bounds, or use a "
                "finer guide."
            )
        return found

    shift = _remembered(folder and folder / "error", error)
    values = problem.loss.values + shift
    targets, loss = cheap.targets._with(values=values), Distance(values, problem.loss.weight_root)
    return _started_at(cheap._with(targets=targets, loss=loss), x)


def _remembered(file: Path | None, compute: Callable[[], Any]) -> Any:
    """A stage's result, which a resumed run must find again to the last bit."""
    found = None if file is None else from_leader(lambda: load(file) if file.exists() else None)
    if found is None:
        found = compute()
        if file is not None:
            from_leader(lambda: save(found, file))
    return found
