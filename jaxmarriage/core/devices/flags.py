"""Adding to `XLA_FLAGS`, where a flag that XLA does not know ends the process."""

import functools
import os
import subprocess
import sys

import jaxlib.version

_PATIENCE = (
    "--xla_cpu_collective_call_warn_stuck_timeout_seconds",
    "--xla_cpu_collective_call_terminate_timeout_seconds",
    "--xla_cpu_collective_timeout_seconds",
)
"""XLA aborts when one CPU device waits 40 s for another, which a long solve can exceed."""

_CHECKED_UP_TO = (0, 12, 1)
"""The newest jaxlib that is known to take them all. A later one is asked, which takes a second."""

_TRIAL = """
import contextlib
with contextlib.suppress(ImportError):
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import jax
jax.devices()
"""


def wait_patiently() -> None:
    """Let CPU devices wait a day for one another. It has an effect only before JAX starts."""
    present = os.environ.get("XLA_FLAGS", "")
    more = [f"{flag}=86400" for flag in _PATIENCE if flag not in present]
    if more and jaxlib.version.__version_info__ > _CHECKED_UP_TO and not _accepts(*more):
        more = [flag for flag in more if _accepts(flag)]
    os.environ["XLA_FLAGS"] = " ".join([*present.split(), *more])


@functools.cache
def _accepts(*flags: str) -> bool:
    """Whether XLA starts with these flags, in a process that can be spared."""
    environment = os.environ | {"XLA_FLAGS": " ".join(flags), "JAX_PLATFORMS": "cpu"}
    try:
        trial = subprocess.run([sys.executable, "-c", _TRIAL], env=environment, capture_output=True)
    except OSError:
        return False
    return trial.returncode == 0
