"""`DiscreteTime`: Greenwood and Guner's annual model, which the paper recasts."""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarriage.core import InputError, Panel, Preset, Solution, Status, parameter, setting
from jaxmarriage.models.continuous_time import discrete_equilibrium as annual
from jaxmarriage.models.continuous_time.equilibrium import Equilibrium
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.presets import DISCRETE
from jaxmarriage.models.continuous_time.primitives import Economy
from jaxmarriage.models.continuous_time.simulation import discrete_year, simulate


class DiscreteTime(Economy):
    """The annual twin of `ContinuousTime` (equations 2 to 5), with the values of Table 1.

    A single meets one person a year, and couples reconsider once a year. Moments and arrays are
    those of `ContinuousTime` without the two aggregate hazards. `durations` are whole years, and
    `hazard` is the chance of divorce in the year that ends at each.
    """

    quality_persistence: Float[Array, ""] = parameter(
        0.896, above=0.0, below=1.0, symbol="ϱ", doc="Annual autocorrelation of match quality"
    )

    grid_width: float = setting(4.0, doc='Scheme "paper": the grid is μ ± this many σ')
    grid_span: str = setting(
        "draws", choices=("draws", "marriages"), doc='Scheme "paper": whose μ and σ set the grid'
    )

    _default_nodes: ClassVar[dict[str, int]] = {"exact": 360, "paper": 501}

    def __check_init__(self) -> None:
        if not 0 < self.grid_width < math.inf:
            raise InputError(f"grid_width = {self.grid_width!r} must be positive and finite.")
        if any(duration % 1 for duration in self.durations):
            raise InputError(
                f"durations = {self.durations!r} must be whole years in discrete time. "
                "Round them, or use ContinuousTime."
            )

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return DISCRETE

    def default_free(self) -> tuple[str, ...]:
        """The parameters of match quality within marriage."""
        return ("quality_mean", "quality_variance", "quality_persistence")

    def _rates(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return jnp.ones(()), -jnp.log(self.quality_persistence)

    def _equilibrium(self, market: Market, start: Float[Array, ""]) -> tuple[Equilibrium, Status]:
        limits = {"tolerance": self.tolerance, "max_steps": self.max_steps}
        if self.scheme == "exact":
            return annual.solve_exact(market, start, nodes=self.grid_nodes, **limits)
        mean, sd = market.draw_mean, market.draw_sd
        if self.grid_span == "marriages":
            mean, sd = market.quality_mean, market.quality_sd
        quality = mean + sd * np.linspace(-self.grid_width, self.grid_width, self.grid_nodes)
        return annual.solve_paper(market, start, quality, **limits)

    def _flows(self, found: Equilibrium) -> dict[str, Float[Array, ""]]:
        return {"prob_divorce": found.divorce_flow, "prob_marriage": found.marriage_flow}

    def _survival(
        self, market: Market, found: Equilibrium
    ) -> tuple[Float[Array, " duration"], Float[Array, " duration"]]:
        if self.scheme == "exact":
            chain = annual.quadrature_chain(market, found.threshold, self.grid_nodes)
        else:
            chain = annual.tauchen_chain(market, found.threshold, found.quality)
        return annual.survival_and_hazard(chain, self.durations)

    def _simulate(
        self,
        solution: Solution,
        key: PRNGKeyArray,
        n: int,
        periods: int = 30,
        start: str = "stationary",
    ) -> Panel:
        market = self._market(solution.utility)
        one_year = discrete_year(market, solution.threshold)
        return simulate(market, solution, one_year, key, n, periods, start)
