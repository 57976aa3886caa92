"""Turning a closure into a pytree, so that derivative rules can see what it closed over."""

import itertools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
from jax.interpreters import partial_eval
from jaxtyping import Array, PyTree


class Hoisted(eqx.Module):
    """A function, traced once, that holds as leaves the arrays that it closed over.

    They are the first inputs of its program, which holds no array itself.
    """

    constants: list[Array]
    jaxpr: Any = eqx.field(static=True)
    output: Any = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves = jax.core.eval_jaxpr(self.jaxpr, (), *self.constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.output, map(jnp.asarray, leaves))  # Some may be literals.


def hoist(function: Callable[..., PyTree], *arguments: PyTree, prune: bool = False) -> Hoisted:
    """Trace a function at these arguments' shapes. `prune` drops work that no output needs."""
    closed, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    program: Any = getattr(closed, "jaxpr", closed)  # Older releases wrap it with its constants.
    program = program.replace(constvars=[], invars=[*program.constvars, *program.invars])
    constants = closed.consts
    if prune:
        keep = [i >= len(constants) for i in range(len(program.invars))]
        program, used = partial_eval.dce_jaxpr(program, [True] * len(program.outvars), keep)
        constants = itertools.compress(constants, used)
    return Hoisted([jnp.asarray(x) for x in constants], program, jax.tree.structure(shapes))


def by_arguments(function: Hoisted) -> list[tuple[list[int], list[int], Hoisted]]:
    """Split a traced function into the parts that read the same arguments.

    Returns:
        For each part: the positions of its results among the flat results, those of its arguments
        among the flat arguments, and a function from the second to a list of the first.
    """
    program, fixed = function.jaxpr, len(function.constants)

    def prune(results: list[int]) -> tuple[Any, list[bool]]:
        return partial_eval.dce_jaxpr(program, [i in results for i in range(len(program.outvars))])

    groups: dict[tuple[bool, ...], list[int]] = {}
    for result in range(len(program.outvars)):
        groups.setdefault(tuple(prune([result])[1][fixed:]), []).append(result)
    parts = []
    for results in groups.values():
        pruned, used = prune(results)
        constants = list(itertools.compress(function.constants, used))
        arguments = [i for i, read in enumerate(used[fixed:]) if read]
        parts.append((results, arguments, Hoisted(constants, pruned, jax.tree.structure(results))))
    return parts
