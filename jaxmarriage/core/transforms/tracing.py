"""Compiling functions of models, and telling eager calls from traced ones."""

import contextlib
import functools
import os
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxmarriage.core.devices.memory import raise_explained
from jaxmarriage.core.internals.traces import is_eager, unvmap_any
from jaxmarriage.core.transforms import edits

T = TypeVar("T")
_ARRAYS = (jax.Array, np.ndarray, np.generic)

_WIDE = {"xla_cpu_prefer_vector_width": 512}
CPU_OPTIONS: dict[str, dict[str, Any]] = {
    "quick": {**_WIDE, "xla_cpu_use_fusion_emitters": False},
    "large": _WIDE,
    "many": {
        **_WIDE,
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_multi_thread_eigen": False,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    },
}
"""XLA options for eager calls on a CPU, by the `_kernels` of a model's class.

The default, "quick", takes JAX 0.10's older emitters, which compile in about half the time and
memory. "large" and "many" keep the newer, which run faster. Millions of small kernels also stay on
one thread, since handing them over costs more than it saves. `XLA_FLAGS` overrides any option, and
one that this XLA does not know is left out.
"""


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is inside `jit`, `vmap`, `grad` or another transformation."""
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, jax.tree.leaves(tree))))


def stop_gradient(tree: T) -> T:
    """Stop derivatives through the array leaves, and leave other leaves alone."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, tree)


def split_moving(tree: T, changes: T) -> tuple[T, T]:
    """The leaves that have a change, and those whose change is None."""
    moving = jax.tree.map(lambda x: x is not None, changes, is_leaf=lambda x: x is None)
    return eqx.partition(tree, moving)


def where(condition: Bool[Array, "..."], yes: T, no: T) -> T:
    """`jnp.where`, leaf by leaf."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), yes, no)


def if_needed(needed: Bool[Array, ""], compute: Callable[[], T], first: PyTree = None) -> T:
    """`compute()`, or zeros and no work if no member of the batch needs it.

    With `first`, it returns a pair, whose first part is then that and not zeros.
    """
    compute = jax.jit(compute, inline=True)
    kinds: Any = jax.eval_shape(compute)

    def skip() -> Any:
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), kinds)
        return blank if first is None else (first, blank[1])

    return jax.lax.cond(unvmap_any(needed), compute, skip)


def moving_part(function: Callable[..., T], arguments: tuple, changes: tuple) -> T:
    """The change in `function(*arguments)`. Leaves whose change is None cost nothing."""
    live, fixed = split_moving(arguments, changes)
    return jax.jvp(lambda x: function(*eqx.combine(x, fixed)), (live,), (changes,))[1]


def compiled(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` under `jit`, with every leaf that is not an array held static.

    This is `equinox.filter_jit` for functions that return only arrays. It spares that wrapper's
    work on the outputs, which is a large part of a solve that takes under a millisecond.

    Only a call outside every transformation takes compiler options, which JAX refuses to an inner
    `jit`.
    """
    structure, others, arrays = _split(arguments)
    kernels = _kernels(structure) if is_eager() else None
    try:
        with _program(structure, others, kernels) as (program, others):
            return program(function, structure, others, arrays)
    except jax.errors.JaxRuntimeError as error:
        raise_explained(error)


def shapes(function: Callable[..., T], *arguments: Any) -> T:
    """The shapes that `compiled` would return, from a cached trace and with no compilation."""
    structure, others, arrays = _split(arguments)
    with _program(structure, others, None) as (program, others):
        return program.eval_shape(function, structure, others, arrays)


def _split(arguments: tuple) -> tuple[Any, tuple, list]:
    leaves, structure = jax.tree.flatten(arguments)
    if all(map(_is_array_type, set(map(type, leaves)))):
        return structure, (None,) * len(leaves), leaves
    arrays = [leaf if isinstance(leaf, _ARRAYS) else None for leaf in leaves]
    others = tuple(None if isinstance(leaf, _ARRAYS) else leaf for leaf in leaves)
    return structure, others, arrays


@functools.cache
def _is_array_type(kind: type) -> bool:
    return issubclass(kind, (*_ARRAYS, jax.core.Tracer))


@contextlib.contextmanager
def _program(structure: Any, others: tuple, kernels: str | None) -> Iterator[tuple[Any, tuple]]:
    """The `jit` to call and its static leaves, under the present edition of any code of a user's.

    Programs hold a user's functions weakly and end with them, so a loop over lambdas leaks nothing.
    """
    own = [x for x in filter(callable, others) if edits.is_own(x) and _can_be_weak(x)]
    key = tuple(_Weak(x, _forget) for x in own)
    if own:
        others = tuple(_Weak(x) if any(x is y for y in own) else x for x in others)
    if key not in _PROGRAMS:
        _PROGRAMS[key] = _new_programs()
    roots = (*_own_code(structure), *own)
    with edits.current(roots) if roots else contextlib.nullcontext():
        yield _PROGRAMS[key](kernels), others


class _Weak(weakref.ref):
    """A static leaf that a cache does not keep alive."""


_PROGRAMS: dict[tuple[_Weak, ...], Callable[[str | None], Any]] = {}


def _can_be_weak(thing: Any) -> bool:
    return type(thing).__weakrefoffset__ != 0


def _forget(dead: _Weak, programs: dict = _PROGRAMS) -> None:
    for key in [key for key in list(programs) if any(x is dead for x in key)]:
        programs.pop(key, None)


def _new_programs() -> Callable[[str | None], Any]:
    """A `jit` for each set of compiler options. All share the traces of the one that has none."""

    @functools.partial(jax.jit, static_argnums=(0, 1, 2))
    def program(function: Callable[..., T], structure: Any, others: tuple, arrays: list) -> T:
        edits.note_trace()
        given = (x() if isinstance(x, _Weak) else x for x in others)
        leaves = [x if array is None else array for array, x in zip(arrays, given, strict=True)]
        return function(*jax.tree.unflatten(structure, leaves))

    @functools.cache
    def with_options(kernels: str | None) -> Any:
        if kernels is None:
            return program
        options = _compiler_options(kernels)
        return jax.jit(lambda *x: program(*x), static_argnums=(0, 1, 2), compiler_options=options)

    return with_options


@functools.lru_cache(maxsize=512)
def _own_code(structure: Any) -> tuple[Any, ...]:
    """The user's own classes in a tree, and functions among its static fields."""
    kind, static = structure.node_data() or (None, None)
    found = [x for x in (kind, *_within(static)) if callable(x) and edits.is_own(x)]
    return (*found, *(x for child in structure.children() for x in _own_code(child)))


def _within(static: Any) -> Iterator[Any]:
    if isinstance(static, tuple | list):
        yield from (x for part in static for x in _within(part))
    else:
        yield static


@functools.lru_cache(maxsize=64)
def _kernels(structure: Any) -> str:
    def named(tree: Any) -> str | None:
        kind, _ = tree.node_data() or (None, None)
        return getattr(kind, "_kernels", None) or next(
            filter(None, map(named, tree.children())), None
        )

    return named(structure) or "quick"


@functools.cache
def _compiler_options(kernels: str) -> dict[str, Any]:
    """The options that apply here. XLA renames its options, so each is tried first."""
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = CPU_OPTIONS[kernels].items() if jax.default_backend() == "cpu" else ()
    return {name: value for name, value in wanted if name not in flags and _accepts(name, value)}


def _accepts(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda: ()).trace().lower().compile({option: value})
    except (RuntimeError, ValueError):
        return False
    return True
