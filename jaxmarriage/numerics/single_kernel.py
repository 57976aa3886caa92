"""Compile a loop of small steps as one CPU kernel."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array


def single_kernel(function: Callable[..., Array], *arguments: Any) -> Array:
    """Return `function(*arguments)`, which is one array, with no derivatives.

    On a CPU, XLA dispatches each fused operation of a loop body separately, and splits some
    across threads. For arrays of a few thousand numbers that costs as much as the arithmetic.
    XLA compiles only the tiniest loops whole; this marks a call in the way that it marks those.
    Other platforms get the plain call.

    The function may use loops, gathers, reductions and elementwise operations. It may not sort,
    scatter or call a library such as LAPACK.
    """
    call = jax.jit(function)

    def marked(*arguments: Any) -> Array:
        return set_xla_metadata(call(*arguments), xla_cpu_small_call="true", inlineable="false")

    arguments = jax.lax.stop_gradient(arguments)
    return jax.lax.platform_dependent(*arguments, cpu=marked, default=call)
