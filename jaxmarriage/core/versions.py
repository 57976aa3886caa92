"""The releases of JAX that the package runs on. Importing this module refuses any other."""

import importlib
import re

import jax

OLDEST, NEWEST_TESTED = "0.10.2", "0.12.1"
_INTERNALS = ("closures", "derivatives", "linear_maps", "mesh_types", "traces")


def require_supported(version: str) -> None:
    """Refuse a JAX that is too old, or a newer one that has lost a part that we use."""
    if _numbers(version) < _numbers(OLDEST):
        raise ImportError(
            f"jaxmarriage needs JAX {OLDEST} or later, and this Python has {version}. "
            f'Run pip install --upgrade "jax>={OLDEST}".'
        ) from None
    try:
        for name in _INTERNALS:
            importlib.import_module(f"jaxmarriage.core.internals.{name}")
    except (ImportError, AttributeError) as error:
        if _numbers(version) <= _numbers(NEWEST_TESTED):
            raise
        raise ImportError(
            f"jaxmarriage cannot load under JAX {version} ({error}). Upgrade jaxmarriage and "
            f'Equinox, or run pip install "jax=={NEWEST_TESTED}".'
        ) from None


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


require_supported(jax.__version__)
