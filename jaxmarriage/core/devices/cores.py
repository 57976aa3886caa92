"""Giving each core of a CPU a device of its own, for the models that can use them unasked."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import jax

from jaxmarriage.core.devices.flags import wait_patiently
from jaxmarriage.core.devices.memory import available_bytes

_MOST = 16
"""Each device repeats an economy's steady state and holds its own copy of the results."""
_state = {"split": False, "wanted": True}


@functools.cache
def split_cores() -> None:
    """Make a device of each core, unless JAX has started or has been told how many to make."""
    own = getattr(os, "sched_getaffinity", None)
    cores = min(len(own(0)) if own else os.cpu_count() or 1, _MOST)
    told = jax.config.values["jax_num_cpu_devices"] >= 0
    told |= "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if cores > 1 and not told and not jax.distributed.is_initialized():
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cores)
            wait_patiently()
            _state["split"] = True


def is_split() -> bool:
    """Whether the devices are those of `split_cores`."""
    return _state["split"]


def leave_cores() -> None:
    """Stop using the cores unasked."""
    _state["wanted"] = False


def idle_cores(bytes_each: Callable[[], float]) -> list[Any] | None:
    """As many of those devices as memory allows, if a solve would otherwise run on the first."""
    free = all(_state.values()) and jax.config.values["jax_default_device"] is None
    if not free or jax.default_backend() != "cpu":
        return None
    devices = jax.local_devices()
    count = int(min(len(devices), available_bytes(devices[0]) / max(bytes_each(), 1.0)))
    return devices[:count] if count > 1 else None
