"""Reading a `devices=` argument, and creating CPU devices."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh

from jaxmarriage.core.devices.cores import is_split, leave_cores
from jaxmarriage.core.devices.flags import wait_patiently
from jaxmarriage.core.devices.platforms import (
    CUDA_REMEDY,
    chosen_platforms,
    start_devices,
    startup_failures,
)
from jaxmarriage.core.errors import InputError, suggest

Devices = int | str | Sequence[Any] | Mesh | None
"""A count, "all", a platform as in "gpu" or "gpu:2", a list of JAX devices, or None."""

AXIS = "device"

_INSTALL = {
    "cpu": "Add cpu to JAX_PLATFORMS, or unset that variable.",
    "gpu": CUDA_REMEDY,
    "cuda": CUDA_REMEDY,
    "rocm": "Install JAX's ROCm plugin, on a machine with an AMD card.",
    "tpu": 'Run pip install "jax[tpu]" on a machine with a TPU.',
}


def use_cpu_devices(count: int) -> None:
    """Split this process's CPU into `count` devices. Call it before making any model or array."""
    if not _is_count(count):
        raise InputError(f"count = {count!r} must be a positive whole number of CPU devices.")
    try:
        jax.config.update("jax_num_cpu_devices", int(count))
    except RuntimeError:
        present = jax.local_device_count("cpu")
        if present != count and not (is_split() and count == 1):
            raise InputError(
                f"JAX has already started with {_counted(present, 'cpu')}. Call "
                f"jm.use_cpu_devices({count}) straight after the imports, before making any "
                "model or array; in a notebook, restart the kernel first."
            ) from None
    leave_cores()
    wait_patiently()


def find_mesh(devices: Devices) -> Mesh | None:
    """The chosen devices along one axis. One that is absent is an error, never a fall-back."""
    if devices is None or (isinstance(devices, Mesh) and devices.axis_names == (AXIS,)):
        return devices
    if isinstance(devices, str):
        chosen = _named(devices)
    elif _is_count(devices):
        start_devices()
        chosen = _first(jax.devices(), devices, devices)
    else:
        chosen = _listed(devices)
    spanned = {device.process_index for device in chosen}
    own = spanned == {jax.process_index()} and not (isinstance(devices, str) or _is_count(devices))
    if not own and len(spanned) < jax.process_count():
        raise InputError(
            f"devices = {devices!r} leaves some of the {jax.process_count()} processes without a "
            'device. Use "all", or jax.local_devices() for work that is this process\'s alone.'
        )
    return Mesh(np.array(chosen), (AXIS,), axis_types=(AxisType.Auto,))


def _named(text: str) -> list[Any]:
    platform, colon, count = text.strip().lower().partition(":")
    if platform == "all" and not colon:
        start_devices()
        return jax.devices()
    if platform not in _INSTALL or (colon and not (count.isdecimal() and int(count) > 0)):
        hint = "" if platform in _INSTALL else f" {suggest(platform, ['all', *_INSTALL])}"
        raise InputError(
            f'devices = {text!r} is not understood. Give a count, "all", or a platform as in '
            f'"gpu" or "gpu:2".{hint}'
        )
    cause = "".join(f" ({failure})" for failure in startup_failures())
    try:
        present = jax.devices(platform)
    except RuntimeError:
        remedy = _INSTALL[platform]
        if chosen_platforms() == "cpu":
            remedy = (
                "JAX_PLATFORMS=cpu or --cpu-devices keeps this process to the CPU, so leave that "
                f"out. {remedy}"
            )
        raise InputError(
            f"devices = {text!r}, but JAX finds no {platform.upper()} here{cause}. {remedy}"
        ) from None
    return _first(present, int(count), text) if colon else present


def _first(present: list[Any], count: Any, asked: Devices) -> list[Any]:
    """The first `count` devices, taken from each process in turn."""
    platform = present[0].platform
    if count > len(present):
        remedy = "Ask for fewer, or request more from the scheduler and check CUDA_VISIBLE_DEVICES."
        if platform == "cpu":
            remedy = (
                f"To split the CPU, call jm.use_cpu_devices({count}) before making any model, or "
                f"pass --devices cpu:{count} on the command line, or --cpu-devices to the "
                f"launcher. For GPUs: {CUDA_REMEDY}"
            )
        raise InputError(
            f"devices = {asked!r}, but JAX has {_counted(len(present), platform)}. {remedy}"
        )
    owners = [device.process_index for device in present]
    turns = [owners[:i].count(owner) for i, owner in enumerate(owners)]
    return [present[i] for i in sorted(np.argsort(turns, kind="stable")[:count])]


def _listed(devices: Any) -> list[Any]:
    given = devices.devices if isinstance(devices, Mesh) else devices
    chosen = np.ravel(np.array(given, dtype=object)).tolist()
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError(
            f'devices = {devices!r} must be a positive count, "all", a platform such as "gpu", '
            "or a list from jax.devices()."
        )
    if len(set(chosen)) < len(chosen) or len({device.platform for device in chosen}) > 1:
        raise InputError(f"devices = {devices!r} must be distinct, and of one platform.")
    return chosen


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def _counted(count: int, platform: str) -> str:
    return f"{count} {platform.upper()} device{'s' * (count != 1)}"
