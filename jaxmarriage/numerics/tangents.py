"""Pushing a batch of tangents through a function one at a time.

`jax.jacfwd` adds an axis of tangents to every intermediate array. Where those arrays are large,
the batch falls out of the cache and its memory grows with the number of parameters. Here the
function is linearised once, and the batch is a loop over that linear map.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.core
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxmarriage.numerics.closures import hoist

T = TypeVar("T")


def tangents_in_turn(function: Callable[[], T]) -> T:
    """Return `function()`, a pytree of float arrays, with a forward Jacobian that loops.

    Derivatives are taken in whatever the function closes over. Their values do not change, in any
    mode or order.
    """
    traced = hoist(function)
    return jax.tree.unflatten(traced.output, _call(traced.jaxpr, traced.constants))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _call(jaxpr: Any, inputs: list[Array]) -> list[Array]:
    return jax.core.eval_jaxpr(jaxpr, inputs)


def _call_jvp(jaxpr: Any, primals: tuple, tangents: tuple) -> tuple[list[Array], list[Array]]:
    (inputs,), (changes,) = primals, tangents
    moving = {i: x for i, x in enumerate(changes) if type(x) is not SymbolicZero}

    def shifted(new: dict[int, Array]) -> list[Array]:
        return jax.core.eval_jaxpr(jaxpr, [new.get(i, x) for i, x in enumerate(inputs)])

    outputs, linear = jax.linearize(shifted, {i: inputs[i] for i in moving})
    traced = hoist(linear, moving)
    return outputs, _linear_map.bind(*traced.constants, *moving.values(), jaxpr=traced.jaxpr)


_call.defjvp(_call_jvp, symbolic_zeros=True)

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

    def linear(new: dict[int, Array]) -> dict[int, Array]:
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
