"""One run at a time in a folder, with and without the kernel's locks."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from types import SimpleNamespace
from unittest import mock

import filelock
import pytest

from jaxmarriage.core.storage import locks
from jaxmarriage.core.storage.locks import InUseError, locked

LEASE = 0.6
HOLDER = f"""
import runpy, socket, sys, pathlib
if sys.argv[3]:
    socket.gethostname = lambda: sys.argv[3]
locks = runpy.run_path(sys.argv[1])  # without the package, whose import of JAX takes a second
locks["_lease"].__globals__.update(_LEASE_SECONDS={LEASE}, _HEARTBEAT_SECONDS=0.05)
with locks["locked"](pathlib.Path(sys.argv[2])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_LEASE_SECONDS", LEASE)
    monkeypatch.setattr(locks, "_HEARTBEAT_SECONDS", 0.05)
    return tmp_path / ".lock"


def fail_flock(monkeypatch, code):
    def flock(*_):
        if code:  # Otherwise it succeeds and excludes nobody, as a lock local to each host does.
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [None, 0, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_live_run_is_refused_and_a_finished_one_is_not(path, monkeypatch, code):
    if code is not None:
        fail_flock(monkeypatch, code)
    for _ in range(2):
        with locked(path), pytest.raises(InUseError), locked(path):
            pass
    assert not path.with_suffix(".lease").exists()


@pytest.mark.parametrize("host", ["", "another-host"])
def test_a_run_holds_its_lock_until_it_is_killed(path, monkeypatch, host):
    fail_flock(monkeypatch, errno.ENOSYS)
    line = [sys.executable, "-c", HOLDER, locks.__file__, path, host]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(InUseError), locked(path):
            pass
        holder.kill()
    assert path.with_suffix(".lease").exists()
    start = time.monotonic()
    with locked(path):
        assert not host or time.monotonic() - start >= LEASE


def test_a_marker_left_by_filelocks_fall_back_does_not_block(path, monkeypatch):
    fail_flock(monkeypatch, errno.ENOSYS)
    path.write_text("123\nanother-host\n")
    with locked(path):
        pass


def test_a_half_written_lease_does_not_block(path):
    path.with_suffix(".lease").touch()
    with locked(path):
        pass


def test_other_failures_are_not_hidden(path, monkeypatch):
    fail_flock(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match="Input/output"), locked(path):
        pass


def test_an_older_filelock_still_locks_or_warns_that_it_cannot(path, monkeypatch):
    older = SimpleNamespace(FileLock=filelock.FileLock, Timeout=filelock.Timeout)
    monkeypatch.setitem(sys.modules, "filelock", older)
    with locked(path), pytest.raises(InUseError), locked(path):
        pass
    unsupported = mock.Mock(side_effect=OSError(errno.ENOLCK, "No locks available"))
    monkeypatch.setattr(older.FileLock, "acquire", unsupported)
    with pytest.warns(UserWarning, match="filelock 3.30"), locked(path):
        pass
