"""Keeping the processes of a cluster in step. Each function must be called by all of them."""

import zlib
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxmarriage.core.errors import InputError

T = TypeVar("T")


def gathered(value: int) -> np.ndarray:
    """Every process's value, in their order."""
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(np.array([value]), tiled=True))


def broadcast(arrays: T) -> T:
    """The first process's arrays, bit for bit. The others pass arrays of the same shapes."""
    from jax.experimental import multihost_utils

    leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, arrays))
    if not sum(leaf.size for leaf in leaves):
        return arrays
    raw = np.frombuffer(b"".join(leaf.tobytes() for leaf in leaves), np.uint8)
    raw = np.asarray(multihost_utils.broadcast_one_to_all(raw), np.uint8)
    parts = np.split(raw, np.cumsum([leaf.nbytes for leaf in leaves[:-1]], dtype=int))
    return structure.unflatten(
        part.copy().view(leaf.dtype).reshape(leaf.shape)
        for part, leaf in zip(parts, leaves, strict=True)
    )


def require_same(arrays: PyTree) -> None:
    """Refuse inputs that differ between processes, whose shares would not belong together."""
    checksum = 0
    for leaf in jax.tree.leaves(arrays):
        checksum = zlib.crc32(np.asarray(leaf).tobytes(), checksum)
    checksums = gathered(checksum)
    for process in np.flatnonzero(checksums != checksums[0])[:1]:
        raise InputError(
            f"Process {process} has other parameters or data than process 0. Every process must "
            "make the same calls: seed all random numbers, read the same files, and use nodes of "
            "one kind."
        )
