"""Compiling functions of models, and telling eager calls from traced ones."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.core
import numpy as np
from jaxtyping import PyTree

T = TypeVar("T")
_ARRAYS = (jax.Array, np.ndarray, np.generic)


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is inside `jit`, `vmap`, `grad` or another transformation."""
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, jax.tree.leaves(tree))))


def stop_gradient(tree: T) -> T:
    """Stop derivatives through the array leaves, and leave other leaves alone."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, tree)


def compiled(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` under `jit`, with every leaf that is not an array held static.

    This is `equinox.filter_jit` for functions that return only arrays. It spares that wrapper's
    work on the outputs, which is a large part of a solve that takes under a millisecond.
    """
    return _program(function, *_split(arguments))


def shapes(function: Callable[..., T], *arguments: Any) -> T:
    """The shapes that `compiled` would return, from a cached trace and with no compilation."""
    return _program.eval_shape(function, *_split(arguments))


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


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _program(function: Callable[..., T], structure: Any, others: tuple, arrays: list) -> T:
    leaves = [
        other if array is None else array for array, other in zip(arrays, others, strict=True)
    ]
    return function(*jax.tree.unflatten(structure, leaves))
