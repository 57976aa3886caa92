"""Evaluating a function of scalars on a grid, over only the axes that each result reads."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError
from jaxmarriage.core.internals.closures import Hoisted, by_arguments, hoist

Values = Mapping[str, Array]
"""Variables by name. All have one rank, and one entry along the axes on which they are constant."""

_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def tabulate(function: Callable[[Values], Any], values: Values) -> Any:
    """Map a function over the variables' axes. A result's own axes come after those.

    A result has one entry along each axis that it does not read. Python's own booleans, strings
    and functions are returned as they are.
    """
    traced, static = _trace(function, values)
    arrays = list(values.values())
    results: dict[int, Array] = {}
    for positions, read, part in by_arguments(traced):
        found = _mapped(part, [arrays[i] for i in read], arrays[0].ndim)
        results |= dict(zip(positions, found, strict=True))
    return eqx.combine(traced.output.unflatten([results[i] for i in sorted(results)]), static)


def reads(function: Callable[[Values], Any], values: Values) -> set[str]:
    """The variables on which any result depends."""
    names = list(values)
    return {names[i] for _, read, _ in by_arguments(_trace(function, values)[0]) for i in read}


def peek(function: Callable[[Values], Any], values: Values) -> Any:
    """A function's results with zeros for its numbers, to learn their kinds and names."""
    traced, static = _trace(function, values)
    zeros = [np.zeros(x.aval.shape) for x in traced.jaxpr.outvars]
    return eqx.combine(traced.output.unflatten(zeros), static)


def _trace(function: Callable[[Values], Any], values: Values) -> tuple[Hoisted, Any]:
    static = []

    def numeric(*scalars: Array) -> Any:
        result = function(dict(zip(values, scalars, strict=True)))
        arrays, rest = eqx.partition(result, _is_number)
        static.append(rest)
        return jax.tree.map(jnp.asarray, arrays)

    traced = hoist(numeric, *(jax.ShapeDtypeStruct((), x.dtype) for x in values.values()))
    return traced, static[0]


def _is_number(leaf: Any) -> bool:
    return eqx.is_array(leaf) or (isinstance(leaf, numbers.Real) and not isinstance(leaf, bool))


def _mapped(function: Callable[..., Any], arrays: Sequence[Array], rank: int) -> list[Array]:
    shape = np.broadcast_shapes((1,) * rank, *(x.shape for x in arrays))
    for axis in reversed([axis for axis in range(rank) if shape[axis] > 1]):
        function = jax.vmap(function, [0 if x.shape[axis] > 1 else None for x in arrays])
    long = sum(size > 1 for size in shape)
    return [x.reshape(shape + x.shape[long:]) for x in function(*map(jnp.squeeze, arrays))]


@contextlib.contextmanager
def blaming(hook: str, status: str | None = None) -> Iterator[None]:
    """Name the hook and the household in any error that a declaration causes."""
    place = f"In `{hook}`" + (f", for {status!r}" if status else "")
    try:
        yield
    except (*_NOT_TRACEABLE, TypeError) as error:
        is_key = re.search(r"unhashable type: '[\w.]*Tracer'", str(error))
        if not (is_key or isinstance(error, _NOT_TRACEABLE)):
            raise
        raise InputError(
            f"{place}: a state, a choice, the age or a parameter is used as a plain Python "
            "number. They are arrays: write jnp.where(condition, a, b) for `if`, `&` and `|` for "
            "`and` and `or`, and jnp's functions for min, max, NumPy's and math's. "
            "To look up a list or a dict, make it a jnp.array, and index that by position."
        ) from error
    except InputError as error:
        if str(error).startswith("In `"):
            raise
        raise InputError(f"{place}: {error}") from error


def sum_to(array: Float[Array, "..."], shape: Sequence[int]) -> Float[Array, "..."]:
    """Sum over the axes on which `shape` has one entry.

    Neighbouring axes go together, as a product with ones: on a CPU that is faster than `sum`.
    """
    gone = [want == 1 for want in shape]
    end = array.ndim
    while end > 0:
        start = end
        while start > 0 and (gone[start - 1] or array.shape[start - 1] == 1):
            start -= 1
        before, count = math.prod(array.shape[:start]), math.prod(array.shape[start:end])
        if count > 1:
            kept = array.shape[:start] + (1,) * (end - start) + array.shape[end:]
            if math.prod(array.shape[end:]) == 1:
                array = array.reshape(before, count) @ jnp.ones(count)
            elif before == 1:
                array = jnp.ones(count) @ array.reshape(count, -1)
            else:
                array = array.reshape(before, count, -1).sum(1)
            array = array.reshape(kept)
        end = start - 1
    return array


def total(array: Float[Array, "..."]) -> Float[Array, ""]:
    """The sum of all entries."""
    return sum_to(array, (1,) * array.ndim).reshape(())


def along(vector: Any, axis: int, rank: int) -> Array:
    """A vector laid along one of `rank` axes."""
    return jnp.asarray(vector).reshape([-1 if i == axis else 1 for i in range(rank)])
