"""Checks jaxtyping's shapes and dtypes at each call, in the modules that `conftest.py` names.

A general type checker would also refuse a NumPy array where a JAX one is declared, which is sound.
"""

import functools
import inspect
import typing

import jaxtyping


def check(function):
    """The `typechecker` that jaxtyping's import hook applies."""
    signature = inspect.signature(function)
    declared = {name: x.annotation for name, x in signature.parameters.items()}

    @functools.wraps(function)
    def checked(*arguments, **keywords):
        if function.__name__ == "__init__":  # A model explains bad input itself.
            return function(*arguments, **keywords)
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            _compare(value, declared[name], function, name)
        result = function(*arguments, **keywords)
        _compare(result, signature.return_annotation, function, "the result")
        return result

    return checked


def _compare(value, kind, function, name):
    if typing.get_origin(kind) is tuple and isinstance(value, tuple):
        for part, part_kind in zip(value, typing.get_args(kind), strict=False):
            _compare(part, part_kind, function, name)
    elif hasattr(kind, "dim_str") and hasattr(value, "shape"):
        assert isinstance(value, _any_array(kind)), (
            f"In {function.__name__}, {name} is {value.dtype}{value.shape}, and not {kind}."
        )


@functools.cache
def _any_array(kind: type[jaxtyping.AbstractArray]):
    exact = kind.dtype in (jaxtyping.Int, jaxtyping.Bool)  # A whole number may stand for a float.
    return (kind.dtype if exact else jaxtyping.Shaped)[typing.Any, kind.dim_str]
