"""Giving each core of a CPU a device of its own, for the models that can use them unasked."""

import contextlib
import functools
import os
from typing import Any

import jax

from jaxmarriage.core.devices.flags import wait_patiently

_MOST = 16
"""Each device repeats an economy's steady state and holds its own copy of the results."""
_state = {"split": False}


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


def leave_cores() -> bool:
    """Stop using the cores unasked. Return whether they were."""
    were, _state["split"] = _state["split"], False
    return were


def idle_cores() -> list[Any] | None:
    """The devices that `split_cores` made, if a solve would otherwise run on the first of them."""
    free = _state["split"] and jax.config.values["jax_default_device"] is None
    return jax.local_devices() if free and jax.default_backend() == "cpu" else None
