"""The cache of compiled programs, which the command line turns on and counts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax.monitoring

from jaxmarriage.core.storage.cache import caching, default_folder

__all__ = ["compilation_cached", "default_folder"]

_EVENTS = {
    "/jax/compilation_cache/cache_hits": "reused",
    "/jax/compilation_cache/cache_misses": "compiled",
}


@contextlib.contextmanager
def compilation_cached(folder: Path | None) -> Iterator[dict[str, Any]]:
    """Keep compiled programs in `folder`, or nowhere. Yield a running count of them."""
    counts: dict[str, Any] = {"folder": None, "reused": 0, "compiled": 0}

    def count(event: str, **_: Any) -> None:
        if event in _EVENTS:
            counts[_EVENTS[event]] += 1

    with caching(folder) as counts["folder"]:
        jax.monitoring.register_event_listener(count)
        try:
            yield counts
        finally:
            jax.monitoring.unregister_event_listener(count)
