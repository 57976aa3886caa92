"""Starting JAX on the platform that was asked for, or saying why it cannot be had."""

import functools
import logging
import os
import warnings

import jax

from jaxmarriage.core.devices.cores import split_cores
from jaxmarriage.core.errors import InputError

CUDA_REMEDY = (
    'Run pip install ".[cuda]" in the clone, or pip install "jax[cuda13]", on Linux with an NVIDIA '
    "driver. Check that nvidia-smi lists the card, that a cluster job asked for one, and that "
    "neither CUDA_VISIBLE_DEVICES nor JAX_PLATFORMS hides it."
)

_ON_CPU = "To run on the CPU, set JAX_PLATFORMS=cpu."
_GPUS = {"gpu", "cuda", "rocm"}
_ALLOTTED = ("SLURM_STEP_GPUS", "SLURM_JOB_GPUS", "SLURM_GPUS_ON_NODE", "CUDA_VISIBLE_DEVICES")


def chosen_platforms() -> str:
    """The value of `JAX_PLATFORMS`, or of the option that it sets."""
    return jax.config.jax_platforms or ""  # pyright: ignore[reportAttributeAccessIssue]


def hide_accelerators() -> None:
    """Keep this process to the CPU. It has an effect only before JAX starts."""
    jax.config.update("jax_platforms", "cpu")


@functools.cache
def start_devices() -> None:
    """Start JAX. Refuse if it cannot, and warn if it takes the CPU where a GPU was meant."""
    signs = [*startup_failures(), *_signs_of_gpu()]
    if signs and jax.default_backend() == "cpu" and chosen_platforms() != "cpu":
        warnings.warn(
            f"JAX finds no GPU, so this runs on the CPU ({'; '.join(signs)}). {CUDA_REMEDY} "
            f"{_ON_CPU}",
            stacklevel=2,
        )


@functools.cache
def startup_failures() -> tuple[str, ...]:
    """Start JAX, or refuse. Return what any plugin that failed had to say."""
    split_cores()
    reasons: list[str] = []

    def without_trace(record: logging.LogRecord) -> bool:
        if record.exc_info:  # A plugin that finds no card logs a stack trace, and JAX goes on.
            reasons.append(_first_line(record.exc_info[1]))
        return not record.exc_info

    logger = logging.getLogger(jax.devices.__module__)
    logger.addFilter(without_trace)
    try:
        jax.default_backend()
    except (RuntimeError, AssertionError) as error:  # JAX asserts that some platform started.
        raise InputError(_refusal([*reasons, _first_line(error)])) from None
    finally:
        logger.removeFilter(without_trace)
    return tuple(reasons)


def _refusal(reasons: list[str]) -> str:
    chosen, said = chosen_platforms(), "; ".join(filter(None, reasons))
    cause = f" ({said})" if said else ""
    if _GPUS.intersection(chosen.split(",")):
        return f"JAX_PLATFORMS = {chosen!r}, but JAX finds no GPU{cause}. {CUDA_REMEDY} {_ON_CPU}"
    if chosen:
        return f"JAX could not start with JAX_PLATFORMS = {chosen!r}{cause}. Correct or unset it."
    return f"JAX could not start its devices{cause}. For a GPU: {CUDA_REMEDY} {_ON_CPU}"


def _signs_of_gpu() -> list[str]:
    """The first of the settings which show that this process was meant to have a GPU."""
    if _GPUS.intersection(chosen_platforms().split(",")):
        return [f"JAX_PLATFORMS = {chosen_platforms()!r}"]
    values = {name: os.environ.get(name) for name in _ALLOTTED}
    if values["CUDA_VISIBLE_DEVICES"] in ("", "-1", "NoDevFiles"):  # Hidden on purpose.
        return []
    if values["SLURM_GPUS_ON_NODE"] == "0":
        return []
    return [f"{name} = {value!r}" for name, value in values.items() if value][:1]


def _first_line(error: BaseException | None) -> str:
    return str(error).strip().partition("\n")[0]
