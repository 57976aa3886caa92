"""Yanagimoto's algorithm A.2 as he states it, in NumPy and SciPy, with no code of the package.

The tridiagonal matrix is factored once by LAPACK. A run over years reuses the factors, and starts
each year from the one before. The paper gives no tolerance; both loops stop at 1e-8.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack
from scipy.optimize import brentq, minimize

_LAPACK: Any = lapack
Vector = Float[np.ndarray, " nodes"]

ALPHA, ZETA, SUBSISTENCE, PHI, THETA, KAPPA = 0.278, -1.901, 0.131, 0.766, 0.206, 0.189
EXIT_RATE = -math.log(1 - 1 / 47)
DISCOUNT_RATE = EXIT_RATE - math.log(0.96)
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Setup:
    """The match-quality parameters and the numerical settings."""

    quality_mean: float = 0.521
    quality_variance: float = 0.68
    mean_reversion: float = -math.log(0.896)
    draw_mean: float = -4.252
    draw_variance: float = 8.063
    meeting_rate: float = 1.0
    nodes: int = 1001
    grid_width: float = 10.0
    pseudo_time_step: float = 1000.0


def utility(year: float, adults: int) -> float:
    """Return v(p, w, z) of equation 1."""
    price, wage = 9.959 * math.exp(-0.059 * (year - 1950)), math.exp(0.022 * (year - 1950))
    ratio = (THETA / ((1 - THETA) * price)) ** (1 / (1 - KAPPA))
    cost = wage * (1 + price * ratio) / (THETA * ratio**KAPPA + 1 - THETA) ** (1 / KAPPA)
    income, scale = wage * adults - SUBSISTENCE, adults**PHI

    def condition(home: float) -> float:
        return ALPHA * cost * home - (1 - ALPHA) * (home / scale) ** ZETA * (income - cost * home)

    home: Any = brentq(condition, 1e-3 * income / cost, income / cost, xtol=1e-13)
    from_market = ALPHA * math.log((income - cost * home) / scale)
    return from_market + (1 - ALPHA) / ZETA * (home / scale) ** ZETA


class Solver:
    """The grid, the generator and its factors, and the last values found."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        reach = setup.grid_width * math.sqrt(setup.quality_variance)
        self.quality = setup.quality_mean + np.linspace(-reach, reach, setup.nodes)
        self.h = h = 2 * reach / (setup.nodes - 1)
        drift = setup.mean_reversion * (setup.quality_mean - self.quality) / h
        noise = setup.mean_reversion * setup.quality_variance / h**2
        self.up, self.down = np.maximum(drift, 0) + noise, np.maximum(-drift, 0) + noise
        self.up[-1] = self.down[0] = 0.0
        diagonal = 1 / setup.pseudo_time_step + DISCOUNT_RATE + self.up + self.down
        self.factors = _LAPACK.dgttrf(-self.down[1:], diagonal, -self.up[:-1])[:5]
        density = np.exp(-((self.quality - setup.draw_mean) ** 2) / (2 * setup.draw_variance))
        self.meetings = setup.meeting_rate * h * density / math.sqrt(math.tau * setup.draw_variance)
        self.last: tuple[Vector, float] | None = None

    def solve(self, year: float) -> dict[str, float]:
        """Return the year's moments."""
        setup, single_flow = self.setup, utility(year, 1)
        flow = utility(year, 2) + self.quality
        married, single = flow / DISCOUNT_RATE, single_flow / DISCOUNT_RATE
        if self.last is not None:
            married, single = self.last[0] + single, self.last[1] + single
        for _ in range(10_000):
            married, unclamped = self._inner_loop(flow, married, single)
            node = min(max(int(np.searchsorted(unclamped, single)), 1), setup.nodes - 1)
            low, high = unclamped[node - 1 : node + 1].tolist()
            weight = min(max((single - low) / (high - low), 0.0), 1.0)
            distance = self.quality[node - 1] + weight * self.h - setup.draw_mean
            weddings = (
                setup.meeting_rate * math.erfc(distance / math.sqrt(2 * setup.draw_variance)) / 2
            )
            gain = married[node:] @ self.meetings[node:]
            gain += (1 - weight) * married[node - 1] * self.meetings[node - 1]
            change = float(single_flow + gain) / (DISCOUNT_RATE + weddings) - single
            if abs(change) < TOLERANCE:
                break
            single += change / 2
        else:
            raise RuntimeError(f"The outer loop did not converge in {year}.")
        base = single_flow / DISCOUNT_RATE
        self.last = (married - base, single - base)
        share, hazard = (1 - weight) * self._absorbed(node - 1) + weight * self._absorbed(node)
        return {
            "married": share,
            "prob_divorce": -math.expm1(-hazard),
            "prob_marriage": -math.expm1(-weddings),
        }

    def _inner_loop(self, flow: Vector, married: Vector, single: float) -> tuple[Vector, Vector]:
        pace = 1 / self.setup.pseudo_time_step
        while True:
            unclamped = _LAPACK.dgttrs(*self.factors, flow + pace * married, overwrite_b=True)[0]
            married, before = np.maximum(unclamped, single), married
            if not np.abs(married - before).max() >= TOLERANCE:
                return married, unclamped

    def _absorbed(self, first: int) -> Float[np.ndarray, " 2"]:
        """Solve equation 11, for the married share and the divorce hazard."""
        up, down = self.up[first:], self.down[first:]
        couples = _LAPACK.dgtsv(-up[:-1], EXIT_RATE + up + down, -down[1:], self.meetings[first:])[
            3
        ]
        total = couples.sum()
        return np.array([total / (1 + total), down[0] * couples[0] / total])


def solve_years(setup: Setup, years: Iterable[float]) -> list[dict[str, float]]:
    """Return the moments of each year's steady state."""
    solver = Solver(setup)
    return [solver.solve(year) for year in years]


def nelder_mead(setup: Setup, targets: dict[int, dict[str, float]]) -> Any:
    """Fit μm, σm² and η to moments by year, in percentage deviations, with SciPy's defaults."""

    def distance(x: Float[np.ndarray, " 3"]) -> float:
        if min(x[1:]) <= 0:
            return math.inf
        trial = replace(setup, quality_mean=x[0], quality_variance=x[1], mean_reversion=x[2])
        return sum(
            (moments[name] / value - 1) ** 2
            for moments, data in zip(solve_years(trial, targets), targets.values(), strict=True)
            for name, value in data.items()
        )

    start = [setup.quality_mean, setup.quality_variance, setup.mean_reversion]
    return minimize(distance, start, method="Nelder-Mead")
