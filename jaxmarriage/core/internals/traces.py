"""Questions about a trace: whether one is under way, what it holds, and what its batch has."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.core
import jax.extend.core
from equinox.internal import unvmap_any, unvmap_max
from jaxtyping import PyTree

__all__ = ["is_eager", "unvmap_any", "unvmap_max", "working_bytes"]

with jax.core.eval_context():
    _EAGER = jax.extend.core.get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no transformation is under way. It is much quicker than `is_traced` on a model."""
    return jax.extend.core.get_opaque_trace_state() == _EAGER


def working_bytes(function: Callable[..., PyTree], *arguments: PyTree) -> int:
    """A rough peak of the bytes that a call holds at once, from its trace and without compiling."""
    return _peak(jax.make_jaxpr(function)(*arguments), {})


def _peak(jaxpr: Any, seen: dict[int, int]) -> int:
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)  # Older releases wrap it with its constants.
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
