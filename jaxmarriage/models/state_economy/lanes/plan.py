"""Choosing a schedule, and batches that fit in memory, for the devices on which a solve runs.

The choice is made as the solve is traced. It is no part of the model, so a saved model or a
checkpoint moves between a CPU and a GPU.
"""

import contextlib
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax

from jaxmarriage.core import InputError, suggest
from jaxmarriage.core.devices import memory
from jaxmarriage.core.transforms.sharding import device_count, running_on
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.schedule import entry_years, lane_capacity, tree_count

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


def make_plan(economy: Primitives) -> Plan:
    """The plan for the devices at hand. One that cannot fit is refused."""
    devices = running_on()
    plan, available = _plan(economy, devices), _available(devices)
    _require_room(economy, plan, available, f"each {devices[0].platform.upper()} device")
    return plan


def check_fits_somewhere(economy: Primitives) -> None:
    """Refuse an economy that no device here could solve. Which will be asked is not yet known."""
    devices = jax.local_devices()[:1]
    with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out.
        devices += jax.local_devices(backend="cpu")[:1]
    _require_room(economy, Plan(), max(map(memory.available_bytes, devices)), "this job")


def memory_needed(economy: Primitives) -> float:
    """About how many bytes a solve takes on the default device, from its largest arrays."""
    return _bytes(economy, _plan(economy, running_on()))


def _available(devices: list[Any]) -> float:
    sharing = len(devices) if devices[0].platform == "cpu" else 1
    return min(map(memory.available_bytes, devices)) / sharing


def _plan(economy: Primitives, devices: list[Any]) -> Plan:
    schedule, asked = _CHOSEN.value
    if schedule == "chain" or (schedule is None and devices[0].platform == "cpu"):
        return Plan()
    lane, trunk, results = _sizes(economy)
    trees, sharing = math.ceil(tree_count(economy) / device_count()), _sharing(economy)
    room = _SHARE * (min(_available(devices), 2.0**62) - results)

    def fit(size: float, most: int, taken: float = 0.0) -> int:
        return int(max(1, min(most, (room - taken) // size)))

    widest = math.ceil(min(_widest_wave(economy), _WIDEST) / sharing)
    each = math.ceil(asked / sharing) if asked else fit(lane, widest, trunk)
    trees = fit(each * lane + trunk, trees)
    return Plan(True, each * sharing, fit(trees * _LINEARISED * lane, each, trees * trunk), trees)


def _sharing(economy: Primitives) -> int:
    """The devices that share out one tree."""
    return device_count() if tree_count(economy) == 1 else 1


def _widest_wave(economy: Primitives) -> int:
    """The most lanes in a wave, under any calendar of reforms that come unannounced."""
    states, later = len(economy.places) // tree_count(economy), economy.ages - 1
    entering = economy.last_year - economy.steady_year
    return max(1 + min(states, 2) * entering, (1 + states) * later)


def _sizes(economy: Primitives) -> tuple[float, float, float]:
    """The bytes of one lane at work, of a whole trunk's people, and of all the results."""
    e, couples = economy, SINGLE_TYPES * economy.match_nodes
    points = e.asset_nodes * e.wage_nodes * (e.wage_nodes + 1)
    pairs, types = (4 * e.meeting_nodes) ** 2, couples + SINGLE_TYPES
    stored = (
        points * (couples + 32)
        + pairs
        + couples**2
        + types * (12 * e.asset_nodes + 2 * e.cash_nodes)
    )
    working = 8 * points * couples + 8 * pairs * e.match_nodes + 2 * types * e.asset_nodes**2
    cohorts, pools, totals = (
        len(entry_years(e)),
        SINGLE_TYPES * e.meeting_nodes,
        40 + 2 * e.wage_nodes,
    )
    trunk = 2 * cohorts * (e.asset_nodes * (types + SINGLE_TYPES) + pools)
    results = tree_count(e) * lane_capacity(e) * (3 * pools + totals)
    results += len(e.places) * cohorts * totals
    return 8.0 * (e.ages * stored + working), 8.0 * e.ages * trunk, 8.0 * e.ages * results


def _bytes(economy: Primitives, plan: Plan) -> float:
    lane, trunk, results = _sizes(economy)
    if not plan.in_waves:
        return lane + results
    return plan.trees * (plan.lanes // _sharing(economy) * lane + trunk) + results


def _require_room(economy: Primitives, plan: Plan, available: float, holder: str) -> None:
    if (needed := _bytes(economy, plan)) <= available:
        return
    sizes = [f"{name} = {x}" for name, x in vars(economy).items() if name.endswith("_nodes")]
    how, remedy = "", "Use fewer nodes, states or years, or ask for more memory"
    if plan.in_waves:
        how = f", in waves of {plan.lanes} lanes,"
        remedy += '; or solve it on a CPU, with devices="cpu"'
        if _CHOSEN.value[1]:
            remedy = "Give scheduled() fewer lanes, or leave the number out"
    raise InputError(
        f"A solve with {', '.join(sizes)}{how} would take about {needed / 1e9:.3g} GB, and "
        f"{holder} has {available / 1e9:.3g} GB. {remedy}."
    )
