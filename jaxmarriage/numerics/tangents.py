"""Ways to push a batch of tangents through a linear map, in place of `vmap`'s.

`jax.jacfwd` adds a first axis of tangents to every intermediate array. Where those arrays are
large, the batch falls out of the cache, and `in_turn` makes it a loop instead. Where they are
small and full of look-ups, `side_by_side` makes it their last axis. Where the map reads fewer
numbers than the batch has members, `through_few` finds its matrix.

Reverse mode stores only what such a map closes over, and repeats any work that it does on that.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array, PyTree

from jaxmarriage.numerics.batch_last import batch_last, batched_outputs
from jaxmarriage.numerics.closures import hoist

T = TypeVar("T")


def in_turn(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Return `linear(*tangents)`, which `vmap` turns into a loop if only the tangents vary.

    The function must be linear in its arguments. No value or derivative changes.
    """
    return _bind(_loop, linear, tangents)


def side_by_side(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Like `in_turn`, but `vmap` runs the batch at once, as the last axis of every array."""
    return _bind(_last_axis, linear, tangents)


def through_few(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Like `side_by_side`, for a map that reads few numbers.

    If the batch is larger than that, `vmap` builds the map's matrix and multiplies by it.
    """
    return _bind(_by_matrix, linear, tangents)


def moving_part(function: Callable[..., T], arguments: tuple, changes: tuple) -> T:
    """The change in `function(*arguments)`. Leaves whose change is None cost nothing."""
    moving = jax.tree.map(lambda x: x is not None, changes, is_leaf=lambda x: x is None)
    live, fixed = eqx.partition(arguments, moving)
    return jax.jvp(lambda x: function(*eqx.combine(x, fixed)), (live,), (changes,))[1]


def _bind(strategy: Callable[..., tuple], linear: Callable[..., T], tangents: tuple) -> T:
    traced = hoist(linear, *tangents)
    # Nothing outside can see into the primitive, so unused coefficients are dropped here.
    count = len(traced.jaxpr.outvars)
    jaxpr, *used = partial_eval.dce_jaxpr_consts(traced.jaxpr, [True] * count)
    operands = map(itertools.compress, (traced.constants, jax.tree.leaves(tangents)), used)
    outputs = _linear_map.bind(*itertools.chain(*operands), jaxpr=jaxpr, strategy=strategy)
    return jax.tree.unflatten(traced.output, outputs)


# The operands are the map's coefficients, followed by the tangents in which it is linear.
_linear_map = Primitive("linear_map")
_linear_map.multiple_results = True


def _apply(*operands: Array, jaxpr: Any, **_: Any) -> list[Array]:
    split = len(jaxpr.constvars)
    return jax.core.eval_jaxpr(jaxpr, operands[:split], *operands[split:])


Axes = Sequence[int | None]


def _batch(operands: Sequence[Array], axes: Axes, *, jaxpr: Any, strategy: Any) -> tuple:
    split = len(jaxpr.constvars)
    if all(axis is None for axis in axes[:split]):
        return strategy(operands, axes, jaxpr)
    batched = partial(jax.vmap(partial(_apply, jaxpr=jaxpr), tuple(axes)), *operands[:split])
    outputs = _rebind(strategy, batched, tuple(operands[split:]))
    return outputs, [0] * len(outputs)


def _rebind(strategy: Callable[..., tuple], linear: Callable[..., T], tangents: tuple) -> T:
    """A transformed map keeps its strategy, unless that is a loop, which would serialise it."""
    return linear(*tangents) if strategy is _loop else _bind(strategy, linear, tangents)


def _loop(operands: Sequence[Array], axes: Axes, jaxpr: Any) -> tuple:
    batch = {
        i: jnp.moveaxis(operands[i], axis, 0) for i, axis in enumerate(axes) if axis is not None
    }
    outputs = jax.lax.map(
        lambda x: _apply(*(x.get(i, y) for i, y in enumerate(operands)), jaxpr=jaxpr), batch
    )
    return outputs, [0] * len(outputs)


def _last_axis(operands: Sequence[Array], axes: Axes, jaxpr: Any) -> tuple:
    split, batched = len(jaxpr.constvars), [axis is not None for axis in axes]
    moved = [
        x if axis is None else jnp.moveaxis(x, axis, -1)
        for x, axis in zip(operands, axes, strict=True)
    ]
    outputs = batch_last(ClosedJaxpr(jaxpr, moved[:split]), moved[split:], batched[split:])
    flags = batched_outputs(jaxpr, batched[split:])
    return outputs, [x.ndim - 1 if flag else None for x, flag in zip(outputs, flags, strict=True)]


def _by_matrix(operands: Sequence[Array], axes: Axes, jaxpr: Any) -> tuple:
    split = len(jaxpr.constvars)
    given = [axis for axis in axes[split:] if axis is not None]
    if len(given) < len(axes) - split:
        return _last_axis(operands, axes, jaxpr)
    tangents = [jnp.moveaxis(x, axis, -1) for x, axis in zip(operands[split:], given, strict=True)]
    rows = [x.reshape(-1, x.shape[-1]) for x in tangents]
    weights = jnp.concatenate(rows)
    if len(weights) >= weights.shape[1]:
        return _last_axis(operands, axes, jaxpr)
    units = np.split(np.eye(len(weights)), np.cumsum([len(x) for x in rows[:-1]]))
    units = [jnp.reshape(x, (*y.shape[:-1], -1)) for x, y in zip(units, tangents, strict=True)]
    last = [*axes[:split], *(x.ndim - 1 for x in units)]
    outputs, axes = _last_axis([*operands[:split], *units], last, jaxpr)
    return [x if axis is None else x @ weights for x, axis in zip(outputs, axes, strict=True)], axes


def _differentiate(
    operands: Sequence[Array], changes: Sequence[Any], *, jaxpr: Any, strategy: Any
) -> tuple:
    moving = {i: x for i, x in enumerate(changes) if type(x) is not ad.Zero}

    def shifted(new: dict[int, Array]) -> list[Array]:
        return _apply(*(new.get(i, x) for i, x in enumerate(operands)), jaxpr=jaxpr)

    def both(moving: dict[int, Array]) -> tuple:
        return jax.jvp(shifted, ({i: operands[i] for i in moving},), (moving,))

    if strategy is _loop or min(moving) < len(jaxpr.constvars):
        return both(moving)
    results = _linear_map.bind(*operands, jaxpr=jaxpr, strategy=strategy)
    return results, _bind(strategy, lambda moving: both(moving)[1], (moving,))


def _transpose(
    cotangents: Sequence[Any], *operands: Any, jaxpr: Any, **_: Any
) -> list[Array | None]:
    unknown = {i: x.aval for i, x in enumerate(operands) if ad.is_undefined_primal(x)}
    used = {i: x for i, x in enumerate(cotangents) if type(x) is not ad.Zero}

    def linear(new: dict[int, Any]) -> dict[int, Array]:
        outputs = _apply(*(new.get(i, x) for i, x in enumerate(operands)), jaxpr=jaxpr)
        return {i: outputs[i] for i in used}

    (pulled,) = jax.linear_transpose(linear, unknown)(used)
    return [pulled.get(i) for i in range(len(operands))]


_linear_map.def_impl(_apply)
_linear_map.def_abstract_eval(lambda *_, jaxpr, **__: [output.aval for output in jaxpr.outvars])
mlir.register_lowering(_linear_map, mlir.lower_fun(_apply))
batching.primitive_batchers[_linear_map] = _batch
ad.primitive_jvps[_linear_map] = _differentiate
ad.primitive_transposes[_linear_map] = _transpose
