"""The search economy in NumPy: one simultaneous sweep under Anderson acceleration.

The unknowns are both sexes' reservation flows and log singles. Transitions act in blocks, arrays
that do not change are built once, and each cell costs three exponentials and logarithms at most.
It covers the benchmark's case: equal shares, full-time work and random search. It shares no code
with the package, so the tests also use it as a check.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

Floats = NDArray[np.float64]


class Sex(NamedTuple):
    """One sex's types: arrays are (age, education × bin), and `blocks` are K × K."""

    log_wage: Floats
    blocks: Floats
    transition: Floats
    entrants: Floats
    population: Floats


def copula_blocks(correlation: Floats, bins: int) -> Floats:
    """Wage-bin transitions, by Gauss–Legendre quadrature of the bivariate normal."""
    edges = np.clip(ndtri(np.arange(bins + 1) / bins), -9, 9)
    x, y = edges[:, None, None], edges[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(32)
    top = np.arcsin(correlation)[..., None, None]
    angle = top[..., None] * (nodes + 1) / 2
    density = np.exp((2 * x * y * np.sin(angle) - x * x - y * y) / (2 * np.cos(angle) ** 2))
    joint = np.outer(ndtr(edges), ndtr(edges)) + density @ weights * top / (4 * np.pi)
    return bins * np.diff(np.diff(joint, axis=-1), axis=-2)


def build_sex(people: Any, bins: int) -> Sex:
    """Lay out one of the model's two populations."""
    mean, sd = np.asarray(people.log_wage_mean), np.asarray(people.log_wage_sd)
    log_wage = mean[..., None] + sd[..., None] * ndtri((np.arange(bins) + 0.5) / bins)
    log_wage = log_wage.reshape(len(mean), -1)
    blocks = np.zeros((*mean.shape, bins, bins))
    blocks[:-1] = copula_blocks(np.asarray(people.wage_correlation), bins)
    blocks[:-1] *= np.asarray(people.survival)[:, None, None, None]
    transition = np.array([block_diag(*age) for age in blocks])
    entrants = np.zeros_like(log_wage)
    entrants[0] = np.repeat(np.asarray(people.entrants), bins) / bins
    population = entrants.copy()
    for age in range(1, len(mean)):
        population[age] = population[age - 1] @ transition[age - 1]
    return Sex(log_wage, blocks, transition, entrants, population)


def softplus_and_logistic(x: Floats) -> tuple[Floats, Floats]:
    """ln(1 + eˣ) and its derivative, from one exponential and one logarithm."""
    odds = np.exp(np.minimum(x, 700.0))
    total = 1 + odds
    return np.maximum(np.log(total), x), odds / total


class Economy:
    """A `SearchMatching` model's numbers. Couple arrays are (his age, her type, his type)."""

    def __init__(self, model: Any) -> None:
        self.bins = model.wage_bins
        self.men, self.women = (build_sex(sex, self.bins) for sex in (model.men, model.women))
        self.beta, self.rate = float(model.discount_factor), float(model.meeting_rate)
        self.sigma, self.sigma0 = (
            float(model.divorce_shock_scale),
            float(model.marriage_shock_scale),
        )
        self.kappa = float(model.marriage_cost)
        (ages, width), her_ages = self.men.log_wage.shape, len(self.women.log_wage)
        his_age = np.arange(1.0, ages + 1)[:, None, None]
        her_age = np.repeat(np.arange(1.0, her_ages + 1), width)[:, None]
        education = np.arange(width) // self.bins
        cell = education, np.tile(education, her_ages)[:, None]
        gain = np.asarray(model.age_gain)
        income = np.exp(self.men.log_wage)[:, None] + np.exp(self.women.log_wage).reshape(-1, 1)
        self.output = (
            np.asarray(model.education_gain)[cell]
            + (gain[0] * his_age + gain[1] * his_age**2 + gain[2] * her_age + gain[3] * her_age**2)
            + 2 * (1 + np.asarray(model.public_good_weight)[cell]) * np.log(income)
        )

    def start(self) -> Floats:
        """B = ln w and n = p/2."""
        sexes = self.men, self.women
        parts = [sex.log_wage for sex in sexes] + [np.log(sex.population / 2) for sex in sexes]
        return np.concatenate([part.ravel() for part in parts])

    def sweep(self, z: Floats) -> Floats:
        """Update (B_m, B_f, ln n_m, ln n_f), each from the old values of all four."""
        men, women = self.men, self.women
        ages, width = men.log_wage.shape
        flows, log_singles = (np.split(half.reshape(-1, width), [ages]) for half in np.split(z, 2))
        singles = [np.exp(part) for part in log_singles]
        his, hers = (sex.entrants.copy() for sex in (men, women))
        for searchers, sex, stock in zip((his, hers), (men, women), singles, strict=True):
            searchers[1:] = (stock[:-1, None] @ sex.transition[:-1])[:, 0]
        her_blocks = women.blocks[:-1].reshape(-1, self.bins, self.bins)
        her_blocks_back = np.ascontiguousarray(her_blocks.transpose(0, 2, 1))
        blocked = (-1, self.bins, width)
        his_level, her_level = np.exp(flows[0]), np.exp(flows[1]).reshape(-1, 1)

        stay, marry = np.empty_like(self.output), np.empty_like(self.output)
        his_prospects, her_prospects = np.empty_like(his), np.zeros(hers.size)
        staying = np.zeros_like(self.output[0])
        for age in reversed(range(ages)):
            surplus = self.output[age] - 2 * np.log(his_level[age] + her_level)
            later = staying[width:] @ (self.beta * self.sigma * men.transition[age].T)
            surplus[:-width] += (her_blocks @ later.reshape(blocked)).reshape(-1, width)
            staying, stay[age] = softplus_and_logistic(surplus / self.sigma)
            meeting, marry[age] = softplus_and_logistic(surplus / self.sigma0 - self.kappa)
            his_prospects[age] = hers.ravel() @ meeting
            her_prospects += meeting @ his[age]

        couples = marry
        couples *= self.rate * hers.reshape(-1, 1)
        couples *= his[:, None]
        for age in range(1, ages):
            aged = (couples[age - 1, :-width] @ men.transition[age - 1]).reshape(blocked)
            couples[age, width:] += stay[age, width:] * (her_blocks_back @ aged).reshape(-1, width)
        married = np.ones(hers.size) @ couples, (couples @ np.ones(width)).sum(0).reshape(-1, width)

        new_flows, new_singles = [], []
        prospects = his_prospects, her_prospects.reshape(-1, width)
        for sex, prospect, stock, wed in zip(
            (men, women), prospects, singles, married, strict=True
        ):
            flow = sex.log_wage.copy()
            expected = (sex.transition[:-1] @ prospect[1:, :, None])[..., 0]
            flow[:-1] += self.beta / 2 * self.rate * self.sigma0 * expected
            new_flows.append(flow.ravel())
            new_singles.append(np.log(stock * sex.population / (stock + wed)).ravel())
        return np.concatenate(new_flows + new_singles)


def solve(
    model: Any, tolerance: float = 1e-10, mixing: float = 0.3, memory: int = 20
) -> tuple[Floats, int]:
    """Return (B_m, B_f, ln n_m, ln n_f) as one vector, and the number of sweeps."""
    economy = Economy(model)
    z = economy.start()
    gap = economy.sweep(z) - z
    moves, changes = np.zeros((2, memory, z.size))
    for sweeps in range(1, 2000):
        if np.abs(gap).max() <= tolerance:
            return z, sweeps
        gram = changes @ changes.T + 1e-12 * np.eye(memory)
        move = mixing * gap - np.linalg.solve(gram, changes @ gap) @ moves
        z = z + move
        change = economy.sweep(z) - z - gap
        gap = gap + change
        length = np.linalg.norm(change)
        moves[sweeps % memory] = (move + mixing * change) / length
        changes[sweeps % memory] = change / length
    raise RuntimeError(f"The baseline stopped at residual {np.abs(gap).max():.1e}.")


def residual(model: Any, z: Floats) -> float:
    """The largest change that one sweep makes."""
    return float(np.abs(Economy(model).sweep(z) - z).max())
