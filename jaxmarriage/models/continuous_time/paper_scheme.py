"""The numbers that the paper's continuous-time algorithm converges to: scheme `paper`.

Algorithm A.2 projects V on W after each pseudo-time step Δ. Its limit is therefore not the
variational inequality but (ρ − A)U = v₂ + b + max(W − U, 0)/Δ, as if chances to divorce came at
rate 1/Δ. Given the place where U crosses W this is linear, so one scalar root replaces both loops.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmarriage.core import Status
from jaxmarriage.models.continuous_time.equilibrium import Equilibrium, attainable
from jaxmarriage.models.continuous_time.generator import Generator, upwind_generator
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.numerics.solvers.roots import find_root
from jaxmarriage.numerics.solvers.tridiagonal import Tridiagonal, solve_tridiagonal


class _Crossing(NamedTuple):
    """The paper's ι, the first node above the threshold, and ω, the place within the cell."""

    node: Int[Array, ""]
    weight: Float[Array, ""]

    def interpolate(self, values: Float[Array, " nodes *k"]) -> Float[Array, " *k"]:
        return (1 - self.weight) * values[self.node - 1] + self.weight * values[self.node]


def solve_paper(
    market: Market,
    start: Float[Array, ""],
    *,
    nodes: int,
    grid_width: float,
    pseudo_time_step: float,
    tolerance: float,
    max_steps: int,
) -> tuple[Equilibrium, Status]:
    """Solve for the limit of algorithm A.2 and the distribution of equation 11.

    The status reports failure if the threshold lies outside μm ± `grid_width`·σm.
    """
    quality = market.quality_mean + market.quality_sd * np.linspace(-grid_width, grid_width, nodes)
    h = 2 * grid_width * market.quality_sd / (nodes - 1)
    index = jnp.arange(nodes)
    generator = upwind_generator(market, quality)
    meetings = market.meeting_rate * h * market.draw_density(quality)

    def locate(threshold: Float[Array, ""]) -> _Crossing:
        position = (threshold - quality[0]) / h
        node = jnp.clip(jnp.floor(position).astype(int) + 1, 1, nodes - 1)
        return _Crossing(node, position - (node - 1))

    def values(crossing: _Crossing) -> tuple[Float[Array, ""], Float[Array, " nodes"]]:
        """Return W and V such that U crosses W at the given place."""
        leaving = (index < crossing.node) / pseudo_time_step
        flows = jnp.stack([quality, jnp.ones(nodes)], axis=1)
        parts = solve_tridiagonal(generator.discounted(market.discount_rate + leaving), flows)
        of_quality, of_one = crossing.interpolate(parts)
        level = -of_quality / of_one  # v₂ − ρW
        single = (market.utility_married - level) / market.discount_rate
        surplus = parts[:, 0] + level * parts[:, 1]
        return single, single + jnp.where(index < crossing.node, 0.0, surplus)

    def residual(threshold: Float[Array, ""]) -> Float[Array, ""]:
        """Return the error in equation 7, with the paper's truncated sum for the integral."""
        crossing = locate(threshold)
        single, married = values(crossing)
        share = jnp.where(index == crossing.node - 1, 1 - crossing.weight, index >= crossing.node)
        leaving = market.discount_rate + market.meeting_rate * market.acceptance(threshold)
        return single * leaving - market.utility_single - jnp.sum(share * meetings * married)

    lowest, highest = jax.lax.stop_gradient((quality[0], quality[-1]))
    threshold, status = find_root(
        residual,
        jnp.clip(start, lowest + h, highest - h),
        lower=lowest,
        upper=highest,
        tolerance=attainable(tolerance, market, nodes),
        max_steps=max_steps,
        method="secant",
    )
    crossing = locate(threshold)
    value_single, value_married = values(crossing)
    shares, hazards = jax.vmap(lambda first: _absorbed_below(market, generator, meetings, first))(
        jnp.stack([crossing.node - 1, crossing.node])
    )
    blend = jnp.stack([1 - crossing.weight, crossing.weight])
    equilibrium = Equilibrium(
        threshold=threshold,
        married=jnp.sum(blend @ shares),
        marriage_flow=market.meeting_rate * market.acceptance(threshold),
        divorce_flow=blend @ hazards,
        value_single=value_single,
        quality=quality,
        value_married=value_married,
        density=blend @ shares / h,
        grid_error=jnp.zeros(()),
    )
    return equilibrium, status


def _absorbed_below(
    market: Market, generator: Generator, meetings: Float[Array, " nodes"], first: Int[Array, ""]
) -> tuple[Float[Array, " nodes"], Float[Array, ""]]:
    """Solve equation 11 on the nodes from `first` up, for population shares and the hazard."""
    kept = jnp.arange(meetings.size) >= first
    lower, diagonal, upper = generator.discounted(market.exit_rate).transpose()
    matrix = Tridiagonal(lower * kept[:-1], diagonal, upper * kept[:-1])
    couples = solve_tridiagonal(matrix, meetings * kept)
    total = jnp.sum(couples)
    return couples / (1 + total), generator.down[first] * couples[first] / total
