"""Nodes and weights for integrals against normal and uniform densities."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float


def gauss_hermite(nodes: int) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """Gauss–Hermite rule for a standard normal: `E f(Z) ≈ weights @ f(points)`.

    Args:
        nodes: Number of points. Polynomials of degree below `2 * nodes` are exact.

    Returns:
        Increasing points, and weights that sum to one. Both are NumPy constants.
    """
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


def gauss_legendre(
    nodes: int, lower: Float[ArrayLike, "*#batch"] = 0.0, upper: Float[ArrayLike, "*#batch"] = 1.0
) -> tuple[Float[Array, "*batch nodes"], Float[Array, "*batch nodes"]]:
    """Gauss–Legendre rule: `∫ f ≈ (weights * f(points)).sum(-1)` from `lower` to `upper`.

    Args:
        nodes: Number of points. Polynomials of degree below `2 * nodes` are exact.
        lower: Lower limits. They broadcast against `upper` and can be differentiated.
        upper: Upper limits. Where one is below its lower limit, the weights are negative.

    Returns:
        Points and weights, with the nodes along a new last axis.
    """
    points, weights = np.polynomial.legendre.leggauss(nodes)
    start = jnp.asarray(lower, dtype=float)[..., None]
    width = jnp.asarray(upper, dtype=float)[..., None] - start
    return start + width * ((points + 1) / 2), width * (weights / 2)


def gauss_legendre_panels(
    nodes: int, edges: Float[ArrayLike, "*batch edges"]
) -> tuple[Float[Array, "*batch points"], Float[Array, "*batch points"]]:
    """Composite Gauss–Legendre rule. Put an edge at each kink of the integrand.

    Args:
        nodes: Number of points in each panel.
        edges: Non-decreasing ends of the panels. An empty panel has weight zero.

    Returns:
        Points and weights, `nodes * (edges - 1)` of each along the last axis, panel by panel.
    """
    edges = jnp.asarray(edges, dtype=float)
    points, weights = gauss_legendre(nodes, edges[..., :-1], edges[..., 1:])
    flat = (*edges.shape[:-1], -1)
    return points.reshape(flat), weights.reshape(flat)


def tauchen(
    points: Float[ArrayLike, " nodes"],
    mean: Float[ArrayLike, "*#batch"] = 0.0,
    sd: Float[ArrayLike, "*#batch"] = 1.0,
) -> Float[Array, "*batch nodes"]:
    """Probability that a normal draw lies nearest to each point (Tauchen's cells).

    The two end cells keep the tails. `tauchen(z, persistence * z, sd)` is the transition matrix
    of an AR(1) process, with today's node along the rows.

    Args:
        points: Increasing nodes, not necessarily evenly spaced.
        mean: Mean of the draw. It broadcasts against `sd`.
        sd: Standard deviation of the draw. Zero puts all the mass on the nearest node.

    Returns:
        Probabilities that sum to one along a new last axis.
    """
    points = jnp.asarray(points, dtype=float)
    distance = (points[1:] + points[:-1]) / 2 - jnp.asarray(mean, dtype=float)[..., None]
    sd = jnp.asarray(sd, dtype=float)[..., None]
    certain = sd == 0
    cuts = jnp.where(certain, 40 * jnp.sign(distance), distance / jnp.where(certain, 1.0, sd))
    padding = [(0, 0)] * (cuts.ndim - 1) + [(1, 1)]
    below = jnp.pad(ndtr(cuts), padding, constant_values=(0.0, 1.0))
    above = jnp.pad(ndtr(-cuts), padding, constant_values=(1.0, 0.0))
    # Differencing the nearer tail keeps small probabilities from cancelling to zero.
    return jnp.where(below[..., :-1] > 0.5, -jnp.diff(above), jnp.diff(below))
