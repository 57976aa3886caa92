"""A user's model, as it was when the stored files that name it were written. Never change it."""

import jax
import jax.numpy as jnp

import jaxmarriage as jm


class Pool(jm.Model):
    entry: jax.Array = jm.parameter(0.1, above=0.0, below=0.2)
    crowding: jax.Array = jm.parameter(0.5, lower=0.0, upper=1.0)

    def solve(self, guess):
        start = 0.0 if guess is None else guess
        singles, status = jm.fixed_point(
            lambda s: self.entry + self.crowding * s**2, start, tolerance=1e-13
        )
        return jm.Solution(status, {"singles": singles, "meetings": singles**2}, guess=singles)

    def log_likelihood(self, data):
        return jnp.log(jnp.where(data, self.entry, 1 - self.entry))


def share_married(panel):
    return {"share": panel["married"].mean()}
