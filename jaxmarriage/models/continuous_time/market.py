"""What marital decisions depend on: two flow utilities, three rates and two distributions."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmarriage.numerics.special.distributions import normal_density


class Market(NamedTuple):
    """The inputs of the marriage market, with time in years.

    The discrete-time model reads the same numbers as β = exp(−ρ), 1 − δ = exp(−ν), ϱ = exp(−η).

    Attributes:
        utility_single: v(p, w, 1).
        utility_married: v(p, w, 2), before match quality.
        discount_rate: ρ, which includes the exit rate.
        exit_rate: ν.
        meeting_rate: λ.
        draw_mean: μs, the mean quality of a new match.
        draw_sd: σs.
        quality_mean: μm, towards which the quality of a marriage drifts.
        quality_sd: σm, its long-run standard deviation.
        mean_reversion: η.
    """

    utility_single: Float[Array, ""]
    utility_married: Float[Array, ""]
    discount_rate: Float[Array, ""]
    exit_rate: Float[Array, ""]
    meeting_rate: Float[Array, ""]
    draw_mean: Float[Array, ""]
    draw_sd: Float[Array, ""]
    quality_mean: Float[Array, ""]
    quality_sd: Float[Array, ""]
    mean_reversion: Float[Array, ""]

    @property
    def gap(self) -> Float[Array, ""]:
        """The material gain from marriage, v(p, w, 2) − v(p, w, 1)."""
        return self.utility_married - self.utility_single

    @property
    def diffusion(self) -> Float[Array, ""]:
        """The coefficient ησm² of the second derivative in equations 8 and 9."""
        return self.mean_reversion * self.quality_sd**2

    def drift(self, quality: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """Return the drift η(μm − b) of equation 6."""
        return self.mean_reversion * (self.quality_mean - quality)

    def draw_score(self, quality: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """Return (b − μs)/σs."""
        return (quality - self.draw_mean) / self.draw_sd

    def draw_density(self, quality: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """Return f(b), the density of equation 2."""
        return normal_density(self.draw_score(quality)) / self.draw_sd

    def acceptance(self, threshold: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """Return 1 − F(b*), the share of meetings that lead to a wedding."""
        return ndtr(-self.draw_score(threshold))

    def newlywed_density(
        self, quality: Float[Array, " n"], threshold: Float[Array, ""]
    ) -> Float[Array, " n"]:
        """Return f(b)/(1 − F(b*)), which stays finite when hardly any meeting is accepted."""
        exponent = -0.5 * self.draw_score(quality) ** 2 - log_ndtr(-self.draw_score(threshold))
        return jnp.exp(exponent) / (self.draw_sd * math.sqrt(math.tau))

    def draw_newlyweds(
        self, key: PRNGKeyArray, n: int, threshold: Float[Array, ""]
    ) -> Float[Array, " n"]:
        """Draw `n` match qualities from F, conditional on acceptance."""
        upper_tail = jax.random.uniform(key, (n,), minval=1e-16) * self.acceptance(threshold)
        return self.draw_mean - self.draw_sd * ndtri(upper_tail)
