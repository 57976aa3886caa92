"""Running a traced program on a batch, with the batch as every array's last axis.

`vmap` moves the batch to the front at each gather, scatter, reshape and loop. When the batch is
of tangents, all members share their indices. With the batch last, each look-up then moves one
contiguous row, and a CPU's vector units run across the members.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jaxtyping import Array

Flags = Sequence[bool]
"""Which of some arrays have the batch axis."""

_CALLS = {
    "jit": "jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
}
_SHORT_SUM = 64
_ELEMENTWISE = {"add", "add_any", "sub", "mul", "div", "neg", "select_n", "convert_element_type"}


def batch_last(program: ClosedJaxpr, values: Sequence[Array], batched: Flags) -> list[Array]:
    """Evaluate `program`, as `vmap` would over the last axis of the `batched` values.

    Only the outputs that `batched_outputs` names have that axis.
    """
    size = next(x.shape[-1] for x, flag in zip(values, batched, strict=True) if flag)
    return _run(program, values, batched, size)


def batched_outputs(program: ClosedJaxpr | Jaxpr, batched: Flags) -> list[bool]:
    """Which outputs depend on the `batched` inputs."""
    jaxpr = getattr(program, "jaxpr", program)
    moving = {variable for variable, flag in zip(jaxpr.invars, batched, strict=True) if flag}

    def flags(atoms: Sequence[Any]) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in moving for atom in atoms]

    for equation in jaxpr.eqns:
        found = _outputs(equation, flags(equation.invars))
        moving.update(v for v, flag in zip(equation.outvars, found, strict=True) if flag)
    return flags(jaxpr.outvars)


def _outputs(equation: JaxprEqn, flags: Flags) -> list[bool]:
    name, options = equation.primitive.name, equation.params
    if any(flags):
        if name in _CALLS:
            return batched_outputs(options[_CALLS[name]], flags)
        if name == "cond" and not flags[0]:
            each = (batched_outputs(branch, flags[1:]) for branch in options["branches"])
            return [any(column) for column in zip(*each, strict=True)]
        if name == "optimization_barrier":
            return list(flags)
        if name == "scan":
            first, count = options["num_consts"], options["num_carry"]
            return _settled(options["jaxpr"], flags, first, count)
        if name == "while":
            tests, first = options["cond_nconsts"], options["body_nconsts"]
            found = _settled(options["body_jaxpr"], flags[tests:], first, len(equation.outvars))
            if not batched_outputs(options["cond_jaxpr"], [*flags[:tests], *found])[0]:
                return found
    return [any(flags)] * len(equation.outvars)


def _settled(body: ClosedJaxpr, flags: Flags, first: int, count: int) -> list[bool]:
    """A loop body's batched outputs, once the batch has reached every carry that it will."""
    flags = list(flags)
    while True:
        found = batched_outputs(body, flags)
        carry = [a or b for a, b in zip(flags[first : first + count], found, strict=False)]
        if carry == flags[first : first + count]:
            return [*carry, *found[count:]]
        flags[first : first + count] = carry


def _run(
    program: Any, values: Sequence[Any], batched: Flags, size: int, wanted: Flags | None = None
) -> list[Array]:
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))
    known |= zip(jaxpr.invars, values, strict=True)
    moving = {variable for variable, flag in zip(jaxpr.invars, batched, strict=True) if flag}

    def read(atoms: Sequence[Any]) -> tuple[list[Any], list[bool]]:
        return (
            [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms],
            [not isinstance(atom, Literal) and atom in moving for atom in atoms],
        )

    for equation in jaxpr.eqns:
        operands, flags = read(equation.invars)
        found = _outputs(equation, flags)
        results = _apply(equation, operands, flags, found, size)
        known |= zip(equation.outvars, results, strict=True)
        moving.update(v for v, flag in zip(equation.outvars, found, strict=True) if flag)
    results, flags = read(jaxpr.outvars)
    return results if wanted is None else _widen(results, flags, wanted, size)


def _widen(values: Sequence[Any], flags: Flags, wanted: Flags, size: int) -> list[Any]:
    return [
        lax.broadcast_in_dim(x, (*jnp.shape(x), size), range(jnp.ndim(x))) if want > has else x
        for x, has, want in zip(values, flags, wanted, strict=True)
    ]


def _apply(equation: JaxprEqn, operands: list[Any], flags: Flags, found: Flags, size: int) -> list:
    primitive, options = equation.primitive, equation.params

    def bind(*operands: Any, **changes: Any) -> list[Array]:
        results = primitive.bind(*operands, **primitive.get_bind_params(options) | changes)
        return results if primitive.multiple_results else [results]

    name = primitive.name
    if not any(flags) or name == "optimization_barrier":
        return bind(*operands)
    if name in _CALLS:
        return _run(options[_CALLS[name]], operands, flags, size)
    if name in _ELEMENTWISE:
        shape = (*equation.outvars[0].aval.shape, size)  # pyright: ignore[reportAttributeAccessIssue]
        lasts = (
            x if flag else jnp.expand_dims(x, -1) for x, flag in zip(operands, flags, strict=True)
        )
        return bind(*(jnp.broadcast_to(x, shape) for x in lasts))
    results = _control_flow(name, options, operands, flags, found, size)
    if results is None:
        results = _rearrangement(name, bind, options, operands, flags, size)
    if results is None:
        results = jax.vmap(bind, tuple(-1 if flag else None for flag in flags), -1)(*operands)
    return results


