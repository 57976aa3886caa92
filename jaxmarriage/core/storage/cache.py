"""Keeping compiled programs on disk, so that a new process starts at once."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import jax.monitoring
from jax.experimental.compilation_cache import compilation_cache

from jaxmarriage.core.errors import InputError
from jaxmarriage.core.storage.cache_repair import repair

_FOLDER = "jax_compilation_cache_dir"
_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_ABOUT_TO_WRITE = "/jax/compilation_cache/cache_misses"

_to_repair: set[Path] = set()


def use_cache(folder: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, for this process and later ones.

    Call it once, at the top of a script. A later run with other parameter values then skips
    compilation. JAX runs what it finds in the folder, so choose one that only you can write to.
    To empty it, delete it. A damaged entry is compiled once more and replaced.

    Args:
        folder: By default `JAX_COMPILATION_CACHE_DIR`, or else `jaxmarriage` in your cache folder.

    Returns:
        The folder; or None, with a warning, if it cannot be written to.
    """
    if not isinstance(folder, str | PathLike | None) or folder == "":
        raise InputError(f"folder = {folder!r} is not a path. Name a folder, or pass nothing.")
    usable = _prepared(default_folder() if folder is None else Path(folder))
    _keep_in(usable)
    return usable


def default_folder() -> Path:
    """JAX's own setting if there is one, and otherwise a folder in the user's cache."""
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(chosen)
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)) / "jaxmarriage"


@contextlib.contextmanager
def caching(folder: Path | None) -> Iterator[Path | None]:
    """`use_cache` for one block, where None keeps programs nowhere."""
    options = {name: getattr(jax.config, name) for name in (_FOLDER, _THRESHOLD)}
    usable = folder and _prepared(folder)
    _keep_in(usable)
    try:
        yield usable
    finally:
        _configure(options)


def _prepared(folder: Path) -> Path | None:
    folder = folder.expanduser().absolute()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if folder.is_dir() and os.access(folder, os.W_OK):
        return folder
    warnings.warn(
        f"Cannot write to {folder}, so compiled programs are not kept. Name another folder, "
        "with --cache on the command line.",
        stacklevel=3,
    )
    return None


def _keep_in(folder: Path | None) -> None:
    _configure({_FOLDER: folder and str(folder), _THRESHOLD: 0.0})
    if folder:
        _to_repair.add(folder)
        _repair_before_writing()


@functools.cache
def _repair_before_writing() -> None:
    """Repair a folder when the first program is about to be stored, so a warm start never waits."""

    def listen(event: str, **_: Any) -> None:
        folder = Path(getattr(jax.config, _FOLDER) or "") if event == _ABOUT_TO_WRITE else None
        if folder in _to_repair:
            _to_repair.discard(folder)
            repair(folder)

    jax.monitoring.register_event_listener(listen)


def _configure(options: dict[str, Any]) -> None:
    for name, value in options.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
