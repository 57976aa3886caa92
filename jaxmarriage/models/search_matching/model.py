"""`SearchMatching`: parameters, labels and verbs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarriage.core import (
    Constraint,
    InputError,
    Model,
    Panel,
    Preset,
    Solution,
    parameter,
    setting,
)
from jaxmarriage.data.readers.person_panel import PanelSchema
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.search_matching import checks, presets
from jaxmarriage.models.search_matching.equilibrium import Unknowns, cold_start
from jaxmarriage.models.search_matching.household import Couples, Partner, cobb_douglas_output
from jaxmarriage.models.search_matching.market import Market, Side, age_closeness, to_cohorts
from jaxmarriage.models.search_matching.measurement import panels
from jaxmarriage.models.search_matching.population import Population
from jaxmarriage.models.search_matching.simulation import simulate
from jaxmarriage.models.search_matching.solution import AXES, solve

_EDUCATIONS = ("husband_education", "wife_education")


class SearchMatching(Model):
    """Ciscato's life-cycle model of search, marriage and divorce, in steady state.

    Singles meet, marry if the match is good enough, and divorce when it no longer is. People age
    and their wages move. The defaults are the paper's medians with invented wages, because it
    prints none: they do not replicate its results.

    `production` replaces the paper's h. It is called as `production(model, couples)` with a
    `Couples`. To estimate its own parameters, declare them in a subclass.
    """

    _kernels = "large"  # see `tracing.CPU_OPTIONS`

    meeting_rate: Float[Array, ""] = parameter(
        1.51609, above=0.0, symbol="λ₀", doc="Meetings a period per pair of singles"
    )
    age_gap_decay: Float[Array, ""] = parameter(
        0.0, symbol="λ₁", doc="Fall in log meetings per period of age gap"
    )
    marriage_cost: Float[Array, ""] = parameter(
        3.62684, symbol="κ", doc="Sunk cost of marrying, in units of σ₀"
    )
    marriage_shock_scale: Float[Array, ""] = parameter(
        0.81349, above=0.0, symbol="σ₀", doc="Scale of a new match's shock"
    )
    divorce_shock_scale: Float[Array, ""] = parameter(
        2.5, above=0.0, symbol="σ", doc="Scale of a married couple's shock"
    )
    hours_shock_scale: Float[Array, ""] = parameter(
        0.5, above=0.0, symbol="σ_l", doc="Scale of the shocks to the wife's hours"
    )
    public_good_weight: Float[Array, "education education"] = parameter(
        ((1.27116, 0.64163), (0.47448, 1.59724)),
        lower=0.0,
        axes=_EDUCATIONS,
        symbol="γ₁",
        doc="Taste for the public good",
    )
    education_gain: Float[Array, "education education"] = parameter(
        ((0.0, -2.50573), (1.40787, 2.23136)),
        axes=_EDUCATIONS,
        symbol="γ₅..γ₇",
        doc="Gain from marriage by education",
    )
    age_gain: Float[Array, " 4"] = parameter(
        (0.60954, 0.09651, 0.56616, -0.13216),
        axes=("age_term",),
        symbol="γ₈..γ₁₁",
        doc="Gain from marriage by age, in periods from 1",
    )
    home_gain: Float[Array, " hours"] = parameter(
        0.0, axes=("hours",), symbol="g₂", doc="Each spouse's gain from the wife's time at home"
    )
    leisure_taste: Float[Array, " hours"] = parameter(
        0.0, axes=("hours",), symbol="g₃", doc="The wife's own taste for her hours"
    )
    wife_share: Float[Array, ""] = parameter(
        0.5, above=0.0, below=1.0, symbol="θ", doc="The wife's share of the surplus"
    )
    discount_factor: Float[Array, ""] = parameter(
        0.9216, lower=0.0, upper=1.0, symbol="β", doc="Discount factor per period"
    )
    men: Population = eqx.field(default_factory=presets.paper_men)
    women: Population = eqx.field(default_factory=presets.paper_women)
    hours: tuple[float, ...] = setting((1.0,), doc="The wife's choices, as fractions of full time")
    wage_bins: int = setting(10, minimum=1, doc="Equiprobable wage bins (K)")
    wage_groups: int | None = setting(None, doc="Wage quantiles in the moments; None is the bins")
    production: Callable[[Any, Couples], Array] | None = setting(
        None, doc="h as a function of (model, couples); None is the paper's"
    )
    tolerance: float = setting(1e-10, minimum=0.0, doc="Largest residual of the fixed point")
    max_steps: int = setting(500, minimum=1, doc="Most sweeps")

    def __check_init__(self) -> None:
        for name in ("education", "entry_age", "period_years"):
            his, hers = getattr(self.men, name), getattr(self.women, name)
            if his != hers:
                raise InputError(f"men.{name} = {his} but women.{name} = {hers}. Make them equal.")
        hours, groups = self.hours, self.wage_groups
        numeric = isinstance(hours, tuple) and all(isinstance(x, int | float) for x in hours)
        if not (numeric and 0 < len(set(hours)) == len(hours) and all(0 <= x <= 1 for x in hours)):
            raise InputError(
                f"hours = {hours!r} must list distinct fractions of full time, such as (0.0, 1.0)."
            )
        if groups is not None and (type(groups) is not int or groups < 1):
            raise InputError(f"wage_groups = {groups!r} must be None or a whole number ≥ 1.")
        if self.production is not None and not callable(self.production):
            raise InputError(
                f"production = {self.production!r} must be a function of (model, couples)."
            )

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return presets.presets()

    def labels(self) -> Mapping[str, Sequence[Any]]:
        # Tables are filled from the labels before `__check_init__` runs, so this check is here.
        for sex in SEXES:
            if not isinstance(getattr(self, sex), Population):
                raise InputError(
                    f"{sex} is a {type(getattr(self, sex)).__name__}, not a Population. Pass a "
                    f"jm.search_matching.Population, or replace a field such as '{sex}.entrants'."
                )
        bins, levels = range(self.wage_bins), self.men.education
        return {
            **dict.fromkeys(("man_age", "husband_age"), self.men.ages),
            **dict.fromkeys(("woman_age", "wife_age"), self.women.ages),
            **dict.fromkeys(("education", *_EDUCATIONS), levels),
            **dict.fromkeys(("wage_bin", "next_bin", "husband_bin", "wife_bin"), bins),
            "wage_group": range(self.wage_groups or self.wage_bins),
            "hours": tuple(float(level) for level in self.hours),
            "age_term": ("husband", "husband_squared", "wife", "wife_squared"),
        }

    def axes(self) -> Mapping[str, Sequence[str]]:
        return AXES

    def constraints(self) -> Mapping[str, Constraint]:
        return checks.constraints(self)

    def normalisations(self) -> Mapping[str, str]:
        first, most = self.men.education[0], float(max(self.hours))
        fixed = {
            f"education_gain[husband_education={first},wife_education={first}]": (
                "the paper measures gains from this kind of couple"
            ),
            f"home_gain[hours={most}]": "it is measured from the longest hours",
            f"leisure_taste[hours={most}]": "it is measured from the longest hours",
        }
        if len(self.hours) == 1:
            fixed["hours_shock_scale"] = "it has no effect when hours has one level"
        return fixed

    def default_free(self) -> tuple[str, ...]:
        """The paper's estimated parameters, τ."""
        tastes = "public_good_weight", "education_gain", "age_gain"
        return "meeting_rate", "marriage_cost", "marriage_shock_scale", *tastes

    def initial_guess(self) -> Unknowns:
        shape = (self.women.periods, len(self.women.education), self.wage_bins)
        return cold_start(shape)

    def sides(self) -> tuple[Side, Side]:
        """The men and the women, on the grid of types."""
        taste = self.leisure_taste
        return (
            self.men.on_grid(self.wage_bins, 1 - self.wife_share, jnp.zeros_like(taste)),
            self.women.on_grid(self.wage_bins, self.wife_share, taste),
        )

    def couple_types(self) -> Couples:
        """Every kind of couple, as `production` receives them."""

        def partner(people: Population, after: tuple[int, ...]) -> Partner:
            age, education = np.ogrid[1.0 : people.periods + 1, : len(people.education)]
            wage = jnp.exp(people.log_wages(self.wage_bins))
            traits = age[..., None], education[..., None].astype(int), wage
            return Partner(*(jnp.reshape(x, x.shape + after) for x in traits))

        hours = jnp.array(self.hours, dtype=float).reshape((-1,) + (1,) * 6)
        return Couples(partner(self.men, (1, 1, 1)), partner(self.women, ()), hours)

    def paper_production(self, couples: Couples) -> Float[Array, "..."]:
        """The paper's h, for a `production` that only adds to it."""
        tastes = self.public_good_weight, self.education_gain, self.age_gain, self.home_gain
        return cobb_douglas_output(couples, *tastes)

    def market(self) -> Market:
        """Everything that the equilibrium depends on, seen from the men."""
        men, women = self.sides()
        shape = (len(self.hours), *men.log_wage.shape, *women.log_wage.shape)
        production = self.production or type(self).paper_production
        output = jnp.asarray(production(self, self.couple_types()), dtype=float)
        fits = zip(output.shape[::-1], shape[::-1], strict=False)
        if output.ndim > len(shape) or any(size not in (1, full) for size, full in fits):
            raise InputError(
                f"production returned shape {output.shape}, which does not broadcast to {shape}. "
                "Compute it from the arrays of its `couples` argument."
            )
        return Market(
            men,
            women,
            to_cohorts(jnp.broadcast_to(output, shape)).swapaxes(0, 1),
            age_closeness(men, women, self.age_gap_decay),
            self.meeting_rate,
            self.discount_factor,
            self.marriage_cost,
            self.marriage_shock_scale,
            self.divorce_shock_scale,
            self.hours_shock_scale,
        )

    def _solve(self, guess: Unknowns) -> Solution:
        return solve(self, guess)

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int) -> Panel:
        return simulate(solution, key, n)

    def panel_schema(self) -> PanelSchema:
        """The columns of a person panel, for `jm.read_person_panel`."""
        return panels.panel_schema(self.men.education)

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)
