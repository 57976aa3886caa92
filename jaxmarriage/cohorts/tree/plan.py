"""Choosing a schedule, and batches that fit in memory, for the devices on which a solve runs.

The choice is made as the solve is traced. It is no part of the model, so a saved model or a
checkpoint moves between a CPU and a GPU.
"""

import contextlib
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax

from jaxmarriage.cohorts.tree.schedule import Frame
from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.devices import memory
from jaxmarriage.core.transforms.sharding import device_count, running_on

_SCHEDULES = ("chain", "waves")
_CHOSEN = jax.make_user_context((None, None))
"""What `scheduled` asked for. JAX adds it to the key of every cached trace."""

_WIDEST = 256
"""The seats in one tree's batch. Each wave of the US calendar fits, and an empty seat costs as
much as a full one. The calendar is data, so the batch cannot follow it."""
_SHARE = 0.5
"""The part of a device's limit that a batch may take, which leaves room for XLA's copies."""
_LINEARISED = 20
"""A lane's memory in reverse mode, over its estimate for a solve. XLA's own count gives 16."""


class Needs(NamedTuple):
    """An economy's memory, in bytes.

    Attributes:
        lane: One lane at work.
        seeds: The people and pools with which all the lanes of a tree begin.
        results: What is kept of all trees.
        sizes: The settings to quote if it does not fit.
    """

    lane: float
    seeds: float
    results: float
    sizes: str


@dataclass(frozen=True)
class Plan:
    """How a solve is run.

    Attributes:
        in_waves: Whether on the schedule of `waves.py`, or else of `chain.py`.
        lanes: The lanes of a tree that are solved side by side, on all devices together.
        linearised: Those that one device differentiates side by side.
        trees: The trees that one device solves side by side.
    """

    in_waves: bool = False
    lanes: int = 1
    linearised: int = 1
    trees: int = 1


@contextlib.contextmanager
def scheduled(schedule: str, lanes: int | None = None) -> Iterator[None]:
    """Solve the transitions of a block on one schedule, whatever the device.

    Without it, a CPU takes the chain and an accelerator the waves. The answers agree to the
    model's tolerance.

    Args:
        schedule: "chain", one lane at a time, or "waves", in a few large batches.
        lanes: For waves, the lanes in a batch. By default up to 256, as memory allows.
    """
    if schedule not in _SCHEDULES:
        hint = suggest(str(schedule), _SCHEDULES)
        raise InputError(f"schedule = {schedule!r} is unknown. {hint}")
    if lanes is not None and not (isinstance(lanes, numbers.Integral) and lanes > 0):
        raise InputError(f"lanes = {lanes!r} must be a positive whole number, or None.")
    if lanes is not None and schedule == "chain":
        raise InputError(f"lanes = {lanes} has no effect on the chain. Leave it out, or use waves.")
    with _CHOSEN((schedule, lanes and int(lanes))):
        yield


def make_plan(frame: Frame, needs: Needs) -> Plan:
    """The plan for the devices at hand. One that cannot fit is refused."""
    devices = running_on()
    plan, holder = _plan(frame, needs, devices), f"each {devices[0].platform.upper()} device"
    _require_room(frame, needs, plan, _available(devices), holder)
    return plan


def check_fits_somewhere(frame: Frame, needs: Needs) -> None:
    """Refuse an economy that no device here could solve. Which will be asked is not yet known."""
    devices = jax.local_devices()[:1]
    with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out.
        devices += jax.local_devices(backend="cpu")[:1]
    _require_room(frame, needs, Plan(), max(map(memory.available_bytes, devices)), "this job")


def bytes_needed(frame: Frame, needs: Needs) -> float:
    """About how many bytes a solve takes on the default device, from its largest arrays."""
    return _bytes(frame, needs, _plan(frame, needs, running_on()))


def _available(devices: list[Any]) -> float:
    sharing = len(devices) if devices[0].platform == "cpu" else 1
    return min(map(memory.available_bytes, devices)) / sharing


def _plan(frame: Frame, needs: Needs, devices: list[Any]) -> Plan:
    schedule, asked = _CHOSEN.value
    if schedule == "chain" or (schedule is None and devices[0].platform == "cpu"):
        return Plan()
    lane, seeds, results, _ = needs
    trees, sharing = math.ceil(frame.trees / device_count()), _sharing(frame)
    room = _SHARE * (min(_available(devices), 2.0**62) - results)

    def fit(size: float, most: int, taken: float = 0.0) -> int:
        return int(max(1, min(most, (room - taken) // size)))

    widest = math.ceil(min(_widest_wave(frame), _WIDEST) / sharing)
    each = math.ceil(asked / sharing) if asked else fit(lane, widest, seeds)
    trees = fit(each * lane + seeds, trees)
    return Plan(True, each * sharing, fit(trees * _LINEARISED * lane, each, trees * seeds), trees)


def _sharing(frame: Frame) -> int:
    """The devices that share out one tree."""
    return device_count() if frame.trees == 1 else 1


def _widest_wave(frame: Frame) -> int:
    """The most lanes in a wave, under any calendar of reforms that come unannounced."""
    entering = min(frame.regions, 2**frame.reforms) * (len(frame.path_years) - 1)
    branches = (1 + frame.regions * frame.reforms) * (frame.ages - 1)
    return max(1 + entering, branches)


def _bytes(frame: Frame, needs: Needs, plan: Plan) -> float:
    if not plan.in_waves:
        return needs.lane + needs.results
    return plan.trees * (plan.lanes // _sharing(frame) * needs.lane + needs.seeds) + needs.results


def _require_room(frame: Frame, needs: Needs, plan: Plan, available: float, holder: str) -> None:
    if (needed := _bytes(frame, needs, plan)) <= available:
        return
    how, remedy = "", "Use fewer nodes, states or years, or ask for more memory"
    if plan.in_waves:
        how = f", in waves of {plan.lanes} lanes,"
        remedy += '; or solve it on a CPU, with devices="cpu"'
        if _CHOSEN.value[1]:
            remedy = "Give scheduled() fewer lanes, or leave the number out"
    raise InputError(
        f"A solve with {needs.sizes}{how} would take about {needed / 1e9:.3g} GB, and "
        f"{holder} has {available / 1e9:.3g} GB. {remedy}."
    )
