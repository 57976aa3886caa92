"""Holding a folder for one run at a time, on any file system.

A run holds two things. The kernel's lock refuses a rival at once, but a network file system may
lack it, or keep it to one host. So there is also a lease: a file that names the run's host and
process, and that a thread touches every few seconds. It is taken over at once if that process is
known to be dead, and otherwise when it has been watched and has stayed still for long enough.
"""

import contextlib
import errno
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_HEARTBEAT_SECONDS = 2.0
_LEASE_SECONDS = 30.0
"""filelock requires all who ask for a lease to agree on this, so it must not change."""

_UNSUPPORTED = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}


class InUseError(Exception):
    """A run that is still going holds the lock."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and a lease beside it, or raise `InUseError`."""
    import filelock

    if not hasattr(filelock, "SoftFileLease"):  # A node's own Python may have an older filelock.
        with _kernel_lock(path) as held:
            if held is None:
                warnings.warn(
                    f"Nothing stops another run from writing to {path.parent}, whose file system "
                    "has no locks. Install filelock 3.30 or later.",
                    stacklevel=1,
                )
            yield
        return
    # filelock's own fall-back is a marker that a job killed on another host would leave for ever.
    with _kernel_lock(path, fallback_to_soft=False), _lease(path.with_suffix(".lease")):
        yield


def _kernel_lock(path: Path, **options: Any) -> Any:
    import filelock

    lock = filelock.FileLock(path, timeout=0, **options)
    try:
        return lock.acquire()
    except filelock.Timeout:
        raise InUseError from None
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return contextlib.nullcontext()


def _lease(path: Path) -> Any:
    import filelock

    def lost(_: Any) -> None:
        warnings.warn(
            f"This run has lost its hold on {path.parent}, as happens after a long pause. Check "
            "that no other run is using that folder.",
            stacklevel=1,
        )

    lease = filelock.SoftFileLease(
        path,
        lease_duration=_LEASE_SECONDS,
        heartbeat_interval=_HEARTBEAT_SECONDS,
        on_compromise=lost,
    )
    first, deadline = _last_heartbeat(path), time.monotonic() + 1.5 * _LEASE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(filelock.Timeout):
            return lease.acquire(timeout=_HEARTBEAT_SECONDS / 4)
        if _last_heartbeat(path) not in (first, None):
            raise InUseError
    path.unlink(missing_ok=True)  # A crash left it half written, and filelock never expires that.
    try:
        return lease.acquire(timeout=0)
    except filelock.Timeout:
        raise InUseError from None


def _last_heartbeat(path: Path) -> int | None:
    """It is compared only with itself, because the clocks of two hosts may differ."""
    try:
        with open(path, "rb") as file:  # Opening makes NFS ask the server, which `stat` does not.
            return os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return None
