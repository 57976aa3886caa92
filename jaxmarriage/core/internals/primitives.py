"""Defining a JAX primitive."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.extend.core import Primitive
from jax.interpreters import batching

Axes = Sequence[int | None]


def define_batching(primitive: Primitive, rule: Callable[..., tuple]) -> None:
    """Let `vmap` call `rule(operands, axes, **options)` when some operand is batched."""

    def batch(_: Any, operands: Sequence[Any], axes: Axes, **options: Any) -> tuple:
        if any(axis is not None for axis in axes):
            return rule(operands, axes, **options)
        results = primitive.bind(*operands, **options)
        return results, [None] * len(results)

    batching.fancy_primitive_batchers[primitive] = batch
