"""How a solve ended, as arrays that survive `jit` and `vmap`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int


class Status(eqx.Module):
    """How a solve ended. Under `vmap` each field has one entry per member.

    Attributes:
        converged: Whether the inputs were valid and the residual met the tolerance.
        residual: The largest absolute residual.
        steps: Evaluations of the equilibrium condition.
        worst: The flat position of the largest residual among the unknowns.
        stalled: Whether the solver stopped early because it made no progress.
        valid: Whether the parameters met their domains and joint conditions.
    """

    converged: Bool[Array, "..."]
    residual: Float[Array, "..."]
    steps: Int[Array, "..."]
    worst: Int[Array, "..."]
    stalled: Bool[Array, "..."]
    valid: Bool[Array, "..."]

    __getattribute__ = object.__getattribute__  # as in `Part`

    def __init__(
        self,
        converged: ArrayLike,
        residual: ArrayLike = 0.0,
        steps: ArrayLike = 0,
        worst: ArrayLike = 0,
        stalled: ArrayLike = False,
        valid: ArrayLike = True,
    ) -> None:
        def member(value: ArrayLike, dtype: DTypeLike) -> Array:
            return jnp.broadcast_to(jnp.asarray(value, dtype=dtype), jnp.shape(converged))

        self.converged = member(converged, bool)
        self.residual = jax.lax.stop_gradient(member(residual, jnp.float64))
        self.steps = member(steps, jnp.int32)
        self.worst = member(worst, jnp.int32)
        self.stalled = member(stalled, bool)
        self.valid = member(valid, bool)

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
        )

    def given(self, valid: Bool[ArrayLike, ""]) -> "Status":
        """This status, failed as invalid unless `valid`."""
        return Status(
            self.converged & valid,
            self.residual,
            self.steps,
            self.worst,
            self.stalled,
            self.valid & valid,
        )
