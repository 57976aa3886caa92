"""`run.json`: what a run was given, and what it ran on."""

import argparse
import contextlib
import datetime
import hashlib
import json
import math
import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmarriage
from jaxmarriage.core import Model, atomic_write
from jaxmarriage.core.model.fields import SettingSpec
from jaxmarriage.core.model.parameters import declared

RECORD = "run.json"
_PACKAGES = ("jax", "jaxlib", "equinox", "lineax", "optax", "blackjax", "numpy", "scipy", "pandas")
_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu")


def now() -> str:
    """The time in UTC."""
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def versions() -> dict[str, str]:
    """Those of Python, of the main libraries and of any accelerator's plugin."""
    found = {"jaxmarriage": jaxmarriage.__version__, "python": platform.python_version()}
    for package in (*_PACKAGES, *_PLUGINS):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def describe(
    arguments: list[str],
    options: argparse.Namespace,
    model: Model | None,
    inputs: Iterable[Path],
    used: Sequence[Any],
) -> dict[str, Any]:
    """Gather all that is needed to repeat a run on the devices `used`."""
    return {
        "command": ["jaxmarriage", *arguments],
        "directory": Path.cwd(),
        "settings": {name: value for name, value in vars(options).items() if value is not None},
        "seed": options.seed,
        "model": model
        and {
            "class": f"{type(model).__module__}:{type(model).__qualname__}",
            "parameters": {name: found.value for name, found in model.parameters().items()},
            "settings": {name: x for name, (_, x) in declared(model, SettingSpec).items()},
        },
        "inputs": {str(path): {"sha256": _hash(path)} for path in inputs},
        "versions": versions(),
        "device": {
            "platform": used[0].platform,
            "kind": used[0].device_kind,
            "count": jax.device_count(used[0].platform),
            "used": len(used),
            "processes": jax.process_count(),
            "cpus": os.cpu_count(),
            "system": platform.platform(),
        },
        "started": now(),
    }


def _hash(path: Path) -> str | None:
    """A file's SHA-256. A pipe cannot be read twice, so it has none."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write(record: dict[str, Any], folder: Path) -> None:
    """Write the record as strict JSON."""
    with atomic_write(folder / RECORD) as file:
        file.write(json.dumps(_plain(record), indent=2).encode() + b"\n")


def read(folder: Path) -> dict[str, Any]:
    """Return a folder's record, or nothing if it has none that can be read."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "versions" in record else {}


def _plain(value: Any) -> Any:
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, int | str | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__qualname__", str(value))
