"""The path that the economy takes when everyone foresees the trends in wages and prices.

The paper's series for 1950–2020 are separate steady states. Here the economy starts in the first
year's steady state, learns the whole path, and adjusts. Each node keeps its distance from the
threshold, so the threshold's speed is subtracted from the drift. Steps are implicit, and one pass
backwards for values and one forwards for the population suffice.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, InputError, Model, Preset, Solution, Status, setting
from jaxmarriage.models.continuous_time.equilibrium import attainable
from jaxmarriage.models.continuous_time.generator import central_generator
from jaxmarriage.models.continuous_time.grids import graded_offsets, highest_quality
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.model import ContinuousTime
from jaxmarriage.models.continuous_time.presets import TRANSITION
from jaxmarriage.numerics.solvers.roots import find_root
from jaxmarriage.numerics.solvers.tridiagonal import solve_tridiagonal

_MOMENTS = ("married", "prob_divorce", "prob_marriage", "threshold", "utility_gap")
_GRID_WARNING, _GRID_FAILURE = 1e-3, 1e-2


class Transition(Model):
    """The perfect-foresight path of a `ContinuousTime` economy, with moments by `year`.

    The first year's moments are those just after the news, which moves the threshold at once and
    ends the marriages below it. Those divorces are the array `divorces_on_news`, as a share of the
    population. The hazard of divorce is infinite at that instant, so the first year's
    `prob_divorce` uses the year's average flow. `density[year]` is at the nodes `quality[year]`.
    """

    economy: ContinuousTime = eqx.field(default_factory=ContinuousTime)
    first_year: int = setting(1950, doc="The year of the initial steady state and of the news")
    last_year: int = setting(2020, doc="The last year reported")
    frozen_after: int = setting(2020, doc="The year after which the wage and the price stay put")
    steps_per_year: int = setting(4, minimum=1, doc="Implicit time steps in a year")
    nodes: int = setting(801, minimum=12, doc="Nodes for match quality")

    def __check_init__(self) -> None:
        if not isinstance(self.economy, ContinuousTime) or self.economy.scheme != "exact":
            raise InputError(
                'economy must be a ContinuousTime model with scheme="exact": the paper\'s scheme '
                'and the discrete-time model have no transition. Try the preset "estimated".'
            )
        if self.last_year <= self.first_year or self.frozen_after < self.first_year:
            raise InputError(
                f"first_year = {self.first_year} must come before last_year = {self.last_year}, "
                f"and no later than frozen_after = {self.frozen_after}."
            )

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return TRANSITION

    def labels(self) -> Mapping[str, Sequence[Any]]:
        return {"year": range(self.first_year, self.last_year + 1), "node": range(self.nodes)}

    def axes(self) -> Mapping[str, Sequence[str]]:
        by_node = dict.fromkeys(("quality", "density"), ("year", "node"))
        return {**dict.fromkeys(_MOMENTS, ("year",)), **by_node}

    def normalisations(self) -> Mapping[str, str]:
        return {"economy.year": "the transition sets the year itself"}

    def constraints(self) -> Mapping[str, Constraint]:
        ends = self._in_year(jnp.array([self.first_year, self.frozen_after], dtype=float))
        name = "wage above subsistence"
        return {f"{name} along the path": ends.constraints()[name]}

    def explain_failure(self, solution: Solution) -> str:
        return " ".join(self.warnings(solution)) or "Check that `economy` solves at both ends."

    def warnings(self, solution: Solution) -> Sequence[str]:
        error = float(solution.grid_error)
        if not error > _GRID_WARNING:
            return ()
        return (
            f"The grid misses the first steady state's married share by {error:.1g}. "
            f"Raise nodes from {self.nodes} to {4 * self.nodes} or more.",
        )

    def _in_year(self, year: Float[Array, "..."]) -> ContinuousTime:
        return self.economy._assign({"year": year})

    def _solve(self, guess: None) -> Solution:
        years = max(self.last_year, self.frozen_after) - self.first_year
        dates = self.first_year + np.arange(years * self.steps_per_year + 1) / self.steps_per_year
        households, allocated = jax.vmap(lambda year: self._in_year(year)._households())(
            jnp.minimum(dates, self.frozen_after)
        )
        gaps = households.utility[:, 1] - households.utility[:, 0]
        market = self.economy._market(households.utility[0])
        exact, solved = self.economy._equilibrium(market, -market.gap)
        frame = _Frame.around(market, exact.threshold, gaps, self)
        pace = float(self.steps_per_year)

        # At pace zero a step finds a steady state.
        ends = gaps[jnp.array([0, -1])]
        (edges, surpluses), steady = jax.vmap(
            lambda gap: frame.backward((-gap, jnp.zeros(self.nodes)), gap, 0.0)
        )(ends)

        def earlier(later: tuple[Array, Array], gap: Array) -> tuple[Any, Any]:
            values, status = frame.backward(later, gap, pace)
            return values, (values[0], status)

        _, (path, statuses) = jax.lax.scan(
            earlier, (edges[1], surpluses[1]), gaps[:-1], reverse=True
        )
        path = jnp.append(path, edges[1])
        speeds = jnp.diff(path) * pace

        before = frame.forward(jnp.zeros(self.nodes), edges[0], jnp.zeros(()), 0.0)
        after = frame.shifted(before, path[0] - edges[0])

        def later(couples: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            couples = frame.forward(couples, *step, pace)
            return couples, couples

        _, couples = jax.lax.scan(later, after, (path[1:], speeds))
        shown = np.arange(self.last_year - self.first_year + 1) * self.steps_per_year
        outflow = jax.vmap(frame.divorces)(couples, path[1:], speeds)
        outflow = jnp.append(jnp.mean(outflow[: self.steps_per_year]), outflow)[shown]
        couples, path = jnp.concatenate([after[None], couples])[shown], path[shown]
        married = jnp.sum(couples, axis=1)
        weddings = market.meeting_rate * market.acceptance(path)
        moments = (
            married,
            -jnp.expm1(-outflow / married),
            -jnp.expm1(-weddings),
            path,
            gaps[shown],
        )
        error = jax.lax.stop_gradient(jnp.abs(jnp.sum(before) - exact.married))
        sound = Status.direct(jnp.isfinite(outflow).all() & (error < _GRID_FAILURE))
        return Solution(
            Status.combine(allocated, solved, steady, statuses, sound),
            dict(zip(_MOMENTS, moments, strict=True)),
            diagnostics={"grid_error": error},
            quality=path[:, None] + frame.offsets,
            density=couples / frame.widths,
            divorces_on_news=jnp.sum(before - after),
        )


class _Frame(NamedTuple):
    """A grid that rides on the threshold. `pace` is one over the time step throughout."""

    market: Market
    offsets: Float[Array, " nodes"]
    tolerance: Float[Array, ""]
    max_steps: int

    @classmethod
    def around(
        cls, market: Market, edge: Float[Array, ""], gaps: Float[Array, " dates"], model: Transition
    ) -> "_Frame":
        """Lay the nodes from the first steady state, and reach high enough for every date."""
        nodes, economy = model.nodes, model.economy
        x = graded_offsets(market, edge, market.discount_rate, nodes)
        # The threshold falls by at most (ρ + η)/ρ for each unit that the gap rises.
        fall = (jnp.max(gaps) - gaps[0]) * (1 + market.mean_reversion / market.discount_rate)
        span = highest_quality(market, edge) - edge + fall
        offsets = span * (x - x[0]) / (x[-1] - x[0])
        return cls(market, offsets, attainable(economy.tolerance, market, nodes), economy.max_steps)

    @property
    def widths(self) -> Float[Array, " nodes"]:
        h = jnp.diff(self.offsets)
        return (jnp.pad(h, (0, 1)) + jnp.pad(h, (1, 0))) / 2

    def meetings(self, threshold: Float[Array, ""]) -> Float[Array, " nodes"]:
        """Return λf(b) times each node's width."""
        density = self.market.draw_density(threshold + self.offsets)
        return self.market.meeting_rate * self.widths * density

    def backward(
        self, later: tuple[Array, Array], gap: Float[Array, ""], pace: float
    ) -> tuple[tuple[Array, Array], Status]:
        """Step equations 7 and 8 back from a later threshold and surplus."""
        next_threshold, next_surplus = later
        rate = self.market.discount_rate + pace

        def evaluate(threshold: Float[Array, ""]) -> tuple[Array, Array]:
            quality = threshold + self.offsets
            generator = central_generator(self.market, quality, (next_threshold - threshold) * pace)
            value = solve_tridiagonal(generator.discounted(rate), quality + pace * next_surplus)
            surplus = value - value[0]
            return surplus, gap + rate * value[0] - self.meetings(threshold) @ surplus

        threshold, status = find_root(
            lambda b: evaluate(b)[1],
            next_threshold,
            tolerance=self.tolerance,
            max_steps=self.max_steps,
            method="secant",
        )
        return (threshold, evaluate(threshold)[0]), status

    def forward(
        self, couples: Float[Array, " nodes"], threshold: Array, speed: Array, pace: float
    ) -> Float[Array, " nodes"]:
        """Step equations 9 and 10 forward. `couples` holds shares of the population by node."""
        generator = central_generator(self.market, threshold + self.offsets, speed)
        matrix = generator.discounted(self.market.exit_rate + pace).transpose().without_first()
        sources = jnp.stack([pace * couples, self.meetings(threshold)], axis=1)
        staying, per_single = solve_tridiagonal(matrix, sources[1:]).T
        single = (1 - jnp.sum(staying)) / (1 + jnp.sum(per_single))
        return jnp.pad(staying + single * per_single, (1, 0))

    def divorces(self, couples: Float[Array, " nodes"], threshold: Array, speed: Array) -> Array:
        """Return the flow across the threshold, with the weddings that take place on it."""
        generator = central_generator(self.market, threshold + self.offsets, speed)
        return generator.down[1] * couples[1] + (1 - jnp.sum(couples)) * self.meetings(threshold)[0]

    def shifted(self, couples: Float[Array, " nodes"], rise: Array) -> Float[Array, " nodes"]:
        """Move the grid up by `rise`. Couples who end up below its first cell divorce."""
        tops = jnp.cumsum(self.widths)
        below = jnp.interp(tops[:-1] + rise, tops, jnp.cumsum(couples))
        return jnp.pad(jnp.diff(jnp.append(below, jnp.sum(couples))), (1, 0))
