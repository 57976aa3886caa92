"""One job in several processes, on `jax.distributed`."""

import contextlib
import functools
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmarriage.core import InputError, StorageError, load, save
from jaxmarriage.core.devices import processes
from jaxmarriage.core.devices.flags import wait_patiently
from jaxmarriage.core.internals.distributed import bind_collectives
from jaxmarriage.core.transforms.sharding import spans_processes
from jaxmarriage.parallel.cards import share_memory, take_cards

T = TypeVar("T")

_SCHEDULERS = {
    "ompi": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "slurm": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}
"""JAX's name for each, and the variables that count its processes and rank this one.

Open MPI is first because, inside a Slurm job, its processes inherit a step of one task a node.
"""

_VARIABLES = ("JAX_COORDINATOR_ADDRESS", "JAXMARRIAGE_PROCESSES", "JAXMARRIAGE_PROCESS")
_LOOPBACK = "127.0.0.1"
_SECONDS_TO_LEAVE = 5

_rank: int | None = None
"""This process's number, if it is known without `jax.process_index`, which starts the devices."""


def join_cluster(**options: Any) -> None:
    """Join the other processes that `jaxmarriage launch`, `srun` or `mpirun` started.

    Call it before making any model or array, and then pass `devices="all"`. In a lone process it
    does nothing, so one script serves a laptop and a cluster. From here on only the first process
    prints results and warnings, and an uncaught error in one process ends them all. The processes
    of a node share out its GPUs, even if they are separate jobs.

    Args:
        **options: For `jax.distributed.initialize`, such as `initialization_timeout` or
            `local_device_ids`.
    """
    global _rank
    found = _surroundings() | options
    if in_cluster():
        return
    joining = bool(found.keys() & {"coordinator_address", "cluster_detection_method"})
    cards = take_cards(found.get("local_device_ids"), joining)
    if not joining:
        return
    if cards or found.get("cluster_detection_method") in _SCHEDULERS:
        found["local_device_ids"] = cards
    local = found.get("coordinator_address", "").startswith(f"{_LOOPBACK}:")
    if local:
        if not cards:
            share_memory()
        found.setdefault("coordinator_bind_address", found["coordinator_address"])
        os.environ["no_grpc_proxy"] = _LOOPBACK  # noqa: SIM112  (gRPC would ask a web proxy)
        jax.config.update("jax_check_proxy_envs", False)
    wait_patiently()
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    try:
        jax.distributed.initialize(**{"cluster_detection_method": "deactivate", **found})
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"Could not join the other processes: {str(error).splitlines()[0]} Call "
            "jm.join_cluster() straight after the imports, before making any model or array."
        ) from error
    _rank = found.get("process_id")
    sys.excepthook = functools.partial(_uncaught, sys.excepthook)
    if local:
        bind_collectives(_LOOPBACK)
    if is_follower():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
        warnings.showwarning = lambda *_, **__: None


def in_cluster() -> bool:
    """Whether this process has joined others. Asking does not start JAX's devices."""
    return jax.distributed.is_initialized()


def is_follower() -> bool:
    """Whether another process does the writing and printing."""
    return in_cluster() and (jax.process_index() if _rank is None else _rank) > 0


def from_leader(task: Callable[[], T]) -> T:
    """Run `task` in the first of the processes that share the work, and give all its result.

    The result must be something that `save` can write. A refusal is raised in them all.
    """
    if not spans_processes():
        return task()
    _connect()
    result, failure = None, None
    if not is_follower():
        try:
            result = task()
        except (InputError, StorageError) as error:
            failure = isinstance(error, InputError), str(error)
    if processes.gathered(result is not None or failure is not None)[0]:
        result, failure = _sent((result, failure))
    if failure is not None:
        raise (InputError if failure[0] else StorageError)(failure[1])
    return result  # pyright: ignore[reportReturnType]


def leave_after_failure(code: int, complain: Callable[[], Any]) -> None:
    """In a cluster, end this process without waiting long for others that may never come.

    Args:
        code: The exit code.
        complain: Prints the error. A failure that all the processes share is printed once.
    """
    if not in_cluster():
        return
    if leader := not is_follower():
        complain()
    parted = threading.Event()

    def part() -> None:
        with contextlib.suppress(RuntimeError):
            jax.distributed.shutdown()
            parted.set()

    threading.Thread(target=part, daemon=True).start()
    if not (parted.wait(_SECONDS_TO_LEAVE) or leader):
        complain()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


@functools.cache
def _connect() -> None:
    """Make the first exchange, for which CPU devices wait only 30 s, before any long task."""
    processes.gathered(0)


def _uncaught(show: Callable[..., Any], *error: Any) -> None:
    leave_after_failure(1, lambda: show(*error))
    show(*error)


def _surroundings() -> dict[str, Any]:
    """The arguments of `jax.distributed.initialize` that the environment gives."""
    address, count, rank = values = [os.environ.get(name, "") for name in _VARIABLES]
    if count == "1":
        return {}
    if count or rank:
        if not (address and count.isdecimal() and rank.isdecimal() and int(rank) < int(count)):
            raise InputError(
                f"The environment has {dict(zip(_VARIABLES, values, strict=True))}. Set them to "
                "HOST:PORT, the number of processes, and this one's number, counted from 0."
            )
        return {
            "coordinator_address": address,
            "num_processes": int(count),
            "process_id": int(rank),
        }
    for method, (size, number) in _SCHEDULERS.items():
        if os.environ.get(size, "1") != "1":
            known = {"process_id": int(os.environ[number])} if number in os.environ else {}
            return {"cluster_detection_method": method, **known}
    return {}


def _sent(thing: T) -> T:
    """The first process's `thing`, sent as a stored file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sent")
        save(thing, path)
        size = int(processes.gathered(path.stat().st_size)[0])
        content = np.zeros(size, np.uint8) if is_follower() else np.fromfile(path, np.uint8)
        processes.broadcast(content).tofile(path)
        return load(path)
