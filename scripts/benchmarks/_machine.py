"""Describe the machine, in a process of its own, so that the harness never holds a GPU's memory."""

import importlib
import json
import os
import platform
import sys
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

_LIBRARIES = ("jax", "jaxlib", "equinox", "lineax", "numpy", "scipy")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    """The processor's name, the cores that this process may use, and the memory."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return f"{names[0] if names else platform.machine()}, {core_count()} cores, {memory:.0f} GB"


def describe(devices: list[Any]) -> str:
    """The hardware, JAX's devices, the versions and the compiler's flags, as a Markdown list."""
    kinds = ", ".join(
        f"{n} × {kind}" for kind, n in Counter(d.device_kind for d in devices).items()
    )
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        runtime = " ".join(devices[0].client.platform_version.split())
        kinds += f", with {limit / 1e9:.0f} GB each for JAX ({runtime})"
    versions = {"jaxmarriage": importlib.import_module("jaxmarriage").__version__}  # if in a clone
    versions |= {name: version(name) for name in _LIBRARIES}
    libraries = ", ".join(f"{name} {number}" for name, number in versions.items())
    lines = [
        f"Processor: {processor()}",
        f"Devices: {kinds}",
        f"Versions: {platform.system()}, Python {platform.python_version()}, {libraries}",
        f"XLA_FLAGS: {os.environ.get('XLA_FLAGS', '').strip() or 'none'}",
    ]
    return "\n".join(f"- {line}" for line in lines)


def main(wanted: str, destination: str) -> None:
    """Write the platform and the description, or exit saying how to install an absent platform."""
    try:
        import jax

        from jaxmarriage.core import InputError
        from jaxmarriage.core.devices.choice import find_mesh
    except ImportError as error:
        sys.exit(f"{sys.executable} cannot load jaxmarriage, or a library that it needs: {error}")
    try:
        find_mesh(wanted)
    except InputError as error:
        sys.exit(str(error))
    Path(destination).write_text(json.dumps([jax.default_backend(), describe(jax.devices())]))


if __name__ == "__main__":
    main(*sys.argv[1:])
