"""The stationary equilibrium of the discrete-time model (equations 4 and 5), by both schemes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxmarriage.core import Status
from jaxmarriage.models.continuous_time.equilibrium import Equilibrium
from jaxmarriage.models.continuous_time.grids import highest_quality
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.moments import hazard_among_survivors
from jaxmarriage.numerics.grids.quadrature import gauss_legendre_panels, tauchen
from jaxmarriage.numerics.solvers.fixed_point import fixed_point
from jaxmarriage.numerics.solvers.roots import find_root
from jaxmarriage.numerics.special.distributions import normal_density

_PANEL = 12


class Chain(NamedTuple):
    """A year's moves into nodes at which people stay married.

    Attributes:
        quality: The nodes.
        widths: The range of quality that each stands for.
        moves: G, from the node of each row.
        accepted: The share of meetings that lead to a wedding.
        weddings: F divided by that share.
    """

    quality: Float[Array, " nodes"]
    widths: Float[Array, " nodes"]
    moves: Float[Array, "nodes nodes"]
    accepted: Float[Array, ""]
    weddings: Float[Array, " nodes"]


def next_quality(
    market: Market, quality: Float[Array, "*n"]
) -> tuple[Float[Array, "*n"], Float[Array, ""]]:
    """Return the mean and standard deviation of next year's quality (equation 3)."""
    mean = market.quality_mean + jnp.exp(-market.mean_reversion) * (quality - market.quality_mean)
    return mean, market.quality_sd * jnp.sqrt(-jnp.expm1(-2 * market.mean_reversion))


