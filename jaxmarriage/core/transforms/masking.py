"""Making a failed member NaN in value and in every derivative, without harming the others.

`where(ok, x, nan)` has a gradient of zero, which reads as "unidentified". Multiplying by NaN
fixes that, but then a failed member's zero cotangent turns into NaN and spoils the gradient of
any parameter that it shares with good members. The linear map used here is NaN for a failed
member, yet its transpose keeps an exact zero at zero.
"""

import functools
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxmarriage.core.internals.derivatives import with_derivative

T = TypeVar("T")


def spoil(outputs: T, ok: Bool[Array, ""], inputs: PyTree, keep_values: bool = False) -> T:
    """Return `outputs` if `ok`; otherwise NaN, with NaN derivatives in all of `inputs`."""
    leaves = [leaf for leaf in jax.tree.leaves(inputs) if eqx.is_inexact_array(leaf)]
    floats, others = eqx.partition(outputs, eqx.is_inexact_array)
    return eqx.combine(_spoil(keep_values, floats, ok, leaves), others)


def isolate(inputs: T, valid: Bool[Array, ""]) -> T:
    """Cut derivatives unless `valid`, so that NaN computed from bad inputs cannot flow back."""

    def gate(x: Any) -> Any:
        return jnp.where(valid, x, jax.lax.stop_gradient(x)) if eqx.is_inexact_array(x) else x

    return jax.tree.map(gate, inputs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _spoil(keep_values: bool, outputs: PyTree, ok: Bool[Array, ""], inputs: list[Array]) -> PyTree:
    return outputs if keep_values else jax.tree.map(lambda x: jnp.where(ok, x, jnp.nan), outputs)


def _spoil_jvp(keep_values: bool, primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    (outputs, ok, inputs), (changes, _, input_changes) = primals, tangents
    link = _total(input_changes) * jnp.exp(_anchor(inputs))

    def tangent(change: Any) -> Array:
        change = jnp.zeros(change.shape, change.dtype) if _is_zero(change) else change
        return jax.lax.custom_linear_solve(
            lambda x: x,
            jnp.where(ok, change, link.astype(change.dtype)),
            solve=lambda _, x: jnp.where(ok, x, jnp.nan),
            transpose_solve=lambda _, x: jnp.where(ok | (x == 0), x, jnp.nan),
        )

    return _spoil(keep_values, outputs, ok, inputs), jax.tree.map(tangent, changes)


def _anchor(inputs: list[Array]) -> Float[Array, ""]:
    """Zero, with slope one in every input: it carries the NaN into higher derivatives."""
    return with_derivative(lambda _, __, changes: _total(changes), jnp.zeros(()), inputs)


def _is_zero(change: Any) -> bool:
    return change is None or isinstance(change, jax.custom_derivatives.SymbolicZero)


def _total(changes: list[Any]) -> Float[Array, ""]:
    return sum((jnp.sum(x) for x in changes if not _is_zero(x)), jnp.zeros(()))


_spoil.defjvp(_spoil_jvp, symbolic_zeros=True)
