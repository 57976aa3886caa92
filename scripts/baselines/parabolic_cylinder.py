"""The continuous-time steady state in closed form, as a yardstick for the grid solver.

With x = (b − μm)/σm, the decaying solution of u″ = x·u′ + a·u is the parabolic cylinder function
ψ_a(x) = exp(x²/4)·D₋ₐ(x) ∝ ∫ t^(a−1)·exp(−x·t − t²/2) dt. The integral form does not overflow,
and its average over truncated normal draws is again one integral in t. Nothing here uses a grid
in match quality.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp

_STEP = 0.004
_S = np.arange(-12.0, 6.5, _STEP)
_LOG_T = _S - np.exp(-_S)  # a double-exponential map tames t^(a−1) at zero
_T = np.exp(_LOG_T)
_LOG_WEIGHT = np.log1p(np.exp(-_S)) - _T**2 / 2


def _passage(a: float, edge: float, mean: float, sd: float) -> tuple[float, float]:
    """Return −ψ_a′/ψ_a at `edge`, and the mean of ψ_a(x)/ψ_a(edge) over draws above it."""
    kernel = a * _LOG_T + _LOG_WEIGHT
    z = (mean - edge) / sd
    transform = -mean * _T + (sd * _T) ** 2 / 2 + log_ndtr(z - sd * _T) - log_ndtr(z)
    terms = np.stack([-edge * _T, _LOG_T - edge * _T, transform])
    at_edge, slope, average = np.asarray(logsumexp(kernel + terms, axis=1))
    return math.exp(slope - at_edge), math.exp(average - at_edge)


def closed_form(
    *,
    gap: float,
    discount_rate: float,
    exit_rate: float,
    meeting_rate: float,
    draw_mean: float,
    draw_sd: float,
    quality_mean: float,
    quality_sd: float,
    mean_reversion: float,
) -> dict[str, float]:
    """Return the threshold, the married share, and the hazards of marriage and divorce."""
    mean, sd = (draw_mean - quality_mean) / quality_sd, draw_sd / quality_sd
    unit = quality_sd / (discount_rate + mean_reversion)

    def residual(edge: float) -> float:
        slope, discount = _passage(discount_rate / mean_reversion, edge, mean, sd)
        z = (mean - edge) / sd
        accepted = np.exp(log_ndtr(z))
        excess = sd * (z * accepted + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        search = meeting_rate * unit * (excess - accepted * (1 - discount) / slope)
        return gap + quality_mean + discount_rate * unit * (edge + 1 / slope) - search

    start = -(gap + quality_mean) / quality_sd
    reach = abs(residual(start)) / (discount_rate * unit) + 1e-6
    low, high = max(start - reach, -400.0), min(start + reach, 400.0)
    edge = float(np.asarray(brentq(residual, low, high, xtol=1e-13)))
    divorcing = _passage(exit_rate / mean_reversion, edge, mean, sd)[1]
    marriage_hazard = meeting_rate * float(np.exp(log_ndtr((mean - edge) / sd)))
    couples = marriage_hazard * (1 - divorcing) / exit_rate
    return {
        "threshold": quality_mean + quality_sd * edge,
        "married": couples / (1 + couples),
        "marriage_hazard": marriage_hazard,
        "divorce_hazard": exit_rate * divorcing / (1 - divorcing),
    }


def closed_form_of(model: Any) -> dict[str, float]:
    """Return the closed form at a `ContinuousTime` model's parameters and utility gap."""
    exit_rate = -math.log1p(-float(model.exit_probability))
    return closed_form(
        gap=float(model.moments()["utility_gap"]),
        discount_rate=exit_rate - math.log(model.discount_factor),
        exit_rate=exit_rate,
        meeting_rate=float(model.meeting_rate),
        draw_mean=float(model.draw_mean),
        draw_sd=math.sqrt(model.draw_variance),
        quality_mean=float(model.quality_mean),
        quality_sd=math.sqrt(model.quality_variance),
        mean_reversion=float(model.mean_reversion),
    )
