"""The output folder: one run at a time, and no earlier result overwritten unasked."""

import argparse
import contextlib
import itertools
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmarriage.cli import record
from jaxmarriage.cli.failures import explain
from jaxmarriage.cli.parser import Exit
from jaxmarriage.core import InputError, StorageError, listing
from jaxmarriage.core.storage.locks import InUseError, locked

Job = Callable[[Path], Exit]
"""The part of a command that writes to the output folder."""

CHECKPOINT = "checkpoint"
_LOCK = ".run.lock"
_EARLIER = ".earlier"
_STARTING_FILES = 3


@contextlib.contextmanager
def claimed(
    options: argparse.Namespace, about: dict[str, Any], inputs: Sequence[Path]
) -> Iterator[Path]:
    """Hold the output folder for a run, and keep `about` in its record.

    A run that fails before it has written anything leaves the folder as it found it.
    """
    if getattr(options, "resume", None) and (options.output is None or options.overwrite):
        raise InputError("--resume needs the run's --output folder, and excludes --overwrite.")
    existed = options.output is not None and options.output.exists()
    folder = options.output or _new_folder(options.command)
    if existed and not folder.is_dir():
        raise StorageError(f"{folder} is a file. --output takes a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = contextlib.ExitStack()
    try:
        lock.enter_context(locked(folder / _LOCK))
    except InUseError:
        raise StorageError(
            f"Another run is writing to {folder}. Choose another --output."
        ) from None
    try:
        with lock, _recorded(folder, options, about, inputs):
            yield folder
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink(missing_ok=True)
            if not existed:
                folder.rmdir()  # Only if it is empty.


def _new_folder(command: str) -> Path:
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = Path("output", stem if number == 1 else f"{stem}-{number}")
        folder.parent.mkdir(exist_ok=True)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder
    raise AssertionError("unreachable")


def _contents(folder: Path) -> dict[str, int]:
    """When each visible entry was last changed."""
    entries = (path for path in folder.iterdir() if not path.name.startswith("."))
    return {path.name: path.lstat().st_mtime_ns for path in entries}


def _to_replace(folder: Path, options: argparse.Namespace, inputs: Sequence[Path]) -> list[str]:
    """Name the earlier run's files that this one replaces, or refuse the folder."""
    present, earlier = _contents(folder), record.read(folder)
    resume = getattr(options, "resume", None)
    if resume and present and earlier.get("settings", {}).get("command") != options.command:
        raise StorageError(f"{folder} holds no estimation to resume. Choose another --output.")
    if resume and earlier.get("exit_code") == 0:
        raise StorageError(f"The run in {folder} is finished. To repeat it, pass --overwrite.")
    if present and not (options.overwrite or resume):
        unfinished = CHECKPOINT in present and earlier.get("exit_code") != 0
        raise StorageError(
            f"{folder} already holds {listing(sorted(present), 4)}. Choose another --output, or "
            f"pass --overwrite{' to start again, or --resume to go on' * unfinished}."
        )
    ours = [record.RECORD, CHECKPOINT, *earlier.get("outputs", ())] if earlier else []
    names = [name for name in present if name in ours and not (resume and name == CHECKPOINT)]
    for path in inputs:
        if path.resolve() in [(folder / name).resolve() for name in names]:
            raise StorageError(
                f"This run reads {path}, and would replace it. Use another --output."
            )
    return names


@contextlib.contextmanager
def _recorded(
    folder: Path, options: argparse.Namespace, about: dict[str, Any], inputs: Sequence[Path]
) -> Iterator[None]:
    replaced, aside = _to_replace(folder, options, inputs), folder / _EARLIER
    if getattr(options, "resume", None) and (earlier := record.read(folder)):
        about["resumes"] = [*earlier.get("resumes", ()), earlier.get("started")]
    aside.mkdir(exist_ok=True)
    _move(replaced, folder, aside)
    before = _contents(folder)
    try:
        record.write({**about, "status": "running"}, folder)
        yield
    except BaseException as error:
        about["exit_code"], about["error"] = explain(error)
        raise
    finally:
        after = _contents(folder)
        written = sorted(n for n in after if n != record.RECORD and after[n] != before.get(n))
        if "error" not in about or _is_worth_keeping(folder, written, before):
            status = "finished" if about.get("exit_code") == 0 else "incomplete"
            record.write(
                {**about, "ended": record.now(), "status": status, "outputs": written}, folder
            )
        else:
            (folder / record.RECORD).unlink(missing_ok=True)
            if CHECKPOINT not in before:
                shutil.rmtree(folder / CHECKPOINT, ignore_errors=True)
            _move(replaced, aside, folder)
        shutil.rmtree(aside)


def _is_worth_keeping(folder: Path, written: list[str], before: dict[str, int]) -> bool:
    """Tell whether a failed run left results, or a new checkpoint that got beyond the start."""
    if written == [CHECKPOINT]:
        return CHECKPOINT not in before and len(_contents(folder / CHECKPOINT)) > _STARTING_FILES
    return bool(written)


def _move(names: Sequence[str], source: Path, target: Path) -> None:
    for name in names:
        shutil.rmtree(target / name, ignore_errors=True)  # Left by a run that was killed.
        (source / name).replace(target / name)
