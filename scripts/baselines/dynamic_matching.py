"""Market clearing in NumPy: Anderson acceleration on the path of gains.

A sweep takes the gains, scans backward for the values, and scans forward, clearing each market
by iterative proportional fitting. The fitting resumes from the last sweep's answer, and is only
as tight as the outer residual calls for. The file shares no equation with the package, so it
also serves as an independent check.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]


class Economy:
    """A model's primitives. Arrays over people list the men and then the women."""

    def __init__(self, model: Any, most_rounds: int) -> None:
        primitives = model.primitives()
        self.output, self.flow = np.asarray(primitives.output), np.asarray(primitives.single_flow)
        self.entrants, self.plus = np.asarray(primitives.entrants), primitives.after_divorce()
        self.cost = np.asarray(model.divorce_cost)[:, None, None]
        self.discount, self.sd = float(model.discount_factor), float(model.quality_sd)
        self.men, self.most_rounds = len(self.output), most_rounds
        self.fitted = np.zeros((len(self.flow), self.output.shape[1]))

    def values(self, gain: Floats) -> tuple[Floats, Floats]:
        """exp(Z/2) and the divorce probabilities."""
        men, periods = self.men, len(self.flow)
        longer = np.minimum(np.arange(len(self.cost)) + 1, len(self.cost) - 1)
        surplus = np.empty((periods, *self.output.shape))
        hazard = np.empty((periods, len(self.cost), *self.output.shape))
        single_later, couple_later = np.zeros(len(self.entrants)), np.zeros_like(hazard[0])
        for t in reversed(range(periods)):
            single = self.flow[t] + self.discount * single_later
            married = self.output + self.discount * couple_later
            surplus[t] = married[0] - single[:men, None] - single[men:]
            divorced = single[self.plus]
            outside = divorced[:men, None] + divorced[men:] - self.cost
            x = (married[longer] - outside) / self.sd
            ndtr(-x, out=hazard[t])
            option = x * (1 - hazard[t]) + np.exp(-0.5 * x * x) * (2 * np.pi) ** -0.5
            single_later, couple_later = single + gain[t], outside + self.sd * option
        return np.exp(surplus / 2), hazard

    def sweep(self, gain: Floats, tolerance: float) -> Floats:
        """The gains in the markets that these expected gains lead to."""
        men, (attraction, hazard) = self.men, self.values(gain)
        available, couples, new = self.entrants, np.zeros_like(hazard[0]), np.zeros_like(gain)
        for t, kernel in enumerate(attraction):
            a, b, y, half = available[:men], available[men:], self.fitted[t], kernel / 2
            x = a
            for _ in range(self.most_rounds):
                for _ in range(3):
                    k = half @ y + 1e-300
                    x = a / (k + np.sqrt(k * k + a))
                    k = x @ half + 1e-300
                    y = b / (k + np.sqrt(k * k + b))
                x = a / ((k := half @ y + 1e-300) + np.sqrt(k * k + a))
                if not np.any(np.abs(y * (y + x @ kernel) - b) > tolerance * b):
                    break
            self.fitted[t], stayers = y, np.concatenate([x, y]) ** 2
            np.log(
                np.divide(available, stayers, out=np.ones_like(stayers), where=stayers > 0), new[t]
            )
            ended = couples * hazard[t]
            survivors, ended = couples - ended, ended.sum(0)
            couples[0], couples[1:] = x[:, None] * kernel * y, survivors[:-1]
            couples[-1] += survivors[-1]
            divorcees = np.concatenate([ended.sum(1), ended.sum(0)])
            available = stayers + np.bincount(self.plus, divorcees, len(stayers))
        return new


def solve(
    model: Any,
    tolerance: float = 1e-10,
    mixing: float = 0.1,
    memory: int = 30,
    most_rounds: int = 10,
) -> tuple[Floats, int]:
    """Return the gains by period and type, and the number of sweeps.

    Far from the solution nearly everyone marries and fitting crawls, so `most_rounds` cuts it
    short. The defaults are the fastest that were found on the preset `benchmark`.
    """
    economy = Economy(model, most_rounds)
    gain, size = np.zeros_like(economy.flow), 1.0
    points, residuals = [], []
    for sweeps in range(1, 2000):
        step = economy.sweep(gain, np.clip(size / 1e3, 1e-14, 1e-4)) - gain
        previous, size = size, np.abs(step).max()
        if size <= tolerance:
            return gain, sweeps
        kept = 0 if size > 2 * previous else memory  # the safeguard: restart after a bad step
        points = [*points[::-1][:kept][::-1], (gain + mixing * step).ravel()]
        residuals = [*residuals[::-1][:kept][::-1], step.ravel()]
        changes = np.diff(residuals, axis=0)
        gram = changes @ changes.T
        weights = np.linalg.solve(gram + 1e-12 * np.diag(gram.diagonal()), changes @ residuals[-1])
        gain = np.maximum(points[-1] - weights @ np.diff(points, axis=0), 0).reshape(gain.shape)
    raise RuntimeError(f"The baseline stopped at residual {size:.1e}.")


def residual(model: Any, gain: Floats) -> float:
    """How far some gains are from the sweep's fixed point, with every market fitted in full."""
    return float(np.abs(Economy(model, 10_000).sweep(gain, 1e-14) - gain).max())
