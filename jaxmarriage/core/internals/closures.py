"""Turning a closure into a pytree, so that derivative rules can see what it closed over."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxmarriage.core.errors import InputError


class Hoisted(eqx.Module):
    """A function, traced once, that holds as leaves the arrays that it closed over.

    They are the first inputs of its program, which holds no array itself.
    """

    constants: list[Array]
    jaxpr: Any = eqx.field(static=True)
    output: Any = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves = jax.core.eval_jaxpr(self.jaxpr, (), *self.constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.output, leaves)


def hoist(function: Callable[..., PyTree], *arguments: PyTree, like: PyTree = None) -> Hoisted:
    """Trace a function at these arguments' shapes. With `like`, it must return such shapes."""
    closed, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    structure = jax.tree.structure(shapes if like is None else like)
    if like is not None:
        found, wanted = ([x.shape for x in jax.tree.leaves(tree)] for tree in (shapes, like))
        if found != wanted:
            raise InputError(
                f"The function returned arrays of shapes {found} for unknowns of shapes {wanted}. "
                "Return one number for each unknown, in the same structure."
            )
        if _keys(shapes) != _keys(like):
            raise InputError(
                f"The function returned {jax.tree.structure(shapes)} for the unknowns {structure}. "
                "Return a dict with the same keys, since a dict's order is not kept."
            )
    program: Any = getattr(closed, "jaxpr", closed)  # Older releases wrap it with its constants.
    program = program.replace(constvars=[], invars=[*program.constvars, *program.invars])
    return Hoisted([jnp.asarray(x) for x in closed.consts], program, structure)


def _keys(tree: PyTree) -> list[list[Any]]:
    paths = (path for path, _ in jax.tree.leaves_with_path(tree))
    return [[key for key in path if isinstance(key, jax.tree_util.DictKey)] for path in paths]