def _control_flow(
    name: str, options: dict[str, Any], operands: list[Any], flags: Flags, found: Flags, size: int
) -> list[Array] | None:
    """Branches and loops whose course is the same for every member; otherwise None."""
    if name == "cond" and not flags[0] and options.get("branches_platforms") is None:
        branches = [
            lambda *x, branch=branch: _run(branch, x, flags[1:], size, found)
            for branch in options["branches"]
        ]
        return lax.switch(operands[0], branches, *operands[1:])
    if name == "scan":
        first, count = options["num_consts"], options["num_carry"]
        last = first + count
        inner = [*flags[:first], *found[:count], *flags[last:]]

        def step(carry: list[Array], items: list[Array]) -> tuple[list[Array], list[Array]]:
            results = _run(
                options["jaxpr"], [*operands[:first], *carry, *items], inner, size, found
            )
            return results[:count], results[count:]

        start = _widen(operands[first:last], flags[first:last], found[:count], size)
        carry, stacked = lax.scan(
            step, start, operands[last:], options["length"], options["reverse"]
        )
        return [*carry, *stacked]
    if name == "while":
        tests = options["cond_nconsts"]
        first, test = tests + options["body_nconsts"], [*flags[:tests], *found]
        if not batched_outputs(options["cond_jaxpr"], test)[0]:
            inner = [*flags[tests:first], *found]
            return lax.while_loop(
                lambda x: _run(options["cond_jaxpr"], [*operands[:tests], *x], test, size)[0],
                lambda x: _run(
                    options["body_jaxpr"], [*operands[tests:first], *x], inner, size, found
                ),
                _widen(operands[first:], flags[first:], found, size),
            )
    return None


def _rearrangement(
    name: str,
    bind: Callable[..., list[Array]],
    options: dict[str, Any],
    operands: list[Any],
    flags: Flags,
    size: int,
) -> list[Array] | None:
    """Operations that only move numbers, given one more axis; None for any other."""
    first, rank = operands[0], jnp.ndim(operands[0]) - flags[0]
    if name in ("squeeze", "reduce_sum", "split", "rev", "unstack"):
        return bind(*operands)
    if name in ("concatenate", "stack"):
        return bind(*_widen(operands, flags, [True] * len(flags), size))
    if name == "reshape" and options["dimensions"] is None:
        return [lax.reshape(first, (*options["new_sizes"], size))]
    if name == "transpose":
        return [lax.transpose(first, (*options["permutation"], rank))]
    if name == "broadcast_in_dim":
        shape, axes = options["shape"], options["broadcast_dimensions"]
        return [lax.broadcast_in_dim(first, (*shape, size), (*axes, len(shape)))]
    if name == "slice":
        strides = options["strides"] and (*options["strides"], 1)
        limits = (*options["limit_indices"], size)
        return [lax.slice(first, (*options["start_indices"], 0), limits, strides)]
    if name == "pad" and not flags[1]:
        return bind(*operands, padding_config=(*options["padding_config"], (0, 0, 0)))
    if name == "dynamic_slice" and not any(flags[1:]):
        zero = jnp.zeros_like(operands[-1])
        return bind(*operands, zero, slice_sizes=(*options["slice_sizes"], size))
    if name == "dynamic_update_slice" and not any(flags[2:]):
        tables = _widen(operands[:2], flags[:2], [True, True], size)
        return bind(*tables, *operands[2:], jnp.zeros_like(operands[-1]))
    if name == "dot_general" and not all(flags):
        return [_product(operands, flags[0], options["dimension_numbers"])]
    if name == "gather" and not flags[1]:
        axes = options["dimension_numbers"]
        last = len(axes.offset_dims) + jnp.ndim(operands[1]) - 1
        axes = axes._replace(offset_dims=(*axes.offset_dims, last))
        return bind(*operands, dimension_numbers=axes, slice_sizes=(*options["slice_sizes"], size))
    if name == "scatter-add" and not flags[1]:
        table, index, updates = _widen(operands, flags, [True, False, True], size)
        axes = options["dimension_numbers"]
        axes = axes._replace(update_window_dims=(*axes.update_window_dims, updates.ndim - 1))
        return bind(table, index, updates, dimension_numbers=axes)
    return None


def _product(operands: list[Array], left: bool, axes: tuple) -> Array:
    """`dot_general` with the batched operand on the right, where its last axis stays last."""
    table, other = operands if left else operands[::-1]
    if other.ndim == 1 and len(other) <= _SHORT_SUM and axes[0][0]:
        # XLA would copy the table to bring the summed axis to its front.
        (axis,) = axes[0][not left]
        terms = (x * lax.index_in_dim(table, k, axis, False) for k, x in enumerate(other))
        return functools.reduce(operator.add, terms)
    if not left:
        return lax.dot_general(operands[0], operands[1], axes)
    result = lax.dot_general(operands[1], operands[0], (axes[0][::-1], axes[1][::-1]))
    shared, middle = len(axes[1][0]), operands[1].ndim - len(axes[0][1])
    last = result.ndim - 1
    return result.transpose(*range(shared), *range(middle, last), *range(shared, middle), last)
