"""Sharing a node's GPUs among the processes that run on it, before JAX starts.

JAX alone gives a task the one card that has its rank on the node. That leaves cards idle if there
are fewer tasks, and names a card that is not there if there are more, or if each sees only its own.
"""

import itertools
import os
import re
import subprocess
import warnings
from collections.abc import Sequence

import jax

from jaxmarriage.core import InputError
from jaxmarriage.core.devices.platforms import chosen_platforms

_LAUNCHED = "JAXMARRIAGE_LOCAL_PROCESSES"
_NEIGHBOURS = {
    _LAUNCHED: "JAXMARRIAGE_PROCESS",
    "OMPI_COMM_WORLD_LOCAL_SIZE": "OMPI_COMM_WORLD_LOCAL_RANK",
    "SLURM_STEP_TASKS_PER_NODE": "SLURM_LOCALID",
}
"""The variables that count a node's processes and rank this one, from the innermost starter out."""

_PER_TASK = {
    "SLURM_GPUS_PER_TASK": r"(\d+)$",  # "2" or "a100:2"
    "SLURM_TRES_PER_TASK": r"gpu[^,]*[:=](\d+)(?:,|$)",  # "cpu=4,gres/gpu=2"
    "SLURM_GPU_BIND": r"per_task:(\d+)",
    "SLURM_TRES_BIND": r"gpu:[^+]*per_task:(\d+)",
}
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
_RATIONS = ("XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")
_OPTIONS = ("jax_cuda_visible_devices", "jax_rocm_visible_devices")


def take_cards(given: int | Sequence[int] | None, joining: bool) -> list[int]:
    """Keep this process to its share of the cards that it sees.

    Args:
        given: The user's own `local_device_ids`.
        joining: Whether the processes will work together.

    Returns:
        The cards' numbers. None at all means no restriction, as it does to JAX.
    """
    starter, rank, count = _neighbours()
    own = _users_choice(given)
    if own is not None and (given is not None or starter != _LAUNCHED):
        cards, apart = own, count == 1
    elif count == 1 or chosen_platforms() == "cpu":
        cards, apart = own or [], True
    else:  # Launched processes inherit one choice of the user's, so that is shared out too.
        cards, apart = _share(own or _visible(), starter, rank, count, joining)
    if not apart:
        share_memory()
    for option in _OPTIONS if cards else ():
        jax.config.update(option, ",".join(map(str, cards)))
    return cards


def share_memory() -> None:
    """Take a card's memory as it is needed, and not 75% at once, unless the user has chosen."""
    if not any(os.environ.get(name) for name in _RATIONS):
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _share(
    seen: list[int] | None, starter: str, rank: int, count: int, joining: bool
) -> tuple[list[int], bool]:
    """This process's cards, and whether they are certain to be its alone."""
    if seen is None:
        return [rank], True
    by_slurm = starter.startswith("SLURM")
    if not seen or (by_slurm and len(seen) <= _cards_per_task()):
        return seen, True
    on_node = _number("SLURM_GPUS_ON_NODE") if starter != _LAUNCHED else 0
    total = max(len(seen), on_node)
    rivals = -(-count * len(seen) // total)  # A task that sees only some cards is bound to them.
    each = len(seen) // rivals  # JAX needs as many in every process.
    # A wrapper script may have shown each task one card, and then the total is unknown.
    if joining and count > total and (total > 1 or on_node or starter == _LAUNCHED):
        warnings.warn(
            f"{count} processes share {total} GPU{'s' * (total > 1)} on this node. NVIDIA's NCCL "
            f"may refuse to connect two on one card. Start at most {total} on each node.",
            stacklevel=4,
        )
    elif each and (idle := len(seen) - each * rivals):
        warnings.warn(
            f"{count} processes cannot share {total} GPUs equally, which leaves {idle} idle. Start "
            f"a number of processes on each node that divides {total}.",
            stacklevel=4,
        )
    if not each:
        return [seen[rank % len(seen)]], False
    first = rank % rivals * each
    return seen[first : first + each], rivals == count


def _neighbours() -> tuple[str, int, int]:
    """Who says so, this process's rank on its node, and the most processes that a node has."""
    for starter, variable in _NEIGHBOURS.items():
        # Slurm writes "4(x2),3" for two nodes of four tasks and one of three.
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(starter, "")):
            return starter, _number(variable), max(1, *map(int, counts))
    return "", 0, 1


def _users_choice(given: int | Sequence[int] | None) -> list[int] | None:
    if given is not None:
        return [given] if isinstance(given, int) else list(given)
    texts = {"JAX_LOCAL_DEVICE_IDS": os.environ.get("JAX_LOCAL_DEVICE_IDS")}
    for name, text in (texts | {name: jax.config.values[name] for name in _OPTIONS}).items():
        if text and text != "all":
            if not all(part.strip().isdecimal() for part in text.split(",")):
                raise InputError(f"{name} = {text!r} must list cards by number, as in 0,1.")
            return [int(part) for part in text.split(",")]
    return None


def _visible() -> list[int] | None:
    """The cards that this process sees, as JAX numbers them; or None if nothing tells."""
    for name in _VISIBLE:
        if name in os.environ:  # The list ends at the first entry that names no card.
            entries = os.environ[name].split(",")
            named = itertools.takewhile(re.compile(r"\s*(\d|GPU-|MIG-)").match, entries)
            return list(range(len(list(named))))
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return list(range(len(re.findall(r"^GPU \d", listed.stdout, re.MULTILINE)))) or None


def _cards_per_task() -> int:
    """How many cards Slurm was told to bind to each task, or zero."""
    found = (re.search(form, os.environ.get(name, "")) for name, form in _PER_TASK.items())
    return max((int(match[1]) for match in found if match), default=0)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
