"""A derivative rule that holds in every order, inside loops too.

`jax.custom_jvp` is not enough for a value whose own computation has no derivative, such as a
root. Reverse mode through `lax.scan` or `lax.map` replaces a custom rule by the plain function,
so a Hessian taken around the loop silently loses terms. A primitive is never replaced.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array, PyTree

from jaxmarriage.core.internals.primitives import define_batching

T = TypeVar("T")
_FlatRule = Callable[[Sequence[Array], dict[int, Array]], list[Array]]


def with_derivative(rule: Callable[[T, PyTree, PyTree], T], value: T, inputs: PyTree) -> T:
    """Return `value`, with the derivative in `inputs` that `rule` gives.

    Args:
        rule: `rule(value, inputs, changes)` is the change in the value, linear in `changes`.
            These are shaped like `inputs`, with None for leaves that do not move. The rule must
            not close over traced arrays, and is itself differentiated for higher orders.
        value: A pytree of float arrays. Its own derivatives are ignored.
        inputs: Any pytree.
    """
    values, value_structure = jax.tree.flatten(jax.lax.stop_gradient(value))
    leaves, structure = jax.tree.flatten(inputs)
    places = [i for i, leaf in enumerate(leaves) if eqx.is_array(leaf)]
    others = [None if eqx.is_array(leaf) else leaf for leaf in leaves]
    count = len(values)

    def flat_rule(operands: Sequence[Array], changes: dict[int, Array]) -> list[Array]:
        given: list[Any] = list(others)
        moved: list[Any] = [None] * len(others)
        for number, place in enumerate(places, start=count):
            given[place], moved[place] = operands[number], changes.get(number)
        current = jax.tree.unflatten(value_structure, operands[:count])
        return jax.tree.leaves(
            rule(current, structure.unflatten(given), structure.unflatten(moved))
        )

    results = _attach.bind(*values, *(leaves[i] for i in places), rule=flat_rule, count=count)
    return jax.tree.unflatten(value_structure, results)


def _values(*operands: Any, rule: _FlatRule, count: int) -> list[Any]:
    return list(operands[:count])


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, rule: _FlatRule, count: int) -> Any:
    values = _attach.bind(*operands, rule=rule, count=count)
    changes = {i: x for i, x in enumerate(tangents) if i >= count and not isinstance(x, ad.Zero)}
    if not changes:
        return values, [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in values]
    return values, rule([*values, *operands[count:]], changes)


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, rule: _FlatRule, count: int) -> Any:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    values = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands[:count], axes, strict=False)
    ]
    axes = [0] * count + list(axes[count:])

    def batched(operands: Sequence[Array], changes: dict[int, Array]) -> list[Array]:
        return jax.vmap(rule, (axes, {i: axes[i] for i in changes}))(list(operands), changes)

    return _attach.bind(*values, *operands[count:], rule=batched, count=count), axes[:count]


_attach = Primitive("with_derivative")
_attach.multiple_results = True
_attach.def_impl(_values)
_attach.def_abstract_eval(_values)
ad.primitive_jvps[_attach] = _jvp
define_batching(_attach, _batch)
mlir.register_lowering(_attach, lambda _, *operands, rule, count: operands[:count])
