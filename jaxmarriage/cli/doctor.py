"""`jaxmarriage doctor`: what is installed, and whether it computes correctly here."""

import argparse
import collections
import os
import platform
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

import jaxmarriage as jm
from jaxmarriage.cli import record
from jaxmarriage.cli.parser import Exit
from jaxmarriage.core.devices.memory import available_bytes
from jaxmarriage.core.devices.platforms import chosen_platforms
from jaxmarriage.core.model.display import align

_TOLERANCE = 1e-10


def doctor(options: argparse.Namespace, mesh: Mesh, cache: Path | None) -> Exit:
    """Describe the installation and run the checks on `mesh`."""
    versions = ", ".join(f"{name} {number}" for name, number in record.versions().items())
    facts = [
        ["system", f"{platform.platform()}, {os.cpu_count()} CPU cores"],
        ["devices", _devices()],
        ["memory", f"{available_bytes(mesh.local_devices[0]) / 1e9:,.1f} GB"],
        ["processes", str(jax.process_count())],
        ["precision", str(jnp.zeros(()).dtype)],
        ["cache", _cache(cache, off=bool(options.no_cache))],
        ["versions", versions],
    ]
    print(align(facts))
    if (
        jax.default_backend() == "cpu"
        and chosen_platforms() != "cpu"
        and shutil.which("nvidia-smi")
    ):
        print(
            "\nAn NVIDIA driver is installed, but JAX uses no GPU. "
            "'jaxmarriage doctor --devices gpu' says what to do."
        )
    print(f"\nChecks on {mesh.size} {mesh.devices.flat[0].platform.upper()} device(s):")
    passed = [_report(name, check, mesh, options.traceback) for name, check in _CHECKS.items()]
    return Exit.DONE if all(passed) else Exit.UNEXPECTED


def _devices() -> str:
    present = dict.fromkeys([*jax.devices(), *_processors()])
    kinds = collections.Counter((device.platform, device.device_kind) for device in present)
    return ", ".join(
        f"{count} {name.upper()}" + f" ({kind})" * (kind != name)
        for (name, kind), count in kinds.items()
    )


def _processors() -> list[Any]:
    try:
        return jax.devices("cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
        return []


def _cache(folder: Path | None, off: bool) -> str:
    if folder is None:
        return "off" if off else "off, because its folder cannot be written to"
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return f"{folder}: {len(sizes):,} files, {sum(sizes) / 1e6:,.0f} MB"


def _report(name: str, check: Callable[[Mesh], float], mesh: Mesh, loud: bool) -> bool:
    try:
        error = check(mesh)
        passed, remark = error <= _TOLERANCE, f"error {error:.0e}"
    except Exception as failure:
        if loud:
            raise
        passed, remark = False, f"{type(failure).__name__}: {failure}".splitlines()[0]
    print(f"{'ok' if passed else 'FAILED':8}{name} ({remark})")
    return passed


class _Singles(jm.Model):
    """singles = singles² / 2 + entry, whose stable root is 1 − √(1 − 2 entry)."""

    entry: Array = jm.parameter(0.2)

    def _solve(self, guess: Any) -> jm.Solution:
        singles, status = jm.fixed_point(lambda s: s**2 / 2 + self.entry, 0.0, tolerance=1e-13)
        return jm.Solution(status, {"singles": singles})


def _entries(mesh: Mesh) -> np.ndarray:
    return np.linspace(0.1, 0.4, 2 * mesh.size + 1)


def _equilibria(mesh: Mesh) -> float:
    found = jm.sweep(_Singles(), entry=_entries(mesh), devices=mesh)["singles"]
    return float(np.max(np.abs(np.asarray(found) - 1 + np.sqrt(1 - 2 * _entries(mesh)))))


def _gradients(mesh: Mesh) -> float:
    def total(scale: Array) -> Array:
        return jm.sweep(_Singles(), entry=scale * entries, devices=mesh)["singles"].sum()

    entries = _entries(mesh)
    slope = float(jax.jit(jax.grad(total))(1.0))
    return abs(slope / np.sum(entries / np.sqrt(1 - 2 * entries)) - 1)


def _built_in(mesh: Mesh) -> float:
    """The residual and, on an accelerator, the largest gap from the CPU's moments."""
    model = jm.ContinuousTime.preset("small", tolerance=1e-12)
    solution = model.solve(devices=mesh)
    gaps = [float(solution.residual)]
    if mesh.devices.flat[0].platform != "cpu" and _processors():
        moments = model.moments(devices=jax.local_devices(backend="cpu")[:1])
        gaps += [
            np.max(np.abs(np.asarray(solution.moments()[n]) - np.asarray(x)))
            for n, x in moments.items()
        ]
    return float(np.max(gaps))


_CHECKS = {
    "equilibria against a closed form": _equilibria,
    "their gradient against a closed form": _gradients,
    "the continuous-time model": _built_in,
}
