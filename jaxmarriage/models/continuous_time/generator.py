"""Match quality as a Markov chain that jumps between neighbouring nodes."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.numerics.solvers.tridiagonal import Tridiagonal


class Generator(NamedTuple):
    """The matrix A of appendix A.2, as the rates of a jump one node up and one node down."""

    up: Float[Array, " nodes"]
    down: Float[Array, " nodes"]

    def discounted(self, rate: Float[Array, "*nodes"]) -> Tridiagonal:
        """Return rate − A."""
        return Tridiagonal(-self.down[1:], rate + self.up + self.down, -self.up[:-1])


def upwind_generator(market: Market, quality: Float[Array, " nodes"]) -> Generator:
    """Return the paper's first-order generator on an even grid (appendix A.2, "OU Operator")."""
    h = (quality[-1] - quality[0]) / (quality.size - 1)
    drift, noise = market.drift(quality) / h, market.diffusion / h**2
    up, down = jnp.maximum(drift, 0.0) + noise, jnp.maximum(-drift, 0.0) + noise
    return Generator(up.at[-1].set(0.0), down.at[0].set(0.0))


def central_generator(
    market: Market, quality: Float[Array, " nodes"], speed: Float[Array, ""]
) -> Generator:
    """Return a second-order generator on an uneven grid that moves up at `speed`.

    Diffusion is raised, smoothly and by O(h²), just enough that no rate is negative. Both ends
    reflect, so a solution has zero slope there.
    """
    h = jnp.diff(quality)
    below, above = jnp.concatenate([h[:1], h]), jnp.concatenate([h, h[-1:]])
    drift = market.drift(quality) - speed
    noise = jnp.hypot(2 * market.diffusion, drift * jnp.maximum(below, above))
    up = (noise + drift * below) / (above * (below + above))
    down = (noise - drift * above) / (below * (below + above))
    return Generator(up.at[0].add(down[0]).at[-1].set(0.0), down.at[-1].add(up[-1]).at[0].set(0.0))
