"""The parameters and settings of the 50-state economy. Money is in $10,000 of 1968."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from jaxmarriage.core import Model, parameter, setting
from jaxmarriage.data.schema import SEXES
from jaxmarriage.data.us import us_states
from jaxmarriage.models.state_economy.inputs.fertility import FIRST_BIRTHS
from jaxmarriage.models.state_economy.inputs.forces import PARTS, Force, PositiveForce
from jaxmarriage.models.state_economy.inputs.grids import Grids, Sizes, make_grids
from jaxmarriage.models.state_economy.presets import ESTIMATE

Scalar = Float[Array, ""]
Tax = Callable[[Array, Array, bool, Array], Array]
"""`tax(earnings, spouse_earnings, married, year)`: what a household owes, elementwise."""


def _force(kind: type[Force], name: str) -> Any:
    return eqx.field(default_factory=lambda: kind(*(ESTIMATE[f"{name}.{x}"] for x in PARTS)))


def _by_sex(name: str) -> tuple[float, ...]:
    return tuple(ESTIMATE[f"{name}[sex={sex}]"] for sex in SEXES)


class Primitives(Model):
    """The fields of `StateEconomy`, at their estimates."""

    _kernels = "many"  # see `tracing.CPU_OPTIONS`
    _spreads = True

    discount_factor: Scalar = parameter(
        ESTIMATE["discount_factor"], above=0.0, symbol="β", doc="Yearly discounting"
    )
    interest_rate: Scalar = parameter(0.05, above=0.0, symbol="r", doc="World interest rate")
    risk_aversion: Scalar = parameter(1.5, above=0.0, symbol="σ", doc="Curvature of utility")
    husband_weight: Scalar = parameter(
        0.7, lower=0.0, upper=1.0, symbol="ρ", doc="Husband's weight in a couple's choices"
    )
    single_scale: Float[Array, " child"] = parameter(
        (1.0, 1.5), above=0.0, axes=("child",), symbol="1/E^S", doc="Equivalence scale, singles"
    )
    couple_scale: Float[Array, " child"] = parameter(
        (1.7, 2.2), above=0.0, axes=("child",), symbol="1/E^m", doc="Equivalence scale, couples"
    )
    work_cost: Scalar = parameter(ESTIMATE["work_cost"], symbol="ψ_h", doc="Disutility of work")
    child_work_cost: Scalar = parameter(
        ESTIMATE["child_work_cost"], symbol="ψ_n", doc="Disutility if no parent is home"
    )
    work_taste_sd: Scalar = parameter(
        ESTIMATE["work_taste_sd"], above=0.0, symbol="λ^h", doc="Taste for wife's work"
    )

    single_terminal_power: Scalar = parameter(
        ESTIMATE["single_terminal_power"], symbol="φ_S0", doc="Power of final assets"
    )
    single_terminal_divisor: Scalar = parameter(
        ESTIMATE["single_terminal_divisor"], above=0.0, symbol="φ_S1", doc="Its divisor"
    )
    married_terminal_power: Scalar = parameter(
        ESTIMATE["married_terminal_power"], symbol="φ_M0", doc="The same for a spouse"
    )
    married_terminal_divisor: Scalar = parameter(
        ESTIMATE["married_terminal_divisor"], above=0.0, symbol="φ_M1", doc="Its divisor"
    )
    married_terminal_level: Scalar = parameter(
        ESTIMATE["married_terminal_level"], symbol="φ_2", doc="Value of ending married"
    )
    terminal_shift: Scalar = parameter(0.01, above=0.0, doc="Added to final assets")

    divorce_cost: Scalar = parameter(
        ESTIMATE["divorce_cost"], symbol="ζ", doc="Each spouse's disutility of divorce"
    )
    college_divorce_cost: Scalar = parameter(
        ESTIMATE["college_divorce_cost"], symbol="ζ_e", doc="Its markup with college"
    )
    divorce_taste_sd: Scalar = parameter(
        ESTIMATE["divorce_taste_sd"], above=0.0, symbol="λ^d", doc="Taste for divorce"
    )
    asset_split: Scalar = parameter(0.5, lower=0.0, upper=1.0, doc="Wife's share on divorce")
    quality_sd: Scalar = parameter(
        ESTIMATE["quality_sd"], above=0.0, symbol="λ^θ", doc="Spread of match quality"
    )
    quality_shock_probability: Scalar = parameter(
        ESTIMATE["quality_shock_probability"],
        lower=0.0,
        upper=1.0,
        symbol="ρ_θ",
        doc="Yearly chance that match quality moves",
    )
    quality_step_ratio: Scalar = parameter(
        ESTIMATE["quality_step_ratio"], above=0.0, doc="Its step, over quality_sd"
    )
    quality_range: Scalar = parameter(2.0, above=0.0, doc="Last match node, in standard deviations")
    quality_pass_through: Scalar = parameter(
        ESTIMATE["quality_pass_through"],
        lower=0.0,
        upper=1.0,
        doc="Share of a change in quality_mean that reaches marriages",
    )
    homogamy: Scalar = parameter(
        ESTIMATE["homogamy"],
        above=0.0,
        below=1.0,
        symbol="φ_ee",
        doc="Sorting of meetings; 0.5 is random",
    )
    meeting_intercept: Scalar = parameter(
        ESTIMATE["meeting_intercept"], symbol="α_0", doc="Log odds of a meeting"
    )
    meeting_slope: Scalar = parameter(
        ESTIMATE["meeting_slope"], symbol="α_1", doc="Their rise with the singles' mass"
    )
    meeting_age_slope: Scalar = parameter(
        ESTIMATE["meeting_age_slope"], formerly=0.0, doc="Their rise with each decade of age"
    )
    meeting_age_curvature: Scalar = parameter(
        ESTIMATE["meeting_age_curvature"], formerly=0.0, doc="And with the decades' square"
    )
    college_meeting_delay: Scalar = parameter(
        ESTIMATE["college_meeting_delay"],
        lower=0.0,
        formerly=0.0,
        doc="Log of meetings lost to college at entry; it fades",
    )
    divorced_search: Scalar = parameter(
        ESTIMATE["divorced_search"],
        lower=0.0,
        formerly=0.0,
        doc="The never married meet 1/(1 + this) as often as the divorced",
    )
    quality_age_slope: Scalar = parameter(
        ESTIMATE["quality_age_slope"], formerly=0.0, doc="Rise in match quality with each decade"
    )
    birth_probability: Float[Array, "birth_age 2 2"] = parameter(
        FIRST_BIRTHS,
        lower=0.0,
        upper=1.0,
        axes=("birth_age", "husband_education", "wife_education"),
        doc="Yearly chance of a first child",
    )
    college_cost_mean: Float[Array, " sex"] = parameter(
        _by_sex("college_cost_mean"), axes=("sex",), symbol="μ^κ", doc="Mean disutility of college"
    )
    college_cost_sd: Float[Array, " sex"] = parameter(
        _by_sex("college_cost_sd"), above=0.0, axes=("sex",), symbol="λ^κ", doc="Its spread"
    )

    quality_mean: Force = _force(Force, "quality_mean")
    wage_variance: Force = _force(PositiveForce, "wage_variance")
    gender_ratio: Force = _force(PositiveForce, "gender_ratio")
    skill_premium: Force = _force(PositiveForce, "skill_premium")
    force_origin: Scalar = parameter(1963.0, symbol="t_0", doc="Last year before the forces move")
    force_duration: Scalar = parameter(55.0, above=0.0, doc="Years that they take")
    premium_path: Float[Array, " path_year"] | None = parameter(
        None, above=0.0, axes=("path_year",), doc="Given prices that override skill_premium"
    )
    skill_demand: Float[Array, " path_year"] | None = parameter(
        None,
        above=0.0,
        below=1.0,
        axes=("path_year",),
        symbol="λ^E",
        doc="Demand for college labour; if given, prices clear the labour market",
    )
    education_elasticity: Scalar = parameter(1.43, above=0.0, symbol="θ", doc="Of substitution")
    capital_share: Scalar = parameter(0.33, above=0.0, below=1.0, symbol="α", doc="In output")
    wage_profile: Float[Array, " term"] = parameter(
        (0.324, 0.0305, -0.00059), axes=("term",), symbol="L(j)", doc="Wage level by years of age"
    )
    wage_mean_correction: Scalar = parameter(1.0, doc="1 gives wage shocks mean one; 0 median one")
    tax: Tax | None = None

    asset_ceiling: Scalar = parameter(
        ESTIMATE["asset_ceiling"], above=0.0, doc="Most that an entrant can hold"
    )
    asset_ceiling_slope: Scalar = parameter(
        ESTIMATE["asset_ceiling_slope"], lower=0.0, doc="Its yearly rise"
    )
    initial_assets_median: Scalar = parameter(0.045, above=0.0, doc="Entrants' lognormal assets")
    initial_assets_log_sd: Scalar = parameter(1.4, above=0.0, doc="Spread of their logarithm")
    initial_assets_cap: Scalar = parameter(1.0, above=0.0, doc="Where they are censored")

    states: tuple[str, ...] = setting(us_states.CODES, doc="Postal codes or names of US states")
    regions: tuple[str, ...] = setting((), doc="Names of your own regions, in place of states")
    reform_year: Float[Array, " state"] = parameter(
        None, infinite=True, axes=("state",), symbol="t_1", doc="First unilateral year; inf: never"
    )
    reform_notice: Float[Array, " state"] = parameter(
        None, lower=0.0, axes=("state",), doc="Years by which the reform is announced ahead"
    )
    population: Float[Array, " state"] = parameter(
        None, lower=0.0, axes=("state",), doc="Weight in the nation; by default the 1990 census"
    )
    state_assets_median: Float[Array, " state"] | None = parameter(
        None, above=0.0, axes=("state",), doc="Each state's own initial_assets_median"
    )
    state_assets_log_sd: Float[Array, " state"] | None = parameter(
        None, above=0.0, axes=("state",), doc="Each state's own initial_assets_log_sd"
    )

    first_age: int = setting(20, minimum=0, doc="Age at entry")
    last_age: int = setting(49, minimum=1, doc="Last age at which people work, meet or divorce")
    surprise_year: int = setting(1964, doc="First year in which the forces' paths are known")
    last_year: int = setting(2062, doc="End of the horizon")
    moment_years: tuple[int, int] = setting((1968, 2018), doc="First and last year of the moments")
    event_years: tuple[int, int] = setting((1968, 2018), doc="The same for the event study")
    asset_years: tuple[int, int] = setting((1976, 2018), doc="Years pooled in assets by age")
    college_age: int = setting(25, doc="Age at which college is measured")
    event_college_age: int = setting(20, doc="The same, in the event study")
    never_married_age: int = setting(30, doc="Age at which the never married are counted")
    divorced_ages: tuple[int, int] = setting((25, 39), doc="Ages at which the divorced are")
    working_ages: tuple[int, int] = setting((25, 49), doc="Ages at which working wives are")
    wage_moments: str = setting(
        "workers", choices=("workers", "prices"), doc="Measure wages, or report the forces"
    )
    event_bins: tuple[int, ...] = setting((1, 4, 7, 10, 13), doc="First years of the event bins")

    asset_nodes: int = setting(20, minimum=5, doc="Asset nodes")
    cash_nodes: int = setting(32, minimum=6, doc="Nodes of the saving rule in cash on hand")
    wage_nodes: int = setting(3, minimum=2, doc="Gauss–Hermite nodes for each wage shock")
    meeting_nodes: int = setting(7, minimum=2, doc="Asset nodes on which singles meet")
    match_nodes: int = setting(5, minimum=2, doc="Nodes of match quality")
    reform_capacity: int | None = setting(
        None, minimum=0, doc="Room for distinct reforms; by default one more than the states"
    )
    cohort_batch: int = setting(None, minimum=1, doc="No effect: each solve sizes its own batches")
    state_batch: int = setting(None, minimum=1, formerly=1, doc="Likewise")
    tolerance: float = setting(1e-6, minimum=0.0, doc="Largest error in a pool or a log price")
    derivative_tolerance: float | None = setting(
        None, minimum=0.0, formerly=None, doc="Relative, for derivatives; by default 10 × tolerance"
    )
    max_steps: int = setting(60, minimum=1, doc="Most passes for a cohort, or for the prices")
    revenue_path: Float[Array, " path_year"] | None = parameter(
        None,
        axes=("path_year",),
        formerly=None,
        doc="Tax revenue per adult that a flat levy ensures",
    )
    cohort_stride: int = setting(1, minimum=1, formerly=1, doc="Solve one in so many cohorts")
    reform_stride: int = setting(1, minimum=1, formerly=1, doc="The same for years of reform")

    @property
    def _leeway(self) -> float:
        """How far the moments may differ between schedules, which a checkpoint must allow."""
        return 10 * self.tolerance

    @property
    def places(self) -> tuple[str, ...]:
        """The labels of the state axis."""
        return self.regions or self.states

    @property
    def ages(self) -> int:
        """The number of ages."""
        return self.last_age - self.first_age + 1

    @property
    def steady_year(self) -> int:
        """The last year of the old steady state, which stands for all years before it."""
        return self.surprise_year - 1

    @property
    def grids(self) -> Grids:
        """The nodes that the sizes imply."""
        nodes = (self.asset_nodes, self.cash_nodes, self.wage_nodes, self.meeting_nodes)
        return make_grids(Sizes(*nodes, self.match_nodes))

    @property
    def price_mode(self) -> str:
        """ "given" if prices are inputs, or "cleared" if they clear the labour market."""
        return "given" if self.skill_demand is None else "cleared"
