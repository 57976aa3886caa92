"""Choosing the address on which the CPU devices of several processes talk.

JAX opens their ports on the host's public address, with no authentication, and has no option to
say otherwise.
"""

from typing import Any

import jax
from jax.extend.backend import register_backend_factory

from jaxmarriage.core.errors import InputError


def bind_collectives(address: str) -> None:
    """Listen on `address` alone. Call it after joining, and before JAX starts its devices."""
    try:
        from jax._src.distributed import global_state
        from jax._src.xla_bridge import make_cpu_client
        from jaxlib._jax import make_gloo_tcp_collectives

        connection: Any = global_state.client
        collectives = make_gloo_tcp_collectives(connection, hostname=address)
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"With JAX {jax.__version__}, local processes cannot be kept to {address} ({error}). "
            "Use one process with several devices, or a newer jaxmarriage, or JAX 0.12.1."
        ) from error
    register_backend_factory("cpu", lambda: make_cpu_client(collectives), fail_quietly=False)
