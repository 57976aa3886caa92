"""How much memory a device may use, and what to do when it runs out."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn

import numpy as np
from jax import Array
from jax.errors import JaxRuntimeError

from jaxmarriage.core.errors import InputError

_ROOT = Path("/")


class OutOfMemoryError(JaxRuntimeError, InputError):
    """A program needs more memory than its device has free."""


def raise_explained(error: Exception) -> NoReturn:
    """Raise XLA's error again, with a remedy in place of its trace if it is for lack of memory."""
    summary = str(error).strip().partition("\n")[0]
    if isinstance(error, OutOfMemoryError) or "out of memory" not in summary.lower():
        raise error
    raise OutOfMemoryError(
        f"The device is out of memory ({summary}). Use fewer nodes, or a smaller memory_budget or "
        "chunk_size, and check that no other process holds the card. For StateEconomy, "
        'jm.state_economy.scheduled("waves", lanes=32) takes less.'
    ) from None


def fetched(result: Any) -> np.ndarray:
    """A compiled program's result, on the host. A failed one would hang `np.asarray` on a CPU."""
    try:
        return np.asarray(result.block_until_ready() if isinstance(result, Array) else result)
    except JaxRuntimeError as error:
        raise_explained(error)


def available_bytes(device: Any) -> float:
    """The most that this process can hold on one of JAX's devices, or infinity if that is unknown.

    That is an accelerator's own limit. For a CPU it is `host_bytes`, which all the CPU devices of
    a process share.
    """
    if device.platform == "cpu":
        return host_bytes()
    try:
        return float((device.memory_stats() or {}).get("bytes_limit") or math.inf)
    except RuntimeError:  # It is another process's device.
        return math.inf


def host_bytes() -> float:
    """The least of the machine's memory and the limit of the job's control group, as in Slurm."""
    return float(min([_physical_bytes(), *map(_limit_in, _limit_files())]))


def _physical_bytes() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else math.inf
    except (AttributeError, ValueError, OSError):
        return math.inf


def _limit_files() -> Iterator[Path]:
    """The limits of this process's control groups and of their parents, which all bind it."""
    groups = [line.split(":", 2) for line in _text(_ROOT / "proc/self/cgroup").splitlines()]
    for _, controllers, group in (fields for fields in groups if len(fields) == 3):
        if not controllers:
            yield from (folder / "memory.max" for folder in _lineage(group, "cgroup2"))
        elif "memory" in controllers.split(","):
            yield from (folder / "memory.limit_in_bytes" for folder in _lineage(group, "cgroup"))


def _lineage(group: str, system: str) -> Iterator[Path]:
    """The folders of a group and its parents. A container mounts only its own part of the tree."""
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        mount, _, kind = line.partition(" - ")
        if kind.split()[:1] == [system]:
            top, place = mount.split()[3:5]
            for level in (PurePosixPath(group), *PurePosixPath(group).parents):
                if level.is_relative_to(top):
                    yield _ROOT / place.lstrip("/") / level.relative_to(top)


def _limit_in(file: Path) -> float:
    text = _text(file).strip()
    return int(text) if text.isdecimal() else math.inf  # No limit is spelt "max".


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
