"""A grid for match quality that starts at the divorce threshold and moves with it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.continuous_time.market import Market

_TAIL = 7.5  # standard deviations; a normal density has fallen by 1e-12 there
_CENTRE_WIDTH = 2.0  # of the cluster of nodes around μm, in units of σm


def highest_quality(market: Market, threshold: Float[Array, ""]) -> Float[Array, ""]:
    """Return a quality that neither a new match nor an old marriage ever exceeds in practice."""

    def reach(mean: Float[Array, ""], sd: Float[Array, ""]) -> Float[Array, ""]:
        return mean + jnp.sqrt(jnp.maximum(threshold - mean, 0.0) ** 2 + (_TAIL * sd) ** 2)

    return jnp.maximum(
        reach(market.quality_mean, market.quality_sd), reach(market.draw_mean, market.draw_sd)
    )


def graded_offsets(
    market: Market, threshold: Float[Array, ""], rate: Float[Array, ""], nodes: int
) -> Float[Array, " nodes"]:
    """Place nodes from the threshold upwards, closest where the solution bends most.

    With x = (b − μm)/σm, the nodes are evenly spaced in asinh((x − x*)/ℓ) + asinh(x/2). The first
    term resolves the layer of width ℓ at the threshold, and the second the bulk of old marriages.
    Inverting the sum takes the root of a quadratic, so the grid is smooth in every parameter.

    Args:
        market: The market.
        threshold: The first node, b*.
        rate: The largest discount rate that the grid must serve; a larger one thins the layer.
        nodes: The number of nodes.

    Returns:
        Each node's distance from the threshold, x − x*.
    """
    edge = (threshold - market.quality_mean) / market.quality_sd
    top = (highest_quality(market, threshold) - market.quality_mean) / market.quality_sd
    tail = jnp.maximum(market.draw_score(threshold), 0.0)
    draw_decay = (1 + tail**2) * (market.quality_sd / market.draw_sd) ** 2
    layer = 1 / jnp.sqrt(1 + edge**2 + rate / market.mean_reversion + draw_decay)

    first = jnp.arcsinh(edge / _CENTRE_WIDTH)
    last = jnp.arcsinh((top - edge) / layer) + jnp.arcsinh(top / _CENTRE_WIDTH)
    growth = jnp.exp(first + (last - first) * np.linspace(0.0, 1.0, nodes))
    leading, constant = layer + _CENTRE_WIDTH / growth, layer + _CENTRE_WIDTH * growth
    far = jnp.sqrt(edge**2 + leading * constant) + jnp.abs(edge)
    root = jnp.where(edge < 0, far / leading, constant / far)  # the form that does not cancel
    return layer * (root - 1 / root) / 2


def graded_grid(
    market: Market, threshold: Float[Array, ""], rate: Float[Array, ""], nodes: int
) -> Float[Array, " nodes"]:
    """Return the nodes x of `graded_offsets`, for the sixth-order scheme.

    Derivatives slide them rigidly with the threshold, since their spacing affects only the error.
    """
    offsets = graded_offsets(*jax.lax.stop_gradient((market, threshold, rate)), nodes)
    return (threshold - market.quality_mean) / market.quality_sd + offsets
