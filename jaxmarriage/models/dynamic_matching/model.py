"""`DynamicMatching`: parameters, labels and verbs."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarriage.core import (
    InputError,
    Model,
    ModelWarning,
    Panel,
    Preset,
    Sample,
    Solution,
    parameter,
    setting,
)
from jaxmarriage.data.readers.person_panel import PanelSchema
from jaxmarriage.data.schema import SEXES
from jaxmarriage.models.dynamic_matching import checks, presets
from jaxmarriage.models.dynamic_matching.market import Choices
from jaxmarriage.models.dynamic_matching.measurement import likelihood, panels
from jaxmarriage.models.dynamic_matching.moments import MOMENT_AXES
from jaxmarriage.models.dynamic_matching.population import Population
from jaxmarriage.models.dynamic_matching.primitives import ORDERS, Primitives
from jaxmarriage.models.dynamic_matching.simulation import simulate
from jaxmarriage.models.dynamic_matching.solution import (
    ARRAY_AXES,
    COUPLE,
    solve_clearing,
    solve_given_shares,
)

_SHARE_AXES = ("husband_education", "husband_order", "wife_education", "wife_order")
_Coefficients = Float[Array, "husband_education 2 wife_education 2"]


class DynamicMatching(Model):
    """Marriage, divorce and remarriage in one cohort, with transferable utility and commitment.

    The model is that of Bruze, Svarer and Weiss (2015), *The Dynamics of Marriage and Divorce*.
    In mode `shares` the husband's share of the surplus is given. In mode `emax` singles also see
    the match shock before they choose. In mode `clearing` the shares are those at which men and
    women want the same weddings. The defaults are the preset `paper_size_shares`.
    """

    mode: str = setting("shares", choices=("shares", "emax", "clearing"), doc="Who gets what")
    periods: int = setting(52, minimum=1, doc="Length of life in the market, T")
    durations: int = setting(10, minimum=1, doc="Duration from which divorce costs are flat, D")
    observed_periods: int | None = setting(None, doc="Periods in pooled moments; None is all")
    quality_nodes: int = setting(21, minimum=1, doc="Gauss–Hermite nodes of mode emax")
    tolerance: float = setting(1e-10, minimum=1e-13, doc="Largest log gap in demand for weddings")
    max_steps: int = setting(1000, minimum=1, doc="Most sweeps of mode clearing")

    discount_factor: Float[Array, ""] = parameter(
        0.95, lower=0.0, upper=1.0, symbol="R", doc="Weight on the next period"
    )
    quality_sd: Float[Array, ""] = parameter(
        1.0, above=0.0, symbol="σ", doc="Standard deviation of the match shock"
    )
    divorce_cost: Float[Array, " duration"] = parameter(
        presets.DIVORCE_COST, axes=("duration",), symbol="s", doc="Cost by completed duration"
    )
    education_output: Float[Array, "husband_education wife_education"] = parameter(
        presets.EDUCATION_OUTPUT, axes=_SHARE_AXES[::2], symbol="ζ", doc="Output by education"
    )
    order_output: Float[Array, "2 2"] = parameter(
        presets.ORDER_OUTPUT, axes=_SHARE_AXES[1::2], symbol="ζ", doc="Output by marriage order"
    )
    share_level: _Coefficients = parameter(
        0.1, axes=_SHARE_AXES, symbol="ρ", doc="Log odds of the husband's share in period 0"
    )
    share_slope: _Coefficients = parameter(
        -0.008, axes=_SHARE_AXES, symbol="κ", doc="Their coefficient on the period"
    )
    share_curvature: _Coefficients = parameter(
        0.0, axes=_SHARE_AXES, symbol="λ", doc="Their coefficient on its square"
    )
    output: Float[Array, "man woman"] | None = parameter(
        None, axes=COUPLE[1:], symbol="ζ", doc="Any output, in place of the two tables"
    )
    husband_share: Float[Array, "period man woman"] | None = parameter(
        None, axes=COUPLE, symbol="γ", doc="Any share, in place of the logistic one"
    )
    men: Population = eqx.field(
        default_factory=lambda: presets.stand_in_population((0.3, 0.48, 0.22), 1.0)
    )
    women: Population = eqx.field(
        default_factory=lambda: presets.stand_in_population((0.32, 0.4, 0.28), 0.8)
    )

    def __check_init__(self) -> None:
        if self.observed_periods is not None:
            self._check_horizon("observed_periods", self.observed_periods)

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return presets.presets()

    def labels(self) -> Mapping[str, Sequence[Any]]:
        for sex in SEXES:
            if not isinstance(getattr(self, sex), Population):
                raise InputError(
                    f"{sex} = {getattr(self, sex)!r} must be a jm.dynamic_matching.Population."
                )
        return {
            "sex": SEXES,
            "period": range(self.periods),
            "duration": range(1, self.durations + 1),
            **dict.fromkeys(("order", "husband_order", "wife_order"), ORDERS),
            "husband_education": self.men.education,
            "wife_education": self.women.education,
            "husband_type": self.men.labels()["type"],
            "wife_type": self.women.labels()["type"],
        }

    def axes(self) -> Mapping[str, Sequence[str]]:
        return MOMENT_AXES | ARRAY_AXES

    def normalisations(self) -> Mapping[str, str]:
        return self.normalised_cells() | checks.unused(self)

    def normalised_cells(self) -> dict[str, str]:
        """The cells that are held so that output and single flows are identified, and why."""
        fixed = {
            "order_output[husband_order=first,wife_order=first]": (
                "a constant can move between education_output and order_output"
            ),
            f"men.single_flow[education={self.men.education[0]}]": (
                "only the sum of men's and women's flows is identified in each period"
            ),
        }
        for sex in SEXES:
            last = max(start for start in getattr(self, sex).flow_starts if start < self.periods)
            fixed[f"{sex}.single_flow[from_period={last}]"] = (
                "output is measured against the single flow at late ages"
            )
        return fixed

    def default_free(self) -> tuple[str, ...]:
        """What the command line estimates unless it is told otherwise."""
        return ("divorce_cost",)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """Return a checked copy with new values, and warn of any that the model ignores."""
        changed = super().replace(changes, **more)
        named = {name.partition("[")[0] for name in {**(changes or {}), **more}}
        for name, reason in checks.unused(changed).items():
            if name in named and name in changed.parameters():
                warnings.warn(f"{name} has no effect: {reason}.", ModelWarning, stacklevel=2)
        return changed

    def primitives(self) -> Primitives:
        """The economy as arrays over types, with ζ(I, J) = ζ_education + ζ_order."""
        men, women = self.men.types, self.women.types
        husband, wife = men.traits()[:, :, None], women.traits()
        output = self.output
        if output is None:
            output = self.education_output[husband[0], wife[0]]
            output += self.order_output[husband[1], wife[1]]
        return Primitives(
            jnp.broadcast_to(output, (men.size, women.size)),
            jnp.hstack([sex.flow_by_type(self.periods) for sex in (self.men, self.women)]),
            jnp.concat([self.men.entrants_by_type(), self.women.entrants_by_type()]),
            self.divorce_cost,
            self.discount_factor,
            self.quality_sd,
            men,
            women,
        )

    def given_shares(self) -> Float[Array, "period man woman"]:
        """The husband's share outside mode `clearing`, γ = logistic(ρ + κt + λt²)."""
        if self.husband_share is not None:
            return self.husband_share
        cell = (*self.men.types.traits()[:2, :, None], *self.women.types.traits()[:2])
        period = np.arange(self.periods, dtype=float)[:, None, None]
        trend = self.share_slope[cell] * period + self.share_curvature[cell] * period**2
        return jax.nn.sigmoid(self.share_level[cell] + trend)

    def initial_guess(self) -> Float[np.ndarray, "2 period people"] | None:
        """Zeros, which the solver reads as a request for its own cold start."""
        shape = 2, self.periods, self.men.types.size + self.women.types.size
        return np.zeros(shape) if self.mode == "clearing" else None

    def _solve(self, guess: Any) -> Solution:
        primitives, observed = self.primitives(), self.observed_periods or self.periods
        if self.mode == "clearing":
            return solve_clearing(primitives, guess, observed, self.tolerance, self.max_steps)
        nodes = self.quality_nodes if self.mode == "emax" else None
        return solve_given_shares(primitives, self.given_shares(), nodes, observed)

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)

    def _simulate(
        self, solution: Solution, key: PRNGKeyArray, n: int, periods: int | None = None
    ) -> Panel:
        if periods is None:
            periods = self.observed_periods or self.periods
        self._check_horizon("periods", periods)
        labels = panels.education_labels(self.men, self.women)
        codes = [
            labels.index(sex.education[level])
            for sex in (self.men, self.women)
            for level in sex.types.traits()[0]
        ]
        education = labels, np.array(codes)
        return simulate(solution, self.primitives(), education, key, n, periods)

    def panel_schema(self) -> PanelSchema:
        """The columns of a person panel, for `jm.read_person_panel`."""
        return panels.panel_schema(self.men, self.women)

    def sample(self, panel: Any, *, recode: bool = False, unknown_partners: bool = False) -> Sample:
        """Check a person panel, and collapse it to its distinct histories.

        Args:
            panel: A file, a DataFrame, simulated lives or the result of `jm.read_person_panel`.
            recode: Whether a change of spouse with no single period between is read as a divorce
                in that period and a wedding in the next. Otherwise it is an error.
            unknown_partners: Whether a spouse's education or marriage order may be blank, and is
                then summed over. This is right if being blank depends only on what is observed.
        """
        people, marriages, clusters = panels.read_marriages(self, panel, recode, unknown_partners)
        types = self.men.types, self.women.types
        histories, index = likelihood.collapse_histories(people, marriages, *types)
        weighted = np.ptp(people.weight) > 0 or not people.weight[0] > 0
        return Sample(histories, index, people.weight if weighted else None, clusters)

    def log_likelihood(self, data: likelihood.Histories) -> Float[Array, " history"]:
        """The log-likelihood of each row of `sample.data`; `sample.index` gives people's rows."""
        types = self.men.types, self.women.types
        if not isinstance(data, likelihood.Histories):
            raise InputError(
                f"log_likelihood takes model.sample(panel).data, not a {type(data).__name__}."
            )
        made_for = data.layout.men.educations, data.layout.women.educations
        if made_for != tuple(sex.educations for sex in types) or data.layout.periods > self.periods:
            raise InputError(
                f"The sample has {made_for} education levels and {data.layout.periods} periods, "
                "which do not fit this model. Prepare it again with this model's sample(panel)."
            )
        solved = self.solve()
        choices = Choices(
            jnp.hstack([solved.log_single_probability_men, solved.log_single_probability_women]),
            solved.log_marriage_probability_men,
            solved.log_marriage_probability_women,
        )
        return likelihood.history_log_likelihood(
            likelihood.Histories(data.terms, data.layout._replace(men=types[0], women=types[1])),
            choices,
            solved.staying_gain / self.quality_sd,
            (self.men.latent_distribution(), self.women.latent_distribution()),
        )

    def _check_horizon(self, name: str, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, int) or not 0 < value <= self.periods:
            raise InputError(
                f"{name} = {value!r} must be a whole number from 1 to the model's {self.periods} "
                "periods."
            )
