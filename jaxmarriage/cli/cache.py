"""JAX's persistent compilation cache, which the command line turns on."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.monitoring
from jax.experimental.compilation_cache import compilation_cache

_EVENTS = {
    "/jax/compilation_cache/cache_hits": "reused",
    "/jax/compilation_cache/cache_misses": "compiled",
}


def default_folder() -> Path:
    """JAX's own setting if there is one, and otherwise a folder in the user's cache."""
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(chosen)
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)) / "jaxmarriage"


@contextlib.contextmanager
def compilation_cached(folder: Path | None) -> Iterator[dict[str, Any]]:
    """Keep compiled programs in `folder`, or nowhere. Yield a running count of them."""
    if folder is not None:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            message = f"Cannot write to {folder}, so compiled programs are not kept. See --cache."
            warnings.warn(message, stacklevel=1)
            folder = None
    counts: dict[str, Any] = {"folder": folder, "reused": 0, "compiled": 0}

    def count(event: str, **_: Any) -> None:
        if event in _EVENTS:
            counts[_EVENTS[event]] += 1

    def configure(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    wanted = {
        "jax_compilation_cache_dir": folder and str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: getattr(jax.config, name) for name in wanted}
    configure(wanted)
    jax.monitoring.register_event_listener(count)
    try:
        yield counts
    finally:
        jax.monitoring.unregister_event_listener(count)
        configure(before)
