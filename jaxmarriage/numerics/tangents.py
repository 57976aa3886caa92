"""Pushing a batch of tangents through a linear map one at a time.

`jax.jacfwd` adds an axis of tangents to every intermediate array. Where those arrays are large,
the batch falls out of the cache and its memory grows with the number of parameters. Here the
batch is a loop instead.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.core
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxmarriage.numerics.closures import hoist

T = TypeVar("T")


def in_turn(linear: Callable[..., T], *tangents: PyTree) -> T:
    """Return `linear(*tangents)`, which `vmap` turns into a loop if only the tangents vary.

    The function must be linear in its arguments. No value or derivative changes.
    """
    traced = hoist(linear, *tangents)
    outputs = _linear_map.bind(*traced.constants, *jax.tree.leaves(tangents), jaxpr=traced.jaxpr)
    return jax.tree.unflatten(traced.output, outputs)


# The operands are the map's coefficients, followed by the tangents in which it is linear.
_linear_map = Primitive("linear_map")
_linear_map.multiple_results = True


def _apply(*operands: Array, jaxpr: Any) -> list[Array]:
    split = len(jaxpr.constvars)
    return jax.core.eval_jaxpr(jaxpr, operands[:split], *operands[split:])


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, jaxpr: Any) -> tuple:
    apply = partial(_apply, jaxpr=jaxpr)
    if any(axis is not None for axis in axes[: len(jaxpr.constvars)]):
        outputs = jax.vmap(apply, tuple(axes))(*operands)
    else:
        batch = {
            i: jnp.moveaxis(operands[i], axis, 0) for i, axis in enumerate(axes) if axis is not None
        }
        outputs = jax.lax.map(
            lambda x: apply(*(x.get(i, y) for i, y in enumerate(operands))), batch
        )
    return outputs, [0] * len(outputs)


def _differentiate(operands: Sequence[Array], changes: Sequence[Any], *, jaxpr: Any) -> tuple:
    moving = {i: x for i, x in enumerate(changes) if type(x) is not ad.Zero}

    def shifted(new: dict[int, Array]) -> list[Array]:
        return _apply(*(new.get(i, x) for i, x in enumerate(operands)), jaxpr=jaxpr)

    return jax.jvp(shifted, ({i: operands[i] for i in moving},), (moving,))


def _transpose(cotangents: Sequence[Any], *operands: Any, jaxpr: Any) -> list[Array | None]:
    unknown = {i: x.aval for i, x in enumerate(operands) if ad.is_undefined_primal(x)}
    used = {i: x for i, x in enumerate(cotangents) if type(x) is not ad.Zero}

    def linear(new: dict[int, Any]) -> dict[int, Array]:
        outputs = _apply(*(new.get(i, x) for i, x in enumerate(operands)), jaxpr=jaxpr)
        return {i: outputs[i] for i in used}

    (pulled,) = jax.linear_transpose(linear, unknown)(used)
    return [pulled.get(i) for i in range(len(operands))]


_linear_map.def_impl(_apply)
_linear_map.def_abstract_eval(lambda *_, jaxpr: [output.aval for output in jaxpr.outvars])
mlir.register_lowering(_linear_map, mlir.lower_fun(_apply))
batching.primitive_batchers[_linear_map] = _batch
ad.primitive_jvps[_linear_map] = _differentiate
ad.primitive_transposes[_linear_map] = _transpose
