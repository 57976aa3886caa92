"""A folder that records each evaluation, so that the same call can replay them and go on.

It holds `problem` (digests of what is being estimated), one numbered `step` file for each
evaluation, the warm start that follows the last step, and a lock. Every file is written whole
or not at all, and none is ever rewritten. In a cluster only the first process touches the folder,
and it sends the others what it reads.
"""

import contextlib
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmarriage.core import StorageError, listing, load, save
from jaxmarriage.core.storage.archive import digests
from jaxmarriage.core.storage.locks import InUseError, locked
from jaxmarriage.estimation.criteria.criterion import Criterion
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.parallel.cluster import from_leader


class Step(NamedTuple):
    """One evaluation: what was asked, where, and the arrays that came back."""

    kind: str
    x: np.ndarray
    result: Any


class Checkpoint:
    """The steps on disk. Open one with `opened`, which holds its lock."""

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        self.folder = folder
        steps, self._guess = from_leader(lambda: self._read(identity))
        self.steps = [Step(*step) for step in steps]
        self.count = len(steps)

    def _read(self, identity: Mapping[str, Any]) -> tuple[list[tuple], list[Any]]:
        """The stored steps, and the leaves of the last guess."""
        folder = self.folder
        known = {name: digests(part) for name, part in identity.items()}
        files = sorted(folder.glob("*.step"))
        if files or (folder / "problem").exists():
            stored = load(folder / "problem")
            differing = [name for name in known if stored.get(name) not in known[name]]
            if differing:
                raise self.refusal(
                    f"belongs to another problem: it differs in its {listing(differing)}"
                )
        else:
            save({name: each[0] for name, each in known.items()}, folder / "problem")
        if files != [self._path(i, "step") for i in range(len(files))]:
            raise self.refusal("is damaged: a step is missing")
        steps = [load(file) for file in files]
        return steps, load(self._path(len(files) - 1, "guess")) if files else []

    def guess(self, like: Any) -> Any:
        """The warm start after the last stored step, in the structure of `like`."""
        return jax.tree.unflatten(jax.tree.structure(like), self._guess) if self._guess else None

    def append(self, step: Step, guess: Any) -> None:
        """Store a step. Its guess goes first, so that a stored step always has one."""

        def write() -> None:
            save(jax.tree.leaves(guess), self._path(self.count, "guess"))
            save(tuple(step), self._path(self.count, "step"))
            self._path(self.count - 1, "guess").unlink(missing_ok=True)

        from_leader(write)
        self.count += 1

    def refusal(self, reason: str) -> StorageError:
        return _refusal(self.folder, reason)

    def _path(self, number: int, suffix: str) -> Path:
        return self.folder / f"{number:08d}.{suffix}"


@contextlib.contextmanager
def opened(
    path: str | PathLike[str] | None, identity: Mapping[str, Any]
) -> Iterator[Checkpoint | None]:
    """Lock and open the checkpoint at `path`, if there is a path."""
    if path is None:
        yield None
        return
    with contextlib.ExitStack() as stack:
        from_leader(lambda: _lock(Path(path), stack))
        yield Checkpoint(Path(path), identity)


def identity(problem: Criterion, chosen: object, two_step: bool, checked: bool) -> dict[str, Any]:
    """What a checkpoint knows its problem by."""
    return {
        "model": problem.model,
        "free parameters": problem.free,
        "data": _data(problem),
        "weights": (problem.loss, two_step),
        "optimiser": (chosen if hasattr(chosen, "__dataclass_fields__") else type(chosen), checked),
    }


def _data(problem: Criterion) -> Any:
    """The data as a checkpoint knows them, without what has no bearing on the search."""
    if not isinstance(problem, Problem):
        return problem.outputs
    return problem.targets._with(degrees_of_freedom=None, observations=None)


def holds(path: str | PathLike[str] | None, name: str, part: Any) -> bool:
    """Whether there is a checkpoint at `path`, with this part in its problem."""

    def look() -> bool:
        file = Path(path or "") / "problem"
        return file.is_file() and load(file).get(name) in digests(part)

    return path is not None and from_leader(look)


def _lock(folder: Path, until: contextlib.ExitStack) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        visible = [file.name for file in folder.iterdir() if not file.name.startswith(".")]
        if visible and "problem" not in visible:
            raise _refusal(
                folder, f"is damaged or is no checkpoint: it holds {listing(visible, 3)}"
            )
        until.enter_context(locked(folder / ".lock"))
    except InUseError:
        reason = "is in use by a run that is still going"
        if jax.process_count() > 1:
            reason += ', perhaps this one: pass devices="all" so that its processes work together'
        raise _refusal(folder, reason) from None
    except OSError as error:
        raise _refusal(folder, f"cannot be used as a folder ({error.strerror})") from None


def _refusal(folder: Path, reason: str) -> StorageError:
    return StorageError(
        f"The checkpoint {folder} {reason}. It was left as it is. "
        "To start afresh, give another path."
    )
