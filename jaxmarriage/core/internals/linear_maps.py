"""Two ways to push a batch of tangents through a linear map, in place of `vmap`'s.

`jax.jacfwd` adds an axis of tangents to every intermediate array. Where those arrays are large, the
batch falls out of the cache, and `in_turn` makes it a loop instead. Where the map reads fewer
numbers than the batch has members, `through_few` finds its matrix. JAX's `custom_vmap` could say
the same, but has no reverse mode, so this is a primitive.

Reverse mode stores only what such a map closes over, and repeats any work that it does on that.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir, partial_eval
from jaxtyping import Array, PyTree

from jaxmarriage.core.internals.closures import hoist
from jaxmarriage.core.internals.primitives import Axes, define_batching

T = TypeVar("T")


def in_turn(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Return `linear(*tangents)`, which `vmap` turns into a loop if only the tangents vary.

    The function must be linear in its arguments. No value or derivative changes.
    """
    return _bind(_loop, linear, tangents)


def through_few(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Like `in_turn`, for a map that reads few numbers.

    If the batch is larger than that, `vmap` builds the map's matrix and multiplies by it.
    """
    return _bind(_by_matrix, linear, tangents)


class _Map(NamedTuple):
    """A program whose first `split` inputs are coefficients, and the rest tangents."""

    program: Any
    split: int
    strategy: Callable[["_Map", Sequence[Array], Axes], tuple]

    def __call__(self, *operands: Array) -> list[Array]:
        return jax.core.eval_jaxpr(self.program, (), *operands)

    def changed(self, operands: Sequence[Array], new: dict[int, Array]) -> list[Array]:
        return self(*(new.get(i, x) for i, x in enumerate(operands)))


def _bind(strategy: Callable[..., tuple], linear: Callable[..., T], tangents: tuple) -> T:
    traced = hoist(linear, *tangents)
    # Nothing outside can see into the primitive, so unused inputs are dropped here.
    program, used = partial_eval.dce_jaxpr(traced.jaxpr, [True] * traced.output.num_leaves)
    operands = itertools.compress([*traced.constants, *jax.tree.leaves(tangents)], used)
    mapping = _Map(program, sum(used[: len(traced.constants)]), strategy)
    return jax.tree.unflatten(traced.output, _linear_map.bind(*operands, mapping=mapping))


def _batch(operands: Sequence[Array], axes: Axes, *, mapping: _Map) -> tuple:
    split = mapping.split
    if all(axis is None for axis in axes[:split]):
        return mapping.strategy(mapping, operands, axes)
    batched = partial(jax.vmap(mapping, tuple(axes)), *operands[:split])
    if mapping.strategy is _loop:  # It would serialise the batch.
        outputs = batched(*operands[split:])
    else:
        outputs = _bind(mapping.strategy, batched, tuple(operands[split:]))
    return outputs, [0] * len(outputs)


def _loop(mapping: _Map, operands: Sequence[Array], axes: Axes) -> tuple:
    batch = {
        i: jnp.moveaxis(operands[i], axis, 0) for i, axis in enumerate(axes) if axis is not None
    }
    outputs = jax.lax.map(partial(mapping.changed, operands), batch)
    return outputs, [0] * len(outputs)


def _by_matrix(mapping: _Map, operands: Sequence[Array], axes: Axes) -> tuple:
    split = mapping.split
    given = [(x, axis) for x, axis in zip(operands, axes, strict=True) if axis is not None]
    columns = given[0][0].shape[given[0][1]]
    if len(given) < len(axes) - split or sum(x.size for x, _ in given) >= columns**2:
        outputs = jax.vmap(mapping, tuple(axes), -1)(*operands)
    else:
        tangents = [jnp.moveaxis(x, axis, -1) for x, axis in given]
        rows = [x.reshape(-1, columns) for x in tangents]
        weights = jnp.concatenate(rows)
        units = np.split(np.eye(len(weights)), np.cumsum([len(x) for x in rows[:-1]]))
        units = [jnp.reshape(x, (*y.shape[:-1], -1)) for x, y in zip(units, tangents, strict=True)]
        matrices = jax.vmap(partial(mapping, *operands[:split]), -1, -1)(*units)
        outputs = [x @ weights for x in matrices]
    return outputs, [x.ndim - 1 for x in outputs]


def _differentiate(operands: Sequence[Array], changes: Sequence[Any], *, mapping: _Map) -> tuple:
    moving = {i: x for i, x in enumerate(changes) if type(x) is not ad.Zero}

    def both(moving: dict[int, Array]) -> tuple:
        point = {i: operands[i] for i in moving}
        return jax.jvp(partial(mapping.changed, operands), (point,), (moving,))

    if mapping.strategy is _loop or min(moving) < mapping.split:
        return both(moving)
    results = _linear_map.bind(*operands, mapping=mapping)
    return results, _bind(mapping.strategy, lambda moving: both(moving)[1], (moving,))


def _transpose(cotangents: Sequence[Any], *operands: Any, mapping: _Map) -> list[Array | None]:
    unknown = {i: x.aval for i, x in enumerate(operands) if ad.is_undefined_primal(x)}
    used = {i: x for i, x in enumerate(cotangents) if type(x) is not ad.Zero}

    def linear(new: dict[int, Any]) -> dict[int, Array]:
        outputs = mapping.changed(operands, new)
        return {i: outputs[i] for i in used}

    (pulled,) = jax.linear_transpose(linear, unknown)(used)
    return [pulled.get(i) for i in range(len(operands))]


def _apply(*operands: Array, mapping: _Map) -> list[Array]:
    return mapping(*operands)


_linear_map = Primitive("linear_map")
_linear_map.multiple_results = True
_linear_map.def_impl(_apply)
_linear_map.def_abstract_eval(lambda *_, mapping: [x.aval for x in mapping.program.outvars])
mlir.register_lowering(_linear_map, mlir.lower_fun(_apply))
define_batching(_linear_map, _batch)
ad.primitive_jvps[_linear_map] = _differentiate
ad.primitive_transposes[_linear_map] = _transpose
