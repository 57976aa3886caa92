"""Mapping a function over a batch across devices, in chunks that fit in memory."""

import math
import numbers
from collections.abc import Callable

import jax
from jaxtyping import PyTree

from jaxmarriage.core import InputError
from jaxmarriage.core.devices.memory import available_bytes
from jaxmarriage.core.internals.traces import working_bytes
from jaxmarriage.core.transforms.sharding import padded, running_on, sharded_blocks


class DefaultBudget(int):
    """Bytes that suit a CPU. An accelerator gains from large batches, and takes a share instead."""


_ACCELERATOR_SHARE = 0.25
MEMORY_BUDGET = DefaultBudget(256 * 2**20)
"""The default number of bytes that one chunk's working arrays may take."""


def fitting(memory_budget: float, function: Callable[..., PyTree], *arguments: PyTree) -> int:
    """How many calls of `function` fit in the budget at once, and at least one."""
    if not (isinstance(memory_budget, numbers.Real) and memory_budget > 0):
        raise InputError(f"memory_budget = {memory_budget!r} must be positive bytes, such as 2e9.")
    if isinstance(memory_budget, DefaultBudget) and (device := running_on()[0]).platform != "cpu":
        share = _ACCELERATOR_SHARE * available_bytes(device)
        memory_budget = share if math.isfinite(share) else memory_budget
    return max(1, int(min(memory_budget, 2**62) // max(1, working_bytes(function, *arguments))))


def batched_map(
    function: Callable[[PyTree], PyTree],
    batch: PyTree,
    *,
    chunk_size: int | None = None,
    memory_budget: float = MEMORY_BUDGET,
) -> PyTree:
    """`vmap`, over any free devices, each of which runs equal chunks one after another.

    Args:
        function: Applied to each member.
        batch: Arrays with a common leading axis.
        chunk_size: The most members to run at once. By default, as many as fit the budget.
        memory_budget: Bytes for one chunk's working arrays, on each device.
    """
    if chunk_size is not None and not (isinstance(chunk_size, numbers.Integral) and chunk_size > 0):
        raise InputError(f"chunk_size = {chunk_size!r} must be at least 1, and whole.")

    def on_device(block: PyTree) -> PyTree:
        member = jax.tree.map(lambda x: x[0], block)
        return chunked_map(function, block, chunk_size or fitting(memory_budget, function, member))

    return sharded_blocks(on_device, batch)


def chunked_map(function: Callable[[PyTree], PyTree], batch: PyTree, chunk_size: int) -> PyTree:
    """`vmap` over at most `chunk_size` members at a time; `function` is compiled once."""
    size = len(jax.tree.leaves(batch)[0])
    if chunk_size >= size > 1:
        return jax.vmap(function)(batch)
    if chunk_size == 1 or size == 1:
        return jax.lax.map(function, batch)
    chunks = math.ceil(size / chunk_size)
    width = math.ceil(size / chunks)
    filled = padded(batch, chunks * width)
    stacked = jax.tree.map(lambda x: x.reshape(chunks, width, *x.shape[1:]), filled)
    results = jax.lax.map(jax.vmap(function), stacked)
    return jax.tree.map(lambda x: x.reshape(chunks * width, *x.shape[2:])[:size], results)
