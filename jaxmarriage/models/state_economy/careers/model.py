"""`CareerEconomy`: the verbs of `StateEconomy`, on the cohorts of a family model."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmarriage.cohorts import equilibrium as cohorts
from jaxmarriage.cohorts.checks import grid_warnings
from jaxmarriage.cohorts.tree.lanes import Warm
from jaxmarriage.cohorts.welfare import Welfare, welfare
from jaxmarriage.core import Constraint, InputError, Panel, Preset, Solution, compiled
from jaxmarriage.core.model.parameters import assign
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.data.schema import SEXES
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.models.state_economy.careers.cohorts import (
    by_year,
    careers,
    make_cohorts,
    make_family,
    make_tally,
)
from jaxmarriage.models.state_economy.careers.primitives import (
    ESTIMATE,
    FIXED,
    PRESETS,
    CareerPrimitives,
)
from jaxmarriage.models.state_economy.careers.simulation import simulate
from jaxmarriage.models.state_economy.careers.steady_state import CareerSteadyState
from jaxmarriage.models.state_economy.equilibrium import Guess
from jaxmarriage.models.state_economy.inputs.environment import force_paths, with_prices
from jaxmarriage.models.state_economy.lanes.frame import make_frame, path_years, span
from jaxmarriage.models.state_economy.results import census
from jaxmarriage.models.state_economy.results.solution import EconomySolution

_NODES = ("asset_nodes", "meeting_nodes", "wage_nodes", "experience_nodes")
_SETTINGS = {
    "assets": "asset_ceiling_slope",
    "asset nodes": "asset_nodes",
    "power nodes": "power_nodes",
}
_CAREERS = ("wives_with_child", "wives_employed_young_child", "wives_entry_rate", "wives_exit_rate")


class CareerEconomy(CareerPrimitives):
    """`StateEconomy` with what Shi could not afford: women's work experience.

    A wife's wage rusts while she is at home, and a return to work is costly. Births follow the
    observed rates, children grow up, spouses are taxed jointly, and the divorced search harder than
    the never married. With `commitment="limited"`, unilateral divorce lets spouses renegotiate.

    It has the parameters, the moments, the panel and the verbs of `StateEconomy`. The defaults are
    our estimate. Preset `start` has the additions off. A `tax` of your own comes on top of the
    progressive one, unless `tax_progressivity` is 0.
    """

    _at_rest = CareerSteadyState

    def __check_init__(self) -> None:
        if self.power_nodes % 2 == 0:
            raise InputError(f"power_nodes = {self.power_nodes} must be odd, to have a middle.")
        if self.cash_nodes != CareerPrimitives.cash_nodes:
            raise InputError(f"cash_nodes = {self.cash_nodes} has no effect here. Use asset_nodes.")

    @classmethod
    def presets(cls) -> dict[str, Preset]:
        return PRESETS

    def axes(self) -> dict[str, tuple[str, ...]]:
        own = {"experience_return": ("education",), "marriage_residual": ("state", "horizon")}
        own["welfare_by_region"] = ("state", "cohort", "sex")
        return {**super().axes(), **dict.fromkeys(_CAREERS, ("year",)), **own}

    def labels(self) -> dict[str, Sequence[Any]]:
        return {**super().labels(), "horizon": path_years(self)[1:].tolist()}

    def constraints(self) -> dict[str, Constraint]:
        found = super().constraints()
        for name, setting, off in (
            ("return_to_experience", "experience_nodes", 1),
            ("return_to_work_cost", "remembers_work", False),
            ("older_child_work_cost", "child_stages", 1),
        ):
            if getattr(self, setting) == off:
                found[f"{name} has an effect"] = Constraint(
                    getattr(self, name) == 0,
                    f"Set it to 0, or change {setting} from {off}.",
                    {name: getattr(self, name)},
                )
        delay = jnp.stack([self.marriage_delay.old, self.marriage_delay.new])
        return found | {
            "quality_mean reaches all marriages": Constraint(
                self.quality_pass_through == 1,
                "Set it to 1. Only StateEconomy takes less.",
                {"quality_pass_through": self.quality_pass_through},
            ),
            "marriage_delay delays": Constraint(
                delay >= 0, "Give its old and new levels from 0.", {"marriage_delay": delay}
            ),
        }

    def default_free(self) -> tuple[str, ...]:
        """Those of our estimate."""
        return tuple(name for name in ESTIMATE if name not in FIXED)

    def refined(self) -> Self:
        """Grids that are half as fine again, and no stride. The match nodes are the model's."""
        nodes = {name: getattr(self, name) * 3 // 2 for name in _NODES}
        nodes["power_nodes"] = 2 * self.power_nodes - 1
        return self.replace(nodes, cohort_stride=1, reform_stride=1)

    def coarsened(self) -> Self:
        """The same economy on the grids of `coarse`, with long strides."""
        nodes = {x: min(y, getattr(self, x)) for x, y in PRESETS["coarse"].changes.items()}
        strides = {x: max(8, getattr(self, x)) for x in ("cohort_stride", "reform_stride")}
        return self.replace(nodes | strides, tolerance=max(self.tolerance, 1e-5))

    def initial_guess(self) -> Guess:
        name, pools = (jnp.zeros(x.shape, x.dtype) for x in shapes(_cold, self))
        nothing = jnp.zeros(len(path_years(self)))
        return Guess(Warm(name - 1, pools), nothing, None if self.revenue_path is None else nothing)

    def explain_failure(self, solution: Solution) -> str:
        signs = solution.diagnostics | {"price_residual": solution["residuals"]}
        return compiled(make_cohorts, self).explain_failure(
            assign(solution, {"diagnostics": signs})
        )

    def warnings(self, solution: Solution) -> list[str]:
        layout = Layout(compiled(_first_family, self))
        return super().warnings(solution) + grid_warnings(layout, solution.diagnostics, _SETTINGS)

    def _memory_needed(self) -> float:
        return int(shapes(_bytes, self))

    def _start(self, guess: Guess) -> cohorts.Guess:
        """A guess as `Cohorts` takes it."""
        years, prices = len(path_years(self)), []
        if self.skill_demand is not None:
            given = force_paths(self).skill_premium[:years]
            prices += [jnp.where(guess.premium > 0, guess.premium, given)]
        if self.revenue_path is not None:
            prices += [jnp.zeros(years) if guess.levy is None else guess.levy]
        return cohorts.Guess(guess.warm, jnp.array(prices).reshape(-1, years).T)

    def _solve(self, guess: Guess) -> Solution:
        economy = make_cohorts(self)
        found = economy._solve(self._start(guess))

        def path(name: str, by_state: bool = False) -> Array:
            steady, later = found[f"steady_{name}"], found[name]
            return jnp.concatenate([jnp.expand_dims(steady, int(by_state)), later], int(by_state))

        paths = with_prices(force_paths(self), **{x: path(x) for x, _ in economy.conditions})
        nation = make_tally(lambda name: path(f"{name}_by_age"))
        states = make_tally(lambda name: path(f"{name}_by_age_by_region", True))
        gain = jnp.stack([path(f"entry_gain_{sex}_by_region", True) for sex in SEXES], -1)
        years = span(self.moment_years) - self.steady_year

        def in_years(years: np.ndarray) -> Any:
            return jax.tree.map(lambda x: x[:, years - self.steady_year], states)

        each = census.describe_states(self, paths, in_years, gain[:, years], {})
        moments, arrays = census.measure(self, paths, nation, each)
        moments |= careers(self, path("wives_by_age")[years])
        moments["experience_return"] = self.return_to_experience
        guess = Guess(found.guess.warm, arrays["skill_premium"], arrays.get("levy"))
        gaps = found.diagnostics.get("price_residual", jnp.zeros((len(guess.premium), 1)))
        signs = found.diagnostics | {"price_residual": abs(gaps).max(-1), "residuals": gaps}
        return EconomySolution(found.status, moments, guess=guess, diagnostics=signs, **arrays)

    def _welfare(self, baseline: Solution, other: Solution) -> Welfare:
        found = welfare(*(_as_cohorts(x) for x in (baseline, other)))
        # `Cohorts` puts women first, and has a cohort that lives wholly in the old steady state.
        return Welfare(found.by_sex[1:, ::-1], found.by_region[:, 1:, ::-1], self)

    def _simulate(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, solution: Solution, key: PRNGKeyArray, n: int, cohorts: Sequence[int] | None = None
    ) -> Panel:
        """Whole lives of the `cohorts`, named by year of entry; by default all in the moments."""
        if make_frame(self).strided:  # Lives need the choices of every lane.
            solution = self.replace(cohort_stride=1, reform_stride=1).solve(solution.guess)
        solution = jax.lax.stop_gradient(solution)
        return simulate(solution, solution.model._start(solution.guess), key, n, cohorts)


def _first_family(economy: CareerEconomy) -> Any:
    return make_family(economy, **{name: path[0] for name, path in by_year(economy).items()})


def _cold(economy: CareerEconomy) -> Warm:
    return make_cohorts(economy).initial_guess().warm


def _bytes(economy: CareerEconomy) -> int:
    return cohorts.count_bytes(make_cohorts(economy))


def _as_cohorts(solution: Solution) -> Solution:
    economy, prices = compiled(make_cohorts, solution.model), {}
    for name, _ in economy.conditions:
        prices |= {f"steady_{name}": solution[name][0], name: solution[name][1:]}
    found = Solution(solution.status, prices, guess=solution.model._start(solution.guess))
    return assign(found, {"model": economy})
