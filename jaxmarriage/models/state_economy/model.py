"""Shi's overlapping-generations economy: one labour market, and a marriage market in each state."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from jaxtyping import ArrayLike, PRNGKeyArray

from jaxmarriage.cohorts.tree.plan import bytes_needed
from jaxmarriage.core import Constraint, InputError, Panel, Preset, Solution
from jaxmarriage.estimation.regressions.event_study import bin_labels
from jaxmarriage.models.state_economy import checks, equilibrium
from jaxmarriage.models.state_economy.inputs import places
from jaxmarriage.models.state_economy.inputs.environment import FORCE_NAMES, Paths
from jaxmarriage.models.state_economy.inputs.fertility import BIRTH_AGES
from jaxmarriage.models.state_economy.inputs.forces import PARTS
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.lanes.frame import (
    entry_years,
    make_frame,
    needs,
    path_years,
    span,
)
from jaxmarriage.models.state_economy.presets import PRESETS
from jaxmarriage.models.state_economy.results import counterfactual, life_cycle, moments
from jaxmarriage.models.state_economy.results.simulation import simulate
from jaxmarriage.models.state_economy.steady_state import SteadyState

_PATHS = (
    *Paths._fields, "skill_demand", "gender_demand", "output", "capital", "productivity",
    "consumption", "tax_revenue", "net_exports", "price_residual", "budget_residual",
)  # fmt: skip
_PROFILES = (
    "married", "divorce_hazard", "assets_singles", "assets_couples", "at_ceiling_singles",
    "at_ceiling_couples",
)  # fmt: skip
_ESTIMATED = (
    "work_cost", "child_work_cost", "work_taste_sd", "single_terminal_power",
    "single_terminal_divisor", "married_terminal_power", "married_terminal_divisor",
    "married_terminal_level", "divorce_cost", "college_divorce_cost", "divorce_taste_sd",
    "quality_sd", "quality_shock_probability", "college_cost_mean", "college_cost_sd", "homogamy",
    "meeting_intercept", "meeting_slope",
)  # fmt: skip


class StateEconomy(Primitives):
    """Education, work, saving, marriage and divorce, by state and year.

    The model is that of Shi, *Understanding the Evolution of Labor and Marriage Markets from 1968
    to 2018*. It rests in a steady state until the forces' paths come as a surprise. Each state is
    then surprised again by its own switch to unilateral divorce. The defaults are our estimate, on
    series traced from the paper's figures and on US data by age; they are not the paper's.

    Prices are given, and the demand for skills is backed out, unless `skill_demand` is set, when
    the premium clears the labour market along the whole path.

    Tables by state take an array, or a mapping such as `reform_year={"Texas": None}`.
    """

    _at_rest = SteadyState

    def __post_init__(self) -> None:
        names = places.check_names(self.states, self.regions)
        given = {name: getattr(self, name) for name in places.BY_STATE}
        for name, value in (names | places.state_tables(self, names, given, fresh=True)).items():
            object.__setattr__(self, name, value)
        for name in ("cohort_batch", "state_batch"):
            object.__setattr__(self, name, getattr(self, name) or 1)

    def __check_init__(self) -> None:
        checks.check_settings(self)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a checked copy. With new `states`, those that remain keep their values."""
        changes = {**(changes or {}), **more}
        if not {"states", "regions", *places.BY_STATE}.isdisjoint(changes):
            regions = changes.get("regions", () if "states" in changes else self.regions)
            names = places.check_names(changes.get("states", self.states), regions)
            changes |= names | places.state_tables(self, names, changes, fresh=False)
        changed = super().replace(changes)
        for name, reason in changed._overridden().items():
            if name in changes and name.replace("initial", "state") not in changes:
                raise InputError(f"{name} has no effect, because {reason}. Change that instead.")
        return changed

    @classmethod
    def presets(cls) -> dict[str, Preset]:
        return PRESETS

    def steady_state(
        self, era: str = "old", unilateral: bool = False, skill_demand: ArrayLike | None = None
    ) -> Solution:
        """Solve the economy at rest.

        Args:
            era: "old" or "new": the level of the forces.
            unilateral: Whether one spouse can end a marriage.
            skill_demand: λ^E, at which the premium clears the labour market. By default it is the
                era's end of the economy's own path, or, if prices are given, so is the premium.
        """
        if era not in ("old", "new"):
            raise InputError(f"era = {era!r} is unknown. Use 'old' or 'new'.")
        end, changes = (0 if era == "old" else -1), {}
        if skill_demand is None and self.skill_demand is not None:
            skill_demand = self.skill_demand[end]
        if self.premium_path is not None:
            changes[f"skill_premium.{era}"] = self.premium_path[end]
        if self.revenue_path is not None:
            raise InputError(
                "A steady state does not balance a budget. Replace revenue_path by None, and add "
                "the levy that the transition found to the tax."
            )
        economy = self.replace(changes, skill_demand=None, premium_path=None)
        return self._at_rest(economy, era == "new", unilateral, skill_demand).solve()  # pyright: ignore[reportArgumentType]

    def general_equilibrium(self, baseline: Solution | None = None) -> Self:
        """This economy with its demand shifter backed out and fixed, so that prices respond.

        Args:
            baseline: This economy's solution, if it is at hand.
        """
        return counterfactual.general_equilibrium(self, baseline)

    def counterfactual(
        self,
        changes: Mapping[str, Any] | None = None,
        /,
        baseline: Solution | None = None,
        *,
        balanced_budget: bool = False,
        **more: Any,
    ) -> Solution:
        """Hold this economy's demand shifter fixed, make the changes, and clear the labour market.

        Both steps are differentiable. Changes are named as for `replace`, so "what if Texas had
        never reformed?" is `counterfactual(reform_year={"Texas": None})`.

        Args:
            changes: New values by name; keywords do the same.
            baseline: This economy's solution, if it is at hand.
            balanced_budget: Raise the baseline's tax revenue in every year, by a flat `levy` on
                earnings on top of `tax`. A negative levy is a subsidy.
        """
        return counterfactual.solve(self, {**(changes or {}), **more}, baseline, balanced_budget)

    def labels(self) -> dict[str, Sequence[Any]]:
        return {
            "state": self.places,
            "year": span(self.moment_years).tolist(),
            "path_year": path_years(self).tolist(),
            "cohort": entry_years(self)[1:].tolist(),
            "age": range(self.first_age, self.last_age + 1),
            "age_group": moments.age_groups(self),
            **life_cycle.labels(self),
            "birth_age": BIRTH_AGES,
            "bin": bin_labels(self.event_bins),
            "sex": moments.SEXES,
            **dict.fromkeys(
                ("education", "husband_education", "wife_education"), moments.EDUCATIONS
            ),
            "child": ("no", "yes"),
            "term": ("constant", "linear", "quadratic"),
        }

    def axes(self) -> dict[str, tuple[str, ...]]:
        person = ("cohort", "sex", "education")
        return {
            **dict.fromkeys(moments.YEARLY, ("year",)),
            **{f"{name}_by_state": ("state", "year") for name in moments.YEARLY},
            **{f"assets_{name}_by_age": ("age_group",) for name in moments.HOUSEHOLDS},
            **{f"event_{name}": ("bin",) for name in moments.EVENT_OUTCOMES},
            **life_cycle.transition_axes(),
            **dict.fromkeys(_PATHS, ("path_year",)),
            **{f"age_{name}": ("path_year", "age") for name in _PROFILES},
            "labour_supply": ("path_year", "education"),
            "marriage_residual": ("state", "path_year"),
            **dict.fromkeys(
                (
                    "lifetime_value",
                    "lifetime_consumption_utility",
                    "cohort_size",
                    "welfare_by_state",
                ),
                ("state", *person),
            ),
            "college_cost_paid": ("state", "cohort", "sex"),
            "welfare_by_education": person,
            "welfare_by_sex": person[:2],
        }

    def constraints(self) -> dict[str, Constraint]:
        return checks.constraints(self)

    def normalisations(self) -> dict[str, str]:
        whole = dict.fromkeys(("reform_year", "reform_notice"), "it is a whole number of years")
        return whole | self._overridden()

    def default_free(self) -> tuple[str, ...]:
        """The paper's 36 estimated parameters."""
        return (*_ESTIMATED, *(f"{force}.{part}" for force in FORCE_NAMES for part in PARTS))

    def refined(self) -> Self:
        """Doubled grids, and no stride. The match nodes are part of the model."""
        names = ("asset_nodes", "cash_nodes", "wage_nodes", "meeting_nodes")
        doubled = {name: 2 * getattr(self, name) for name in names}
        return self.replace(doubled, cohort_stride=1, reform_stride=1)

    def coarsened(self) -> Self:
        """The same economy on the grids of `coarse`, with most lanes interpolated."""
        nodes = {x: min(y, getattr(self, x)) for x, y in PRESETS["coarse"].changes.items()}
        strides = {
            "cohort_stride": max(self.cohort_stride, 3),
            "reform_stride": max(self.reform_stride, 4),
        }
        return self.replace(nodes | strides, tolerance=max(self.tolerance, 1e-5))

    def initial_guess(self) -> equilibrium.Guess:
        return equilibrium.cold_start(self)

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)

    def warnings(self, solution: Solution) -> list[str]:
        return [*checks.ceiling_warnings(self, solution), *checks.horizon_warnings(self, solution)]

    def _memory_needed(self) -> float:
        return bytes_needed(make_frame(self), needs(self))

    def _overridden(self) -> dict[str, str]:
        return {
            f"initial_assets_{name}": f"state_assets_{name} is given in its place"
            for name in ("median", "log_sd")
            if getattr(self, f"state_assets_{name}") is not None
        }

    def _solve(self, guess: equilibrium.Guess) -> Solution:
        return equilibrium.find_equilibrium(self, guess)

    def _simulate(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, solution: Solution, key: PRNGKeyArray, n: int, cohorts: Sequence[int] | None = None
    ) -> Panel:
        """Whole lives of the `cohorts`, named by year of entry; by default all in the moments."""
        if make_frame(self).strided:  # Lives need the choices of every lane.
            solution = self.replace(cohort_stride=1, reform_stride=1).solve(solution.guess)
        return simulate(solution, key, n, cohorts)
