"""Float64, which importing this module switches on. No other global is touched."""

import jax

from jaxmarriage.core.devices.platforms import start_devices
from jaxmarriage.core.errors import PrecisionError

jax.config.update("jax_enable_x64", True)


def require_float64() -> None:
    """Refuse to compute if float32 was switched back on, or if JAX cannot start its devices."""
    start_devices()
    if not jax.config.read("jax_enable_x64"):
        raise PrecisionError(
            "jax_enable_x64 is False, so JAX would compute in float32, which cannot reach the "
            'solvers\' tolerances. Call jax.config.update("jax_enable_x64", True).'
        )
