"""Mapping a function over a batch in chunks that fit in memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.core
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxmarriage.core import InputError

MEMORY_BUDGET = 256 * 2**20
"""The default number of bytes that one chunk's working arrays may take."""


def working_bytes(function: Callable[..., PyTree], *arguments: PyTree) -> int:
    """A rough peak of the bytes that a call holds at once, from its trace and without compiling."""
    return _peak(jax.make_jaxpr(function)(*arguments).jaxpr, {})


def _peak(jaxpr: Any, seen: dict[int, int]) -> int:
    if id(jaxpr) not in seen:
        last_use = {id(v): i for i, equation in enumerate(jaxpr.eqns) for v in equation.invars}
        last_use |= {id(v): len(jaxpr.eqns) for v in jaxpr.outvars}
        live, peak, freed = 0, 0, [0] * (len(jaxpr.eqns) + 1)
        for i, equation in enumerate(jaxpr.eqns):
            inner = jax.extend.core.jaxprs_in_params(equation.params)
            for variable in equation.outvars:
                size = 8 * math.prod(getattr(variable.aval, "shape", ()))
                live += size
                freed[last_use.get(id(variable), i)] += size
            peak = max(peak, live + max((_peak(j, seen) for j in inner), default=0))
            live -= freed[i]
        seen[id(jaxpr)] = peak
    return seen[id(jaxpr)]


def batched_map(
    function: Callable[[PyTree], PyTree],
    batch: PyTree,
    *,
    chunk_size: int | None = None,
    memory_budget: float = MEMORY_BUDGET,
) -> PyTree:
    """`vmap`, in equal chunks run one after another; `function` is compiled once.

    Args:
        function: Applied to each member.
        batch: Arrays with a common leading axis.
        chunk_size: The most members to run at once. By default, as many as fit the budget.
        memory_budget: Bytes for one chunk's working arrays.
    """
    size = len(jax.tree.leaves(batch)[0])
    if chunk_size is None:
        member = jax.tree.map(lambda x: x[0], batch)
        chunk_size = max(1, int(memory_budget // max(1, working_bytes(function, member))))
    if chunk_size < 1:
        raise InputError(f"chunk_size = {chunk_size!r} must be at least 1.")
    if chunk_size >= size > 1:
        return jax.vmap(function)(batch)
    if chunk_size == 1 or size == 1:
        return jax.lax.map(function, batch)
    chunks = math.ceil(size / chunk_size)
    width = math.ceil(size / chunks)
    # The last chunk is filled with copies of a real member, so that it takes no extra steps.
    rows = jnp.minimum(jnp.arange(chunks * width), size - 1).reshape(chunks, width)
    results = jax.lax.map(jax.vmap(function), jax.tree.map(lambda x: x[rows], batch))
    return jax.tree.map(lambda x: x.reshape(chunks * width, *x.shape[2:])[:size], results)