def quadrature_chain(market: Market, threshold: Float[Array, ""], nodes: int) -> Chain:
    """Put Gauss–Legendre panels above the threshold; `nodes` is rounded up to whole panels."""
    edges = jnp.linspace(threshold, highest_quality(market, threshold), -(-nodes // _PANEL) + 1)
    quality, widths = gauss_legendre_panels(_PANEL, edges)
    weddings = market.newlywed_density(quality, threshold) * widths
    moves = _kernel(market, quality, quality) * widths
    return Chain(quality, widths, moves, market.acceptance(threshold), weddings)


def tauchen_chain(
    market: Market, threshold: Float[Array, ""], quality: Float[Array, " nodes"]
) -> Chain:
    """Keep Tauchen's bins above the threshold, and 1 − ω of the first one (appendix A.1)."""
    h = quality[1] - quality[0]
    kept = jnp.clip((quality - threshold) / h, 0.0, 1.0)
    draws = tauchen(quality, market.draw_mean, market.draw_sd) * kept
    moves = tauchen(quality, *next_quality(market, quality)) * kept
    return Chain(quality, jnp.full_like(quality, h), moves, jnp.sum(draws), draws / jnp.sum(draws))


def solve_exact(
    market: Market, start: Float[Array, ""], *, nodes: int, tolerance: float, max_steps: int
) -> tuple[Equilibrium, Status]:
    """Solve equation 4 as an integral equation for the surplus above a trial threshold."""
    discount = jnp.exp(-market.discount_rate)

    def evaluate(threshold: Float[Array, ""]) -> tuple[Chain, Array, Array, Array]:
        """Return the chain, the surplus, the expected gain from search, and V(b*) − W."""
        chain = quadrature_chain(market, threshold, nodes)
        from_edge = _kernel(market, threshold, chain.quality) * chain.widths
        operator = jnp.eye(from_edge.size) - discount * (chain.moves - from_edge)
        surplus = jnp.linalg.solve(operator, chain.quality - threshold)
        search = discount * chain.accepted * chain.weddings @ surplus
        return (
            chain,
            surplus,
            search,
            market.gap + threshold + discount * from_edge @ surplus - search,
        )

    threshold, status = find_root(
        lambda b: evaluate(b)[-1], start, tolerance=tolerance, max_steps=max_steps, method="secant"
    )
    chain, surplus, search, _ = evaluate(threshold)
    value_single = (market.utility_single + search) / (1 - discount)

    mean, sd = next_quality(market, chain.quality)
    # Moves beyond the top are no error: they start from qualities that no couple reaches.
    inside = ndtr((mean - threshold) / sd) - ndtr((mean - highest_quality(market, threshold)) / sd)
    leak = jnp.abs(jnp.sum(chain.moves, axis=1) - inside)
    error = jnp.maximum(jnp.max(leak), jnp.abs(jnp.sum(chain.weddings) - 1))
    found = _stationary(market, chain, threshold, value_single, value_single + surplus)
    return found._replace(grid_error=jax.lax.stop_gradient(error)), status


def solve_paper(
    market: Market,
    start: Float[Array, ""],
    quality: Float[Array, " nodes"],
    *,
    tolerance: float,
    max_steps: int,
) -> tuple[Equilibrium, Status]:
    """Solve algorithm A.1 on Tauchen's grid, iterating on the surplus V − W with acceleration.

    The status reports failure if the threshold lies outside the even grid `quality`.
    """
    discount = jnp.exp(-market.discount_rate)
    moves = tauchen(quality, *next_quality(market, quality))
    draws = tauchen(quality, market.draw_mean, market.draw_sd)

    def bellman(surplus: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        gain = jnp.maximum(surplus, 0.0)
        return market.gap + quality + discount * (moves @ gain - draws @ gain)

    surplus, status = fixed_point(
        bellman,
        quality - start,
        tolerance=tolerance,
        max_steps=max_steps,
        stability="ignore",
    )
    above = jnp.clip(jnp.sum(surplus <= 0), 1, quality.size - 1)
    weight = surplus[above - 1] / (surplus[above - 1] - surplus[above])
    threshold = quality[above - 1] + weight * (quality[1] - quality[0])
    search = discount * draws @ jnp.maximum(surplus, 0.0)
    value_single = (market.utility_single + search) / (1 - discount)
    chain = tauchen_chain(market, threshold, quality)
    inside = (surplus[0] <= 0) & (surplus[-1] > 0)
    return (
        _stationary(market, chain, threshold, value_single, value_single + surplus),
        Status(status.converged & inside, status.residual, status.steps, stalled=status.stalled),
    )


def survival_and_hazard(
    chain: Chain, durations: tuple[float, ...]
) -> tuple[Float[Array, " duration"], Float[Array, " duration"]]:
    """Return the share of a cohort left at each duration, and the last year's divorce rate."""

    def one_year(cohort: Float[Array, " nodes"], _: None) -> tuple[Array, Array]:
        return cohort @ chain.moves, jnp.sum(cohort)

    years = np.asarray(durations, dtype=int)
    _, left = jax.lax.scan(one_year, chain.weddings, length=int(years[-1]) + 1)
    return left[years], hazard_among_survivors(left[years - 1] - left[years], left[years - 1])


def _kernel(
    market: Market, today: Float[Array, "*n"], tomorrow: Float[Array, " nodes"]
) -> Float[Array, "*n nodes"]:
    mean, sd = next_quality(market, today)
    return normal_density((tomorrow - mean[..., None]) / sd) / sd


def _stationary(
    market: Market,
    chain: Chain,
    threshold: Float[Array, ""],
    value_single: Float[Array, ""],
    value_married: Float[Array, " nodes"],
) -> Equilibrium:
    """Solve equation 5, in the matrix form of appendix A.1, which counts each couple once."""
    remaining = jnp.exp(-market.exit_rate)
    operator = jnp.eye(chain.quality.size) - remaining * chain.moves.T
    per_wedding = jnp.linalg.solve(operator, remaining * chain.weddings)
    years = jnp.sum(per_wedding)
    shares = chain.accepted * per_wedding / (1 + chain.accepted * years)
    return Equilibrium(
        threshold=threshold,
        married=jnp.sum(shares),
        marriage_flow=chain.accepted,
        divorce_flow=jnp.maximum(1 - jnp.sum(per_wedding @ chain.moves) / years, 0.0),
        value_single=value_single,
        quality=chain.quality,
        value_married=value_married,
        density=shares / chain.widths,
        grid_error=jnp.zeros(()),
    )
