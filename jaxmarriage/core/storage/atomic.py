"""Writing a file so that a reader sees the old one or the whole new one."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from jaxmarriage.core.errors import StorageError


@contextlib.contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary binary file that replaces `path` once it is whole and on disk."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(temporary, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise StorageError(
            f"Could not write {path}: {error.strerror or error}. Any earlier version is intact. "
            "Free some space or choose another place, and try again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
