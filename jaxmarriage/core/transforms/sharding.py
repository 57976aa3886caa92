"""Spreading a batch over the chosen devices.

A public verb opens `using(devices)` and calls `compiled_on_devices`. Inside that program, the
outermost batch that calls `sharded_map` or `sharded_blocks` takes all the devices, and whatever it
contains sees one.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

from jaxmarriage.core.devices import processes
from jaxmarriage.core.devices.choice import AXIS, Devices, find_mesh
from jaxmarriage.core.devices.cores import idle_cores
from jaxmarriage.core.internals.mesh_types import without_mesh
from jaxmarriage.core.internals.traces import is_eager
from jaxmarriage.core.transforms.tracing import compiled, is_traced

T = TypeVar("T")

_CHOSEN: contextvars.ContextVar[Mesh | None] = contextvars.ContextVar("chosen", default=None)

_TRACING = jax.make_user_context(None)
"""The mesh of the program being traced. JAX adds it to the key of every cached trace."""


@contextlib.contextmanager
def using(devices: Devices) -> Iterator[None]:
    """Choose the devices of the block's programs. None keeps an enclosing block's choice."""
    token = _CHOSEN.set(_CHOSEN.get() if devices is None else find_mesh(devices))
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def unasked(model: Any, more: float = 0.0) -> Devices:
    """Every core of the CPU, for an eager call on a model that gains by it and was given none.

    Each must have room for a few times a solve's arrays, and for `more` bytes.
    """
    wanted = getattr(model, "_spreads", False) and _CHOSEN.get() is None and is_eager()
    return idle_cores(lambda: 4 * model._memory_needed() + more) if wanted else None


def chosen_count() -> int:
    """The number of devices of the enclosing `using` block."""
    mesh = _CHOSEN.get()
    return 1 if mesh is None else mesh.size


def spans_processes() -> bool:
    """Whether the enclosing `using` block is shared with other processes."""
    mesh = _CHOSEN.get()
    return mesh is not None and mesh.is_multi_process


def compiled_on_devices(function: Callable[..., T], *arguments: Any, once: bool = False) -> T:
    """`compiled`, on the devices of the enclosing `using` block.

    Every device gets a copy of the arguments, so that one program serves wherever they were made;
    but within a process, it gets only its own rows of a part whose `_shared_out` is true.
    Results stay sharded within a process. Across processes, each gets the whole of them.
    With `once`, the arguments must be arrays, and the program is not kept.
    """
    mesh, call = _CHOSEN.get(), _compiled_once if once else compiled
    if mesh is None or _TRACING.value is not None or _is_inside_shard():
        return call(function, *arguments)
    arrays, others = eqx.partition(arguments, eqx.is_array)
    placed = eqx.combine(_copied_to(mesh, arrays), others)
    results = call(OnMesh(function, mesh, gather=mesh.is_multi_process), *placed)
    if mesh.is_multi_process and not is_traced(results):
        # GPUs may differ in the last bit, which would send the processes' searches apart.
        local = jax.tree.map(lambda x: x.addressable_data(0), results)
        return jax.tree.map(jnp.asarray, processes.broadcast(local))
    return results


def device_count() -> int:
    """While tracing, the devices that are free to use: 1 without a mesh, or inside a shard."""
    mesh = _TRACING.value
    return 1 if mesh is None or _is_inside_shard() else mesh.size


def running_on() -> list[Any]:
    """While tracing, this process's devices that the program is meant for."""
    if isinstance(mesh := _TRACING.value, Mesh):
        return mesh.local_devices
    default = jax.config.values["jax_default_device"]
    return [default] if isinstance(default, jax.Device) else jax.local_devices(backend=default)[:1]


def sharded_map(function: Callable[[PyTree], T], batch: PyTree) -> T:
    """Map over a leading axis of any length. Each device runs its members one after another."""
    return sharded_blocks(lambda block: jax.lax.map(function, block), batch)


def sharded_blocks(function: Callable[[PyTree], T], batch: PyTree) -> T:
    """Give each device an equal block of consecutive members, and join the results.

    Args:
        function: Maps a block to results with the same leading axis, treating members
            independently. If the devices divide the batch, a result may instead have one row for
            the block. It may close over traced arrays, which every device then holds.
        batch: Arrays with a common leading axis. Copies of the last member fill the last blocks.
    """
    size, count = len(jax.tree.leaves(batch)[0]), device_count()
    if count == 1 or size <= 1:
        return function(batch)
    split = PartitionSpec(AXIS)
    # Unchecked, since the check rejects every loop whose carry starts as a constant.
    on_each = jax.shard_map(
        function, mesh=_TRACING.value, in_specs=(split,), out_specs=split, check_vma=False
    )
    results = on_each(padded(batch, size + -size % count))
    return jax.tree.map(lambda x: x[:size], without_mesh(results))


def padded(batch: PyTree, size: int) -> PyTree:
    """Lengthen a batch with copies of its last member, which take no more steps than it does."""

    def lengthen(x: Array) -> Array:
        return jnp.concatenate([x, jnp.broadcast_to(x[-1:], (size - len(x), *x.shape[1:]))])

    return jax.tree.map(lambda x: x if len(x) == size else lengthen(x), batch)


def keeping_devices(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, with the devices that are free now even if it is traced later.

    A derivative rule needs this, since JAX may call it after the solve's own trace has ended.
    """
    return function if device_count() == 1 else OnMesh(function, _TRACING.value)


@dataclass(frozen=True)
class OnMesh(Generic[T]):
    """A function that is traced with a mesh. Equal ones share a compiled program."""

    function: Callable[..., T]
    mesh: Mesh
    gather: bool = False

    def __call__(self, *arguments: Any) -> T:
        with _TRACING(self.mesh):
            results = self.function(*without_mesh(arguments))
        if self.gather:
            return jax.lax.with_sharding_constraint(results, _everywhere(self.mesh))
        return results


def _compiled_once(function: Callable[..., T], *arrays: Any) -> T:
    return jax.jit(lambda *given: function(*given))(*arrays)


def _is_inside_shard() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def _everywhere(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def _copied_to(mesh: Mesh, arrays: PyTree) -> PyTree:
    def shared_out(part: Any) -> bool:
        return isinstance(part, tuple) and getattr(part, "_shared_out", False)

    def place(part: Any) -> Any:
        if not shared_out(part):
            return jax.device_put(part, _everywhere(mesh))
        rows = len(part[0]) + -len(part[0]) % mesh.size
        return jax.device_put(padded(part, rows), NamedSharding(mesh, PartitionSpec(AXIS)))

    if not mesh.is_multi_process:
        return jax.tree.map(place, arrays, is_leaf=shared_out)
    if is_traced((arrays, jnp.add(0, 0))):
        return arrays  # An enclosing `jit` may not close over an array that spans processes.

    def share(x: Any) -> Any:
        if _is_key(x):
            return jax.random.wrap_key_data(share(jax.random.key_data(x)), dtype=x.dtype)
        return jax.make_array_from_callback(x.shape, _everywhere(mesh), np.asarray(x).__getitem__)

    processes.require_same(
        jax.tree.map(lambda x: jax.random.key_data(x) if _is_key(x) else x, arrays)
    )
    return jax.tree.map(share, arrays)


def _is_key(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
