"""How a solve ended, as arrays that survive `jit` and `vmap`."""

import dataclasses
import inspect
import math
import re
import zlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

_NAMES: dict[int, list[tuple[str, tuple[int, ...]]]] = {}
"""Names are kept apart, so that all statuses have one structure and can be mixed in a batch."""

UNSTABLE = (
    "The equilibrium is unstable: adjustment leads away from it, and its comparative statics may "
    'have the wrong sign. Pass stability="require" to jm.fixed_point for the stable one that '
    'adjustment reaches from the start, or stability="ignore" if this one is meant.'
)


class Status(eqx.Module):
    """How a solve ended. Under `vmap` each field has one entry per member.

    Attributes:
        converged: Whether the inputs were valid and the residual met the tolerance.
        residual: The largest absolute residual.
        steps: Evaluations of the equilibrium condition.
        worst: The flat position of the largest residual among the unknowns.
        stalled: Whether the solver stopped early because it made no progress.
        valid: Whether the parameters met their domains and joint conditions.
        unstable: Whether a fixed point was found to be one that adjustment leads away from.
        unknowns: A key to the unknowns' names, for `worst_name`.
    """

    converged: Bool[Array, "..."]
    residual: Float[Array, "..."]
    steps: Int[Array, "..."]
    worst: Int[Array, "..."]
    stalled: Bool[Array, "..."]
    valid: Bool[Array, "..."]
    unstable: Bool[Array, "..."] = eqx.field(default=False, metadata={"formerly": np.False_})
    unknowns: Int[Array, "..."] = eqx.field(default=0, metadata={"formerly": np.int32(0)})

    __getattribute__ = object.__getattribute__  # as in `Part`

    def __init__(
        self,
        converged: ArrayLike,
        residual: ArrayLike = 0.0,
        steps: ArrayLike = 0,
        worst: ArrayLike = 0,
        stalled: ArrayLike = False,
        valid: ArrayLike = True,
        unstable: ArrayLike = False,
        unknowns: ArrayLike = 0,
    ) -> None:
        def member(value: ArrayLike, dtype: DTypeLike) -> Array:
            return jnp.broadcast_to(jnp.asarray(value, dtype=dtype), jnp.shape(converged))

        self.converged = member(converged, bool)
        self.residual = jax.lax.stop_gradient(member(residual, jnp.float64))
        self.steps = member(steps, jnp.int32)
        self.worst = member(worst, jnp.int32)
        self.stalled = member(stalled, bool)
        self.valid = member(valid, bool)
        self.unstable = member(unstable, bool)
        self.unknowns = member(unknowns, jnp.int32)

    @property
    def worst_name(self) -> str:
        """The unknown with the largest residual, as in `singles[1]`."""
        position = int(self.worst)
        for name, shape in _NAMES.get(int(self.unknowns), ()):
            if position < math.prod(shape):
                index = ", ".join(map(str, np.unravel_index(position, shape))) if shape else ""
                return f"{name}[{index}]" if shape else name
            position -= math.prod(shape)
        return f"unknown {position}"

    def naming(self, function: Callable[..., Any], start: PyTree) -> "Status":
        """This status, with the unknowns named by their paths or by the function's argument."""
        code = getattr(function, "__code__", None)
        own = code.co_varnames[inspect.ismethod(function) : code.co_argcount] if code else ()
        names = []
        for path, leaf in jax.tree.leaves_with_path(start):
            name = re.sub(r"\['(.*?)'\]", r".\1", jax.tree_util.keystr(path))
            name = name[1:] if name.startswith(".") else (own or ("x",))[0] + name
            names.append((name, jnp.shape(leaf)))
        key = zlib.crc32(repr(names).encode()) >> 1
        _NAMES[key] = names
        return dataclasses.replace(self, unknowns=key)

    @classmethod
    def direct(cls, ok: ArrayLike = True) -> "Status":
        """The status of a closed form or finite recursion, which needs no iteration."""
        return cls(ok)

    @classmethod
    def combine(cls, *statuses: "Status") -> "Status":
        """Reduce statuses and their batches to one, which describes the worst failure."""
        every = jax.tree.map(lambda *x: jnp.concatenate([jnp.ravel(y) for y in x]), *statuses)
        size = jnp.nan_to_num(every.residual, nan=jnp.inf, posinf=jnp.inf)
        all_converged = jnp.all(every.converged)
        culprit = jnp.argmax(jnp.where(every.converged & ~all_converged, -1.0, size))
        return cls(
            all_converged,
            every.residual[culprit],
            jnp.max(every.steps),
            every.worst[culprit],
            jnp.any(every.stalled),
            jnp.all(every.valid),
            jnp.any(every.unstable),
            every.unknowns[culprit],
        )

    def given(self, valid: Bool[ArrayLike, ""]) -> "Status":
        """This status, failed as invalid unless `valid`."""
        return dataclasses.replace(self, converged=self.converged & valid, valid=self.valid & valid)
