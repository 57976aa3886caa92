"""`ContinuousTime`: marriage and divorce when match quality follows a diffusion."""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarriage.core import InputError, Panel, Preset, Solution, Status, parameter, setting
from jaxmarriage.models.continuous_time.equilibrium import DEFAULT_NODES, Equilibrium, solve_exact
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.moments import survival_and_hazard
from jaxmarriage.models.continuous_time.paper_scheme import solve_paper
from jaxmarriage.models.continuous_time.presets import CONTINUOUS
from jaxmarriage.models.continuous_time.primitives import Economy
from jaxmarriage.models.continuous_time.simulation import continuous_year, simulate


class ContinuousTime(Economy):
    """The steady state of Yanagimoto's "Marriage and Divorce in Continuous Time", in one `year`.

    The defaults are Table 1 and the "naive" column of Table 2, solved exactly. The preset "paper"
    reproduces Table B.1.

    Moments:
        `married` is the share of people who are married. `marriage_hazard` and `divorce_hazard`
        are annual rates per single and per couple, and `prob_marriage` and `prob_divorce` are
        1 − exp(−hazard). `threshold` is b*, and `utility_gap` is v(p, w, 2) − v(p, w, 1). With
        `durations` there are also `survival`, `hazard` and `interval_divorce`, the chance of
        divorce since the duration before; all three leave exit aside.

    Arrays of a solution:
        `value_married` and `density` at the nodes `quality`; `value_single`; and by
        `household`, the `utility`, `consumption`, `home_goods`, `home_hours` and `home_output`.
    """

    mean_reversion: Float[Array, ""] = parameter(
        -math.log(0.896), above=0.0, symbol="η", doc="Annual speed at which quality nears its mean"
    )
    meeting_rate: Float[Array, ""] = parameter(1.0, above=0.0, symbol="λ", doc="Meetings per year")

    grid_width: float = setting(10.0, doc='Scheme "paper": the grid is μm ± this many σm')
    pseudo_time_step: float = setting(1000.0, doc='Scheme "paper": the step Δ of algorithm A.2')

    _default_nodes: ClassVar[dict[str, int]] = {"exact": DEFAULT_NODES, "paper": 1001}

    def __check_init__(self) -> None:
        for name in ("grid_width", "pseudo_time_step"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} = {getattr(self, name)!r} must be positive and finite.")

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return CONTINUOUS

    def default_free(self) -> tuple[str, ...]:
        """The parameters that the paper estimates (Table 2)."""
        return ("quality_mean", "quality_variance", "mean_reversion")

    def _rates(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        return self.meeting_rate, self.mean_reversion

    def _equilibrium(self, market: Market, start: Float[Array, ""]) -> tuple[Equilibrium, Status]:
        sizes = {"nodes": self.grid_nodes, "tolerance": self.tolerance, "max_steps": self.max_steps}
        if self.scheme == "exact":
            return solve_exact(market, start, **sizes)
        return solve_paper(
            market,
            start,
            grid_width=self.grid_width,
            pseudo_time_step=self.pseudo_time_step,
            **sizes,
        )

    def _flows(self, found: Equilibrium) -> dict[str, Float[Array, ""]]:
        return {
            "prob_divorce": -jnp.expm1(-found.divorce_flow),
            "prob_marriage": -jnp.expm1(-found.marriage_flow),
            "divorce_hazard": found.divorce_flow,
            "marriage_hazard": found.marriage_flow,
        }

    def _survival(
        self, market: Market, found: Equilibrium
    ) -> tuple[Float[Array, " duration"], Float[Array, " duration"]]:
        nodes = self.grid_nodes if self.scheme == "exact" else DEFAULT_NODES
        return survival_and_hazard(market, found.threshold, self.durations, nodes)

    def _simulate(
        self,
        solution: Solution,
        key: PRNGKeyArray,
        n: int,
        periods: int = 30,
        start: str = "stationary",
        steps_per_year: int = 12,
    ) -> Panel:
        market = self._market(solution.utility)
        one_year = continuous_year(market, solution.threshold, steps_per_year)
        return simulate(market, solution, one_year, key, n, periods, start)
