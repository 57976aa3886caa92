"""One sex's entrants, survival and wage process: what is estimated outside the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError, Part, parameter, setting
from jaxmarriage.models.search_matching.market import Scalar, Side
from jaxmarriage.numerics.special.distributions import bivariate_normal_cdf


class Population(Part):
    """The men or the women of a `SearchMatching` economy.

    Nobody outlives the last period, so `survival` and `wage_correlation` have one row fewer than
    there are ages. A single number fills a whole table.
    """

    entrants: Float[Array, " education"] = parameter(
        1 / 30, above=0.0, axes=("education",), symbol="e", doc="Mass who enter each period"
    )
    survival: Float[Array, " from_age"] = parameter(
        1.0, above=0.0, upper=1.0, axes=("from_age",), symbol="ψ", doc="Chance of the next age"
    )
    log_wage_mean: Float[Array, "age education"] = parameter(
        0.0, axes=("age", "education"), symbol="μ", doc="Mean of the log wage"
    )
    log_wage_sd: Float[Array, "age education"] = parameter(
        0.5, lower=0.0, axes=("age", "education"), doc="Standard deviation of the log wage"
    )
    wage_correlation: Float[Array, "from_age education"] = parameter(
        0.7,
        lower=-1.0,
        upper=1.0,
        axes=("from_age", "education"),
        symbol="ρ",
        doc="Gaussian copula's correlation with the next age's wage",
    )
    periods: int = setting(15, minimum=1, doc="Ages at which a person can be alive (A)")
    search_periods: int | None = setting(None, doc="Ages, from entry, that search; None is all")
    entry_age: int = setting(22, minimum=0, doc="Age in years at entry")
    period_years: int = setting(2, minimum=1, doc="Years in a period")
    education: tuple[str, ...] = setting(("no_college", "college"), doc="Education labels")

    def __check_init__(self) -> None:
        searching, levels = self.search_periods, self.education
        if searching is not None and (type(searching) is not int or searching < 1):
            raise InputError(f"search_periods = {searching!r} must be None or a whole number ≥ 1.")
        if searching is not None and searching > self.periods:
            raise InputError(
                f"search_periods = {searching} exceeds periods = {self.periods}. It counts "
                "periods from entry, not years of age; use None if everyone searches."
            )
        if not isinstance(levels, tuple) or not levels or len(set(levels)) < len(levels):
            raise InputError(
                f'education = {levels!r} must list distinct labels, such as ("low", "high").'
            )

    @property
    def ages(self) -> tuple[int, ...]:
        """The age in years at the start of each period."""
        return tuple(self.entry_age + self.period_years * age for age in range(self.periods))

    def labels(self) -> Mapping[str, Sequence[Any]]:
        return {"age": self.ages, "from_age": self.ages[:-1], "education": self.education}

    def log_wages(self, bins: int) -> Float[Array, "age education bin"]:
        """Return the log wage at the middle of each equiprobable bin (5.1, 5.2)."""
        return self.log_wage_mean[..., None] + self.log_wage_sd[..., None] * bin_scores(bins)

    def on_grid(self, bins: int, surplus_share: Scalar, leisure_taste: Array) -> Side:
        """Lay the population out on equiprobable wage bins."""
        moves = self.survival[:, None, None, None] * wage_transition(self.wage_correlation, bins)
        alive = jnp.cumprod(jnp.concatenate([jnp.ones(1), self.survival]))
        # A copula keeps the bins uniform, so p = e + Tᵀp needs no solving.
        population = alive[:, None, None] * self.entrants[:, None] * jnp.full(bins, 1 / bins)
        age = jnp.arange(self.periods)
        transition = jnp.pad(moves, ((0, 1), (0, 0), (0, 0), (0, 0)))
        levels = len(self.education)
        departure = transition[:, :, :, None] * jnp.eye(levels)[:, None, :, None]
        departure = departure.reshape(self.periods, levels * bins, levels * bins)
        return Side(
            log_wage=self.log_wages(bins),
            transition=transition,
            transposed=transition.swapaxes(2, 3),
            departure=departure,
            arrival=departure.swapaxes(1, 2),
            entrants=population * (age == 0)[:, None, None],
            population=population,
            searching=age < (self.search_periods or self.periods),
            surplus_share=surplus_share,
            leisure_taste=leisure_taste,
        )


def bin_scores(bins: int) -> Float[Array, " bin"]:
    """Return the normal score at the middle of each equiprobable bin."""
    return _normal_quantiles((np.arange(bins) + 0.5) / bins)


def wage_transition(
    correlation: Float[Array, " *cells"], bins: int
) -> Float[Array, "*cells bin bin"]:
    """Return the chance of each next wage bin under a Gaussian copula (5.3, 5.4)."""
    edges = _normal_quantiles(np.arange(bins + 1) / bins)
    joint = bivariate_normal_cdf(edges[:, None], edges, jnp.asarray(correlation)[..., None, None])
    chances = bins * jnp.diff(jnp.diff(joint, axis=-1), axis=-2)
    # Far corners can round to about −1e-16. Their value is reset, and their derivative kept.
    return chances - jax.lax.stop_gradient(jnp.minimum(chances, 0))


def _normal_quantiles(levels: Float[np.ndarray, " n"]) -> Float[Array, " n"]:
    from scipy.special import ndtri

    return jnp.asarray(ndtri(levels))
