"""Removing damaged entries from the cache of compiled programs.

JAX writes an entry in place and never overwrites it, so one that a killed job or a full disk cut
short would be compiled again in every later run. An entry is one compressed stream, whose end
shows whether it is whole.
"""

import contextlib
import importlib
import os
import time
import zlib
from pathlib import Path

from jaxmarriage.core.errors import StorageError
from jaxmarriage.core.storage.atomic import atomic_write

_MARK = ".checked"
"""Holds the time of change of the last entry that was checked. Earlier ones are not read again."""

_SECONDS_TO_CHECK = 3.0
_SECONDS_TO_WRITE = 2.0
"""A damaged entry that has been still for this long is no longer being written."""

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def repair(folder: Path) -> None:
    """Check the entries that have changed since the last call, as far as a few seconds allow."""
    deadline, reached, suspects = time.monotonic() + _SECONDS_TO_CHECK, None, {}
    with contextlib.suppress(OSError, StorageError):
        for changed, path in _unchecked(folder):
            reached = changed
            with contextlib.suppress(OSError):
                if not _is_whole(content := path.read_bytes()):
                    suspects[path] = changed, len(content)
            if time.monotonic() > deadline:
                break
        if any(time.time() - changed / 1e9 < 60 for changed, _ in suspects.values()):
            time.sleep(_SECONDS_TO_WRITE)  # The minute allows for a file server's own clock.
        for path, seen in suspects.items():
            with contextlib.suppress(OSError):
                if seen == (path.stat().st_ctime_ns, len(path.read_bytes())):
                    path.unlink()
        if reached is not None:
            with atomic_write(folder / _MARK) as file:
                file.write(b"%d" % min(reached, time.time_ns()))


def _unchecked(folder: Path) -> list[tuple[int, Path]]:
    """The entries that changed at the mark or after it, and when, from the earliest."""
    mark, found = 0, []
    with contextlib.suppress(OSError, ValueError):
        mark = int((folder / _MARK).read_bytes())
    for entry in list(os.scandir(folder)):
        with contextlib.suppress(OSError):
            if entry.name.endswith("-cache") and (changed := entry.stat().st_ctime_ns) >= mark:
                found.append((changed, Path(entry)))
    return sorted(found)


def _is_whole(content: bytes) -> bool:
    modules = ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ("zlib",)
    for name in modules:
        try:
            module = importlib.import_module(name)
        except ImportError:
            continue
        try:
            module.decompress(content)
        except getattr(module, "ZstdError", zlib.error):
            return False
        break
    return True  # Or it is from another Python, with a compressor that this one lacks.
