"""What the continuous-time model and its discrete-time twin share: Table 1, prices, reporting."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, InputError, Model, Solution, Status, parameter, setting
from jaxmarriage.core.model.names import split_name
from jaxmarriage.models.continuous_time import checks
from jaxmarriage.models.continuous_time.equilibrium import Equilibrium
from jaxmarriage.models.continuous_time.household import Allocation, allocate
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.moments import duration_moments

BASE_YEAR = 1950
_FEWEST_NODES = 12


class Economy(Model):
    """Greenwood and Guner's economy, with the values of Table 1. Use one of its two subclasses."""

    year: Float[Array, ""] = parameter(BASE_YEAR, symbol="t", doc="Sets the wage and the price")
    draw_mean: Float[Array, ""] = parameter(-4.252, symbol="μs", doc="Mean quality of a new match")
    draw_variance: Float[Array, ""] = parameter(
        8.063, above=0.0, symbol="σs²", doc="Variance of a new match's quality"
    )
    quality_mean: Float[Array, ""] = parameter(
        0.521, symbol="μm", doc="Long-run mean quality of a marriage"
    )
    quality_variance: Float[Array, ""] = parameter(
        0.68, above=0.0, symbol="σm²", doc="Long-run variance of a marriage's quality"
    )
    discount_factor: Float[Array, ""] = parameter(
        0.96, above=0.0, upper=1.0, symbol="β̃", doc="Annual discount factor, before exit"
    )
    exit_probability: Float[Array, ""] = parameter(
        1 / 47, above=0.0, below=1.0, symbol="δ", doc="Annual chance of leaving the economy"
    )
    consumption_weight: Float[Array, ""] = parameter(
        0.278, above=0.0, below=1.0, symbol="α", doc="Weight of market consumption in utility"
    )
    home_curvature: Float[Array, ""] = parameter(
        -1.901, below=1.0, symbol="ζ", doc="Curvature of utility in home output"
    )
    subsistence: Float[Array, ""] = parameter(
        0.131, lower=0.0, symbol="c̄", doc="A household's minimum consumption"
    )
    equivalence_scale: Float[Array, ""] = parameter(
        0.766, lower=0.0, symbol="ϕ", doc="Elasticity of needs with respect to household size"
    )
    goods_share: Float[Array, ""] = parameter(
        0.206, above=0.0, below=1.0, symbol="θ", doc="Weight of goods in home production"
    )
    goods_substitution: Float[Array, ""] = parameter(
        0.189, below=1.0, symbol="κ", doc="Substitutability of goods and hours at home"
    )
    initial_price: Float[Array, ""] = parameter(
        9.959, above=0.0, symbol="p₁₉₅₀", doc="Price of home goods in 1950, relative to the wage"
    )
    price_decline: Float[Array, ""] = parameter(
        0.059, symbol="Δp", doc="Its annual rate of decline"
    )
    initial_wage: Float[Array, ""] = parameter(1.0, above=0.0, symbol="w₁₉₅₀", doc="Wage in 1950")
    wage_growth: Float[Array, ""] = parameter(0.022, symbol="Δw", doc="Its annual rate of growth")

    scheme: str = setting(
        "exact", choices=("exact", "paper"), doc="Solve the stated model, or reproduce Table B.1"
    )
    nodes: int | None = setting(None, doc="Nodes for match quality; None suits the scheme")
    durations: tuple[float, ...] = setting((), doc="Years of marriage at which to report survival")
    tolerance: float = setting(1e-10, minimum=0.0, doc="Largest residual accepted")
    max_steps: int = setting(200, minimum=1, doc="Most evaluations of the equilibrium condition")

    _default_nodes: ClassVar[dict[str, int]]

    def __check_init__(self) -> None:
        if self.nodes is not None and (type(self.nodes) is not int or self.nodes < _FEWEST_NODES):
            raise InputError(
                f"nodes = {self.nodes!r} must be a whole number of at least {_FEWEST_NODES}, "
                "or None for the scheme's default."
            )
        times = self.durations
        numeric = isinstance(times, tuple) and all(type(t) in (int, float) for t in times)
        if not numeric or not all(a < b for a, b in pairwise((0, *times, math.inf))):
            raise InputError(
                f"durations = {times!r} must list positive years in increasing order, "
                "such as (1, 5, 10)."
            )

    @property
    def grid_nodes(self) -> int:
        """The number of nodes in use."""
        return self.nodes or self._default_nodes[self.scheme]

    @property
    def wage(self) -> Float[Array, "..."]:
        """The wage w in `year`."""
        return self.initial_wage * jnp.exp(self.wage_growth * (self.year - BASE_YEAR))

    @property
    def price(self) -> Float[Array, ""]:
        """The price p of home goods in `year`."""
        return self.initial_price * jnp.exp(-self.price_decline * (self.year - BASE_YEAR))

    def labels(self) -> Mapping[str, Sequence[Any]]:
        durations = tuple(int(t) if t == int(t) else t for t in self.durations)
        return {"duration": durations, "household": ("single", "married")}

    def axes(self) -> Mapping[str, Sequence[str]]:
        return {
            **dict.fromkeys(("survival", "hazard", "interval_divorce"), ("duration",)),
            **dict.fromkeys(Allocation._fields, ("household",)),
        }

    def constraints(self) -> Mapping[str, Constraint]:
        return checks.constraints(self)

    def refined(self) -> Self:
        return self.replace(nodes=2 * self.grid_nodes - self.grid_nodes % 2)

    def for_targets(self, names: Iterable[str]) -> Self:
        """Return this model with every duration that names such as `survival[duration=5]` need."""
        durations, intervals = set(self.durations), set()
        for name in names:
            moment, selectors = split_name(name)
            label = dict(selectors).get("duration")
            try:
                needed = set() if label is None else {float(label)}
            except ValueError:
                raise InputError(
                    f"{name} has the duration {label!r}. Give a number of years, such as 5."
                ) from None
            durations |= needed
            intervals |= needed if moment == "interval_divorce" else set()
        # An interval starts at the duration before, so another moment's duration could shorten it.
        stated = {0, *self.durations, *intervals}
        for start, end in pairwise([0, *sorted(durations)]):
            if end in intervals and start not in stated:
                raise InputError(
                    f"interval_divorce[duration={end:g}] would start at {start:g} years only "
                    f"because another target has that duration. Set durations="
                    f"{tuple(sorted(durations))} if that is meant, or target survival in its place."
                )
        return self.replace(durations=sorted(durations))

    def initial_guess(self) -> Float[Array, ""]:
        """A guess is b* plus the utility gap, which changes little from one year to another."""
        return _zero()

    def _households(self) -> tuple[Allocation, Status]:
        """Solve equation 1 for a single and for a couple, in that order."""
        choose = functools.partial(
            allocate,
            price=self.price,
            wage=self.wage,
            consumption_weight=self.consumption_weight,
            home_curvature=self.home_curvature,
            subsistence=self.subsistence,
            equivalence_scale=self.equivalence_scale,
            goods_share=self.goods_share,
            goods_substitution=self.goods_substitution,
        )
        return jax.vmap(choose)(jnp.array([1.0, 2.0]))

    def _market(self, utility: Float[Array, " 2"]) -> Market:
        """Collect the market's inputs, given the flow utilities of a single and of a couple."""
        exit_rate = -jnp.log1p(-self.exit_probability)
        meeting_rate, mean_reversion = self._rates()
        return Market(
            utility_single=utility[0],
            utility_married=utility[1],
            discount_rate=exit_rate - jnp.log(self.discount_factor),
            exit_rate=exit_rate,
            meeting_rate=meeting_rate,
            draw_mean=self.draw_mean,
            draw_sd=jnp.sqrt(self.draw_variance),
            quality_mean=self.quality_mean,
            quality_sd=jnp.sqrt(self.quality_variance),
            mean_reversion=mean_reversion,
        )

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)

    def warnings(self, solution: Solution) -> Sequence[str]:
        return checks.warnings(self, solution)

    def _rates(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """Return λ and η."""
        raise NotImplementedError

    def _equilibrium(self, market: Market, start: Float[Array, ""]) -> tuple[Equilibrium, Status]:
        raise NotImplementedError

    def _flows(self, found: Equilibrium) -> dict[str, Float[Array, ""]]:
        """Return the moments of marriage and divorce."""
        raise NotImplementedError

    def _survival(
        self, market: Market, found: Equilibrium
    ) -> tuple[Float[Array, " duration"], Float[Array, " duration"]]:
        """Return survival and the hazard of divorce at `durations`."""
        raise NotImplementedError

    def _solve(self, guess: Float[Array, ""]) -> Solution:
        if jnp.shape(guess):
            raise InputError(
                f"guess has shape {jnp.shape(guess)}, not (). Pass an earlier solution's guess."
            )
        households, allocated = self._households()
        market = self._market(households.utility)
        found, status = self._equilibrium(market, guess - market.gap)
        moments = {
            "married": found.married,
            **self._flows(found),
            "threshold": found.threshold,
            "utility_gap": market.gap,
        }
        if self.durations:
            moments |= duration_moments(*self._survival(market, found))
        sound = jnp.all(allocated.converged) & (found.grid_error < checks.GRID_FAILURE)
        sound &= jnp.isfinite(found.married + found.divorce_flow)
        return Solution(
            Status(status.converged & sound, status.residual, status.steps, stalled=status.stalled),
            moments,
            guess=found.threshold + market.gap,
            diagnostics={"grid_error": found.grid_error, "last_threshold": found.threshold},
            quality=found.quality,
            value_married=found.value_married,
            value_single=found.value_single,
            density=found.density,
            **households._asdict(),
        )


@functools.cache
def _zero() -> Float[Array, ""]:
    with jax.ensure_compile_time_eval():
        return jnp.zeros((), jnp.float64)
